"""From a trained surrogate to estimates."""

import math

import numpy as np
from scipy import special

from ...arrays import Array, norm, resample
from ...errors import NotConverged, no_region
from ...optimizers.quasi_newton import quasi_newton
from ...optimizers.search import Search
from ..estimate import Estimate, Located
from ..sampling.mixture import Mixture
from .assessment import UNSEEN, Assessment, assess, distribution
from .learner import Learner
from .population import Population
from .surrogate import REMEDY, Surrogate

LEAST_ERROR = 0.01  # no surrogate is credited with more than this relative accuracy, by default
MOST_NUMBERS = 4_000_000
SLICE_POINTS = 81


def final_population(learner: Learner, sampling_error: float) -> tuple[Population, Assessment]:
    """A population large enough that sampling adds little to the surrogate's own error."""
    surrogate, assessment, population = learner.surrogate, learner.assessment, learner.population
    density, rng = learner.coverage.density, surrogate.g.rng
    found = assessment.rare > 0
    rare = (population.value <= assessment.levels[0]) == (assessment.side[0] > 0)
    if len(found) == 1 and rare.sum() > 50:
        rows = resample(population.weights * rare, 2000, rng)
        density = Mixture.blend([(0.5, density), (0.5, Mixture.fitted(population.u[rows], 8, rng))])
    shortfall = (assessment.sampling_error[found].max(initial=0) / sampling_error) ** 2
    most = min(MOST_NUMBERS / (surrogate.g.dim + 2 * len(surrogate.emulators)), 2**18)
    size = 2 ** round(
        math.log2(np.clip(len(population.u) * shortfall / 2, 2**13, max(most, 2**13)))
    )
    population = Population.drawn(surrogate, density, size)
    return population, assess(surrogate, population, learner.targets, learner.coverage.median)


def estimates_from(
    learner: Learner, population: Population, final: Assessment, target_error: float, stopped: str
) -> list[Estimate]:
    """An estimate for each target. `stopped` is why learning ended early, if it did."""
    surrogate, floor = learner.surrogate, min(LEAST_ERROR, target_error / 5)
    pma = learner.targets[0].level is None
    cumulative = distribution(population) if pma else None
    estimates = []
    for k in range(len(learner.targets)):
        interval = final.interval(k, floor)
        estimate = Estimate(
            pf=final.pf[k],
            beta=-final.side[k] * special.ndtri(final.rare[k]),
            level=final.levels[k],
            message=f"Converged on a surrogate through {len(surrogate.u)} points.",
            design_points=design_points(surrogate, population, final.levels[k], final.side[k]),
        )
        if cumulative is None:
            estimate.interval = interval
            estimate.cov = (
                (interval[1] - interval[0]) / 4 / final.pf[k] if final.pf[k] else math.inf
            )
            estimate.estimates = [(n, a.pf[k], *a.interval(k, floor)) for n, a in learner.trace]
            estimate.estimates[-1] = (surrogate.g.n_evals, final.pf[k], *interval)
        else:
            tails = np.array(interval) if final.side[k] > 0 else 1 - np.array(interval)
            low, high = cumulative.level(tails, final.side[k])
            estimate.level_interval = low, high
        _judge(estimate, final, k, target_error, stopped)
        estimates.append(estimate)
    details = picture(surrogate, estimates[0])
    for estimate in estimates:
        estimate.details = dict(details)
    return estimates


def _judge(
    estimate: Estimate, final: Assessment, k: int, target_error: float, stopped: str
) -> None:
    if final.rare[k] < UNSEEN:
        estimate.converged, estimate.pf, estimate.beta = False, math.nan, math.nan
        estimate.level, estimate.interval, estimate.cov = math.nan, None, None
        estimate.message = f"{no_region(final.side[k] > 0)} on the surrogate. {stopped or REMEDY}"
    elif stopped or not final.error[k] <= 4 * target_error or final.sampling_error[k] > 0.1:
        estimate.converged = False
        reason = stopped or f"The surrogate is still in doubt where it matters. {REMEDY}"
        estimate.message = f"{reason} The estimate and its interval are provisional."
    if final.unsure[k] > target_error * final.rare[k]:
        estimate.cautions.append(
            f"The model is invalid in a region of probability near {final.unsure[k]:.1g}, which pf "
            "counts as failure. Mend the model there to narrow the interval."
        )


class _Smooth:
    """The surrogate as a function that a design-point search can use."""

    noise = gradient_noise = 0.0

    def __init__(self, surrogate: Surrogate) -> None:
        self._surrogate = surrogate

    def __call__(self, u: Array) -> float:
        return float(self._surrogate(u[None])[0])

    def gradient(self, u: Array) -> Array:
        steps = 0.02 * np.eye(len(u))  # rounding in kriging's weights spoils a finer step
        ahead, behind = self._surrogate(np.vstack([u + steps, u - steps])).reshape(2, -1)
        return (ahead - behind) / 0.04


def search_surrogate(surrogate: Surrogate, level: float, start: Array) -> Located | None:
    """FORM on the surrogate."""
    search = Search(_Smooth(surrogate), start, level, tol=5e-3, max_iter=25)
    try:
        if not search.at(start).slope > 0:
            return None
        point = search.at(quasi_newton(search))
    except NotConverged:
        return None
    return Located(point.u, -point.gradient / point.slope)


def design_points(
    surrogate: Surrogate, population: Population, level: float, side: float
) -> list[Located]:
    """The surrogate's design points, from the nearest rare points that no known one explains."""
    rows = np.flatnonzero(side * (population.value - level) <= 0)
    rows = rows[:: max(len(rows) // 4000, 1)]
    u, weights = population.u[rows] * surrogate.g.active, population.weights[rows]
    total, found = weights.sum(), list[Located]()
    for _ in range(8):
        if not weights.sum() > 0.02 * total:
            break
        start = u[np.einsum("ij,ij->i", u, u).argmin()]
        point = search_surrogate(surrogate, level, start)
        is_new = point is not None and all(norm(point.u - other.u) > 0.5 for other in found)
        if point is not None and is_new:
            found.append(point)
        centre = point.u if point is not None and is_new else start
        left = u @ centre < 0.7 * (centre @ centre) if norm(centre) > 1 else np.zeros(len(u), bool)
        u, weights = u[left], weights[left]
    return sorted(found, key=lambda point: abs(point.beta))


def picture(surrogate: Surrogate, estimate: Estimate) -> dict[str, Array]:
    """The surrogate on a grid over its two leading variables, through the design point."""
    g = surrogate.g
    if g.dim < 2:
        return {}
    point = estimate.design_points[0] if estimate.design_points else None
    axes = np.sort(np.argsort(-np.abs(point.alpha if point else 1.0 * g.active), kind="stable")[:2])
    reach = max(np.abs(surrogate.u[:, axes]).max() + 0.5, 4.0)
    ticks = np.linspace(-reach, reach, SLICE_POINTS)
    grid = np.tile(point.u if point else np.zeros(g.dim), (SLICE_POINTS**2, 1))
    grid[:, axes] = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    values = surrogate(grid).reshape(SLICE_POINTS, SLICE_POINTS)
    return {"slice_axes": axes.astype(float), "slice_ticks": ticks, "slice_values": values}
