"""Importance sampling with Markov chains and kriging, after Lee and Kim (2017)."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..abilities import CUT_SETS, DISCRETE, EVIDENCE, RUNS, takes
from ..adaptive.first_design import RADIUS, sphere_design
from ..adaptive.forecast import Event, Forecast, Population
from ..adaptive.learning import MOST_RUNS, REMEDY, Learning, kriging_loop
from ..adaptive.loop import Loop
from ..arrays import Array, norm
from ..checks import Count, Fraction
from ..errors import InputError, NotConverged, no_region
from ..estimate import Estimate, Target, register_method
from ..evaluation.limit_state import LimitState
from ..sampling.mixture import Mixture
from ..surrogates.kriging import PlainKriging

MOST_CHAINS = 4
SHORTEST_CHAIN = 8  # fewer points give no covariance for the kernels
DRAWS = 4096
SURROGATE_ERROR = 0.06


@register_method("kriging_is")
@takes(RUNS, EVIDENCE, CUT_SETS, DISCRETE)
def kriging_importance_sampling(
    g: LimitState,
    *,
    published: bool = False,
    failing_point: Mapping[str, float] | ArrayLike | None = None,
    chain_length: Count = 30,
    threshold: Fraction = 0.005,
    target_cov: Fraction = 0.05,
) -> Estimate:
    """Run chains in the failure domain, sample kernels on them, and judge the draws by kriging.

    Parameters
    ----------
    published
        Follows the paper: one chain, plain kriging, each draw weighted by its own kernel, and T as
        the only test. By default each failure region found gets a chain, draws are weighted by the
        mixture, and the surrogate must also be sure of pf, and pass checks on new values.
    failing_point
        A point that is known to fail, in physical variables. By default one is searched for.
    chain_length
        The accepted points, M, shared among the chains. Each gets at least 8.
    threshold
        Refinement stops once T, the mean chance that a draw is misclassified, is below it.
    target_cov
        The most that the coefficient of variation of sampling the surrogate may be.
    """
    if chain_length > MOST_RUNS:
        raise InputError(f"chain_length must be at most {MOST_RUNS:,}, as kriging's points are.")
    given = (
        None if failing_point is None else g.point("failing_point", failing_point, physical=True)
    )
    g = g.tolerant()
    event = Event(g, [Target(level=0.0)])
    loop = kriging_loop(g, PlainKriging() if published else None)
    learner = Learning(event, SURROGATE_ERROR)
    loop.begin(event, None, np.zeros((1, g.dim)))
    at_median = g.join(loop.runs.values[:1])[0]
    median_fails = not at_median > 0

    def is_rare(u: Array) -> Array:
        if loop.step_counter.n_evals >= MOST_RUNS:
            raise NotConverged(f"Kriging takes at most {MOST_RUNS:,} points. {REMEDY}")
        return (g.join(loop.runs.run(g, u)) > 0) == median_fails

    starts = np.empty((0, g.dim))
    if given is not None and not median_fails:
        if not is_rare(given[None])[0]:
            raise InputError("failing_point does not fail: g is above the level there.")
        starts = given[None]
    if not (published and len(starts)):
        starts = _find_starts(loop, at_median, starts)[: 1 if published else MOST_CHAINS]
    chains = metropolis(is_rare, starts, max(chain_length // len(starts), SHORTEST_CHAIN), g.rng)
    loop.most_runs += loop.step_counter.n_evals
    event.own_density = kernels = Mixture.blend([(1.0, kernel_density(chain)) for chain in chains])
    stopped = _refine(loop, learner, kernels.draw(DRAWS, g.rng), threshold)
    if published:
        final = _by_own_kernel(learner.forecast, kernels, target_cov)
    else:
        stopped = learner.settle(loop)
        final = learner.forecast.population(target_cov / 5)
    estimate = learner.estimates(stopped, final)[0]
    if published:
        _check_coverage(estimate, learner.forecast)
    if (cov := _cov(final)) > target_cov and final.rare[0] > 0:
        estimate.cautions.append(
            f"The largest sample of the surrogate leaves a CoV of {cov:.2g}, which misses "
            "target_cov."
        )
    if given is not None and median_fails:
        estimate.cautions.append(
            "failing_point had no effect: the median fails, so the chains ran on the safe side."
        )
    estimate.details |= {
        "chain_points": np.vstack(chains),
        "chain_lengths": np.array([float(len(chain)) for chain in chains]),
        "kernel_centres": kernels.centres,
    }
    return estimate


def _find_starts(loop: Loop, at_median: float, known: Array) -> Array:
    """Points on the rare side in distinct directions, from spheres of growing radius."""
    g, side = loop.runs.limit_states[0], 1 if at_median > 0 else -1

    def margins_at(u: Array) -> Array:
        return side * g.join(loop.runs.run(g, u))

    centre = side * at_median
    starts = list(known)
    for radius in (4.5, 6.5, 9.0):
        probes = sphere_design(g.active, 2 * int(g.active.sum()) + 8, g.rng, centred=False)
        probes *= radius / RADIUS
        margins = margins_at(probes)
        # Where a straight line from the median's value crosses the level, and a little beyond
        share = np.nan_to_num(centre / (centre - np.minimum(margins, 0) + 1e-300), nan=1.0)
        for k in sorted(np.flatnonzero(margins < 0), key=lambda k: share[k]):
            distinct = all(probes[k] @ s < 0.6 * norm(probes[k]) * norm(s) for s in starts)
            if distinct and len(starts) < MOST_CHAINS:
                nearer = probes[k] * min(share[k] + 0.1, 0.9)
                starts.append(nearer if margins_at(nearer[None])[0] < 0 else probes[k])
        if not starts:  # a narrow region can slip between the probes: let the surrogate aim
            starts = _scout(loop, side)
        if starts:
            return np.array(starts)
    raise NotConverged(f"{no_region(side > 0)} to start a chain in. Give failing_point. {REMEDY}")


def _scout(loop: Loop, side: int) -> list[Array]:
    """The nearest run on the rare side, if any, after a short spell of active learning."""
    g, runs, limit = loop.runs.limit_states[0], loop.runs, loop.most_runs
    loop.most_runs = loop.step_counter.n_evals + 10 + 2 * int(g.active.sum())
    Learning(Event(g, [Target(level=0.0)]), 0.5).settle(loop)
    loop.most_runs = limit
    return sorted(runs.u[side * g.join(runs.values) < 0], key=norm)[:1]


def _refine(loop: Loop, learner: Learning, draws: Array, threshold: float) -> str:
    """Evaluate the draw of least U = |mean| / std until T is below the threshold."""
    while True:
        learner.update(loop.forecast(learner.event))
        certainty = np.abs(learner.forecast.at(draws, np.ones(len(draws))).scores[:, 0])
        if special.ndtr(-certainty).mean() < threshold:
            return ""
        try:
            loop.round_size(1)
            learner.run(draws[[certainty.argmin()]])
        except NotConverged as stop:
            return str(stop)
        draws = np.delete(draws, certainty.argmin(), axis=0)


def _by_own_kernel(forecast: Forecast, kernels: Mixture, target_cov: float) -> Population:
    """The paper's equation 22, which is sound only if every kernel covers the whole domain."""
    pairs, each = zip(kernels.centres, kernels.scales, strict=True), 256
    singles = [Mixture(centre[None], np.ones(1), (scale,)) for centre, scale in pairs]
    while True:
        draws = [single.draw(each, forecast.event.g.rng) for single in singles]
        weights = np.concatenate([k.ratio(u) for k, u in zip(singles, draws, strict=True)])
        population = forecast.at(np.vstack(draws), weights / len(weights))
        if _cov(population) <= target_cov or len(weights) > 100_000:
            return population
        each *= 4


def _cov(population: Population) -> float:
    return float(population.variance[0] ** 0.5 / population.scale[0])


def _check_coverage(estimate: Estimate, forecast: Forecast) -> None:
    """Compare with the same surrogate sampled everywhere, which costs no evaluation."""
    rare = forecast.population(0.02).rare[0]
    pf = rare if forecast.event.sides[0] > 0 else 1 - rare
    if estimate.converged and abs(estimate.pf - pf) > 0.15 * rare:
        estimate.converged = False
        estimate.message = (
            f"The kernels miss part of the failure domain: sampled everywhere, the surrogate gives "
            f"pf = {pf:.3g}. Use published=False."
        )


def metropolis(
    fails: Callable[[Array], Array], starts: Array, states: int, rng: np.random.Generator
) -> list[Array]:
    """A chain of accepted points from each start, all advanced together.

    The density ratio is tested first, since a point that it rejects need not be evaluated.
    """
    chains = [[start] for start in starts]
    half_width = 1.6 / math.sqrt(starts.shape[1])
    for _ in range(40 * states):
        growing = [chain for chain in chains if len(chain) < states]
        if not growing:
            break
        here = np.array([chain[-1] for chain in growing])
        trial = here + rng.uniform(-half_width, half_width, here.shape)
        ratio = np.exp(np.minimum((here**2).sum(axis=1) - (trial**2).sum(axis=1), 0) / 2)
        rows = np.flatnonzero(rng.random(len(here)) < ratio)
        for row in rows[fails(trial[rows])] if len(rows) else ():
            growing[row].append(trial[row])
    return [np.array(chain) for chain in chains]


def kernel_density(chain: Array) -> Mixture:
    """Kernels with covariance S w^2 lambda_i^2 on the chain's points that are not unusually far."""
    dim, distance = chain.shape[1], np.linalg.norm(chain, axis=1)
    shape = np.atleast_2d(np.cov(chain.T)) if len(chain) > 1 else np.eye(dim)
    factor = np.linalg.cholesky(shape + (0.01 if len(chain) > 2 * dim else 0.3) * np.eye(dim))
    log_density = -(distance**2) / 2  # in logarithms: the product of densities underflows
    kept = distance <= distance.mean() + distance.std() + 1e-12
    local = np.exp(0.5 * (log_density.mean() - log_density))[kept]
    white = np.linalg.solve(factor, chain[kept].T).T
    width = _best_width(white, local, log_density[kept])
    scales = tuple(factor * (width * scale) for scale in local)
    return Mixture(chain[kept], np.full(len(local), 1 / len(local)), scales)


def _best_width(white: Array, local: Array, log_density: Array) -> float:
    """The global width w with the least leave-one-out estimate of the estimator's variance."""
    if len(white) < 3:
        return 1.0
    squares = ((white[:, None] - white) ** 2).sum(axis=2)
    np.fill_diagonal(squares, np.inf)

    def log_variance(width: float) -> float:
        scale = width * local
        log_kernels = -squares / (2 * scale**2) - white.shape[1] * np.log(scale)
        return float(special.logsumexp(log_density - special.logsumexp(log_kernels, axis=1)))

    return float(min(np.geomspace(0.2, 3, 20), key=log_variance))
