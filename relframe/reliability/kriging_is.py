"""Importance sampling with Markov chains and kriging, after Lee and Kim (2017)."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..arrays import Array, norm
from ..checks import Count, Fraction
from ..errors import InputError, NotConverged, no_region
from ..evaluation.limit_state import LimitState
from .active_learning.assessment import Assessment
from .active_learning.first_design import RADIUS, sphere_design
from .active_learning.pf_learning import PfLearning, takes_runs
from .active_learning.population import Population
from .active_learning.report import estimates_from
from .active_learning.safeguards import default_safeguards
from .active_learning.surrogate import MOST_POINTS, REMEDY, separate_kriging
from .estimate import Estimate, Target, register_method
from .sampling.kernel_density import kernel_density, metropolis
from .sampling.mixture import Mixture

MOST_CHAINS = 4
SHORTEST_CHAIN = 8  # fewer points give no covariance for the kernels
DRAWS = 4096
SURROGATE_ERROR = 0.06


@register_method("kriging_is")
@takes_runs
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
    if chain_length > MOST_POINTS:
        raise InputError(f"chain_length must be at most {MOST_POINTS:,}, as kriging's points are.")
    given = (
        None if failing_point is None else g.point("failing_point", failing_point, physical=True)
    )
    surrogate = separate_kriging(g, plain=True) if published else None
    learner = PfLearning(g, [Target(level=0.0)], SURROGATE_ERROR, surrogate=surrogate)
    learner.add_earlier_runs()
    runs = learner.runs
    at_median = runs.evaluate(np.zeros((1, g.dim)))[0]
    median_fails = not at_median > 0

    def is_rare(u: Array) -> Array:
        if runs.n_asked >= MOST_POINTS:
            raise NotConverged(f"Kriging takes at most {MOST_POINTS:,} points. {REMEDY}")
        values = runs.evaluate(u)
        return values > 0 if median_fails else values <= 0

    starts = np.empty((0, g.dim))
    if given is not None and not median_fails:
        if not is_rare(given[None])[0]:
            raise InputError("failing_point does not fail: g is above the level there.")
        starts = given[None]
    if not (published and len(starts)):
        starts = _find_starts(learner, at_median, starts)[: 1 if published else MOST_CHAINS]
    chains = metropolis(is_rare, starts, max(chain_length // len(starts), SHORTEST_CHAIN), g.rng)
    learner.most_runs += runs.n_asked
    kernels = Mixture.blend([(1.0, kernel_density(chain)) for chain in chains])
    stopped = _refine(learner, kernels.draw(DRAWS, g.rng), threshold)
    learner.importance.own_density = kernels
    if published:
        final = _by_own_kernel(learner, kernels, target_cov)
    else:
        stopped = learner.learn()
        final = learner.refined(min(target_cov, SURROGATE_ERROR / 8))
    estimate = estimates_from(learner, stopped, final)[0]
    if published:
        _check_coverage(estimate, learner)
    if final.seen[0] and final.sampling_error[0] > target_cov:
        estimate.cautions.append(
            f"The largest sample of the surrogate leaves a CoV of {final.sampling_error[0]:.2g}, "
            "which misses target_cov."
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


def _find_starts(learner: PfLearning, at_median: float, known: Array) -> Array:
    """Points on the rare side in distinct directions, from spheres of growing radius."""
    g, runs, side = learner.g, learner.runs, 1 if at_median > 0 else -1
    centre = side * at_median
    starts = list(known)
    for radius in (4.5, 6.5, 9.0):
        probes = sphere_design(g.active, 2 * int(g.active.sum()) + 9, g.rng)[1:]
        probes *= radius / RADIUS
        margins = side * runs.evaluate(probes)
        # Where a straight line from the median's value crosses the level, and a little beyond
        share = np.nan_to_num(centre / (centre - np.minimum(margins, 0) + 1e-300), nan=1.0)
        for k in sorted(np.flatnonzero(margins < 0), key=lambda k: share[k]):
            distinct = all(probes[k] @ s < 0.6 * norm(probes[k]) * norm(s) for s in starts)
            if distinct and len(starts) < MOST_CHAINS:
                nearer = probes[k] * min(share[k] + 0.1, 0.9)
                starts.append(nearer if side * runs.evaluate(nearer[None])[0] < 0 else probes[k])
        if not starts:  # a narrow region can slip between the probes: let the surrogate aim
            starts = _scout(learner, side)
        if starts:
            return np.array(starts)
    raise NotConverged(f"{no_region(side > 0)} to start a chain in. Give failing_point. {REMEDY}")


def _scout(learner: PfLearning, side: int) -> list[Array]:
    """The nearest run on the rare side, if any, after a short spell of active learning."""
    g, runs = learner.g, learner.runs
    scout = PfLearning(
        g, learner.targets, 0.5, safeguards=default_safeguards(0.5, most_exploring=0)
    )
    scout.runs, scout.most_runs = runs, runs.n_asked + 10 + 2 * int(g.active.sum())
    scout.learn()
    return sorted(runs.u[side * g.join(runs.values) < 0], key=norm)[:1]


def _refine(learner: PfLearning, draws: Array, threshold: float) -> str:
    """Evaluate the draw of least U = |mean| / std until T is below the threshold."""
    while True:
        population = Population.at(learner.metamodel(), draws, np.ones(len(draws)))
        certainty = np.where(population.invalid, np.inf, np.abs(population.certainty(0.0)[0]))
        if special.ndtr(-certainty).mean() < threshold:
            return ""
        if reason := learner.spend(draws[[certainty.argmin()]]):
            return reason
        draws = np.delete(draws, certainty.argmin(), axis=0)


def _by_own_kernel(learner: PfLearning, kernels: Mixture, target_cov: float) -> Assessment:
    """The paper's equation 22, which is sound only if every kernel covers the whole domain."""
    metamodel, each = learner.update().metamodel, 256
    pairs = zip(kernels.centres, kernels.scales, strict=True)
    singles = [Mixture(centre[None], np.ones(1), (scale,)) for centre, scale in pairs]
    while True:
        draws = [single.draw(each, learner.g.rng) for single in singles]
        weights = np.concatenate([k.ratio(u) for k, u in zip(singles, draws, strict=True)])
        population = Population.at(metamodel, np.vstack(draws), weights / len(weights))
        found = learner.importance.assess(population)
        if found.sampling_error[0] <= target_cov or len(weights) > 100_000:
            return found
        each *= 4


def _check_coverage(estimate: Estimate, learner: PfLearning) -> None:
    """Compare with the same surrogate sampled everywhere, which costs no evaluation."""
    everywhere = learner.refined(0.02)
    if estimate.converged and abs(estimate.pf - everywhere.pf[0]) > 0.15 * everywhere.rare[0]:
        estimate.converged = False
        estimate.message = (
            f"The kernels miss part of the failure domain: sampled everywhere, the surrogate gives "
            f"pf = {everywhere.pf[0]:.3g}. Use published=False."
        )
