"""From a forecast to an estimate, with what drives it: design points, shares and a sample."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..arrays import Array, tally
from ..errors import no_region
from ..estimate import Estimate, WeightedSample
from ..sampling.rare_event import as_pf, blame, named_shares
from .design_points import design_points
from .forecast import Event, Forecast, Population

# The CoV of the population that gives sensitivities and shares; a quarter of it with evidence
SAMPLE_COV = 0.02
MOST_NUMBERS = 2_000_000  # in the samples of all levels together
SLICE_POINTS = 81
MOST_COMPARED = 100


class EstimateLog:
    """The estimates on the way, and the latest runs beside what was predicted for them."""

    def __init__(self, event: Event) -> None:
        self._event = event
        self._estimates: dict[int, Array] = {}
        self.compared = np.empty((2, 0))

    def record(self, answers: Sequence[Sequence[float]]) -> None:
        """For each level: the probability of the rarer side, and the ends of its interval."""
        g, rows = self._event.g, np.array(answers)
        rows = np.where(self._event.sides[:, None] > 0, rows, 1 - rows[:, [0, 2, 1]])
        self._estimates[g.n_evals] = rows
        if self._event.wanted is None and 0 < rows[0, 0] < 1:
            g.evaluator.progress.report(rows[0, 0], (rows[0, 1], rows[0, 2]))

    def estimates(self, k: int) -> list[tuple[float, ...]]:
        return [(n, *rows[k]) for n, rows in self._estimates.items() if 0 < rows[k, 0] < 1]

    def compare(self, forecast: Forecast, u: Array, values: Array) -> None:
        pairs = np.array([forecast.values(u), self._event.g.join(values)])
        pairs = pairs[:, np.isfinite(pairs).all(axis=0) & forecast.surrogate.has_values]
        most = min(MOST_COMPARED, max(len(forecast.runs) // 3, len(u)))
        self.compared = np.hstack([self.compared, pairs])[:, -most:]


def estimate_of(forecast: Forecast, k: int, rare: float, interval: tuple[float, float]) -> Estimate:
    """From the probability of the rarer side of level k, and its interval."""
    event = forecast.event
    side, level, (low, high) = int(event.sides[k]), float(event.levels[k]), interval
    estimate = Estimate(level=level)
    if event.wanted is not None:
        ratios = event.wanted[k] / np.maximum([rare, low, high], 1e-300)
        estimate.level, *ends = (level + forecast.level_slopes[k] * np.log(ratios)).tolist()
        estimate.level_interval = min(*ends, level), max(*ends, level)
        rare = event.wanted[k]
    estimate.pf, interval = as_pf(float(rare), interval, side)
    estimate.beta = -side * float(special.ndtri(rare))
    if event.wanted is None:
        estimate.interval = interval
        estimate.cov = (high - low) / 4 / estimate.pf if estimate.pf else math.inf
    return estimate


def explain(forecast: Forecast, estimates: Sequence[Estimate], log: EstimateLog) -> None:
    """Adds to the estimate for each level all that the surrogate tells of it."""
    g = forecast.event.g
    population = forecast.population(SAMPLE_COV / (4 if g.evaluator.problem.given else 1))
    for k, estimate in enumerate(estimates):
        if not (math.isfinite(estimate.beta) and population.rare[k] > 0):
            continue
        estimate.sample = rare_sample(forecast, population, k)
        weights = population.weights * population.chance[:, k]
        rows, shares = _thinned(weights, 2000, g.rng)
        estimate.design_points = design_points(forecast, k, population.u[rows], shares)
        estimate.shares = shares_of(forecast, population, k)
        if estimate.interval is not None:
            earlier = [row for row in log.estimates(k) if row[0] < g.n_evals]
            estimate.estimates = [*earlier, (g.n_evals, estimate.pf, *estimate.interval)]
    details = _picture(forecast, estimates[0]) if len(forecast.runs.limit_states) == 1 else {}
    if log.compared.size:
        details |= {"checked_predicted": log.compared[0], "checked_true": log.compared[1]}
    for estimate in estimates:
        estimate.details = estimate.details | details


def rare_sample(
    forecast: Forecast, population: Population, k: int, most: int = 20_000
) -> WeightedSample:
    event = forecast.event
    sharing = len(event.levels) * len(forecast.runs.limit_states) * event.g.dim
    most = min(max(MOST_NUMBERS // sharing, 100), most)
    rows, weights = _thinned(population.weights * population.chance[:, k], most, event.g.rng)
    return WeightedSample(population.u[rows], weights, int(event.sides[k]))


def no_region_estimate(forecast: Forecast, k: int, stopped: str) -> Estimate:
    """The estimate for a level whose rarer side was never found.

    `stopped` is why the search was cut short, if it was.
    """
    event = forecast.event
    is_failure = event.sides[k] > 0
    if stopped:
        return Estimate.failure(f"{no_region(is_failure)}. {stopped}")
    if event.has_occurred[k] or event.wanted is not None:
        return Estimate.failure(
            f"{no_region(is_failure)} that a surrogate could follow: it lies very far out, or is "
            'very small. Try method="form" or "subset".'
        )
    estimate = Estimate.failure(
        f"{no_region(is_failure)}, by a surrogate or by probes far out in all directions. If there "
        "is one, it is very unlikely or very small. Check the sign and the units of the limit "
        "state."
    )
    if len(event.levels) * len(forecast.runs.limit_states) > 1:  # a curve may well run to 0 or 1
        estimate.pf, estimate.beta = (0.0, math.inf) if is_failure else (1.0, -math.inf)
    return estimate


def _thinned(weights: Array, most: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Rows, and the weights that they then carry."""
    rows, counts = tally(weights, most, rng)
    return rows, counts * (weights.sum() / most)


def shares_of(forecast: Forecast, population: Population, k: int) -> dict[str, float] | None:
    runs, g, groups = forecast.runs, forecast.event.g, forecast.runs.groups
    weights = population.weights * forecast.chance_to_fail(population, k)
    if runs.n_modelled == 1 or not weights.any():
        return None
    if not forecast.surrogate.has_values:  # all that is known is how the runs failed
        return named_shares(g, forecast.blame_by_runs(k))
    rows, weights = _thinned(weights, 4000, g.rng)
    failed = forecast.margins(forecast.predict(population.u[rows])[0], k) <= 0
    parts = weights @ blame(runs.structure, failed * (forecast.join(-1.0 * failed) < 0)[:, None])
    own = forecast.blame_by_runs(k) + 1e-9
    sizes = np.diff(groups, append=len(own))
    return named_shares(g, own * np.repeat(parts / np.add.reduceat(own, groups), sizes))


def _picture(forecast: Forecast, estimate: Estimate) -> dict[str, Array]:
    """The surrogate on a grid over its two leading variables, through the design point."""
    g = forecast.event.g
    if g.dim < 2:
        return {}
    point = estimate.design_points[0] if estimate.design_points else None
    axes = np.sort(np.argsort(-np.abs(point.alpha if point else 1.0 * g.active), kind="stable")[:2])
    reach = max(np.abs(forecast.runs.u[:, axes]).max() + 0.5, 4.0)
    ticks = np.linspace(-reach, reach, SLICE_POINTS)
    grid = np.tile(point.u if point else np.zeros(g.dim), (SLICE_POINTS**2, 1))
    grid[:, axes] = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    values = forecast.values(grid).reshape(SLICE_POINTS, SLICE_POINTS)
    return {"slice_axes": axes.astype(float), "slice_ticks": ticks, "slice_values": values}
