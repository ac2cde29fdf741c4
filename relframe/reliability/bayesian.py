"""Bayesian reliability, after An, Choi and Won (2008)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Array
from ..checks import Count, Fraction
from ..errors import InputError, NotConverged, no_region
from ..evaluation.limit_state import LimitState
from ..results.posterior import Posterior
from .estimate import Estimate, Target, register_method
from .learning.assessment import UNSEEN, Assessment
from .learning.learner import Learner
from .learning.population import Population
from .learning.report import estimates_from, final_population
from .learning.surrogate import REMEDY, Surrogate
from .sampling.intervals import relative_error
from .sampling.sample_size import SampleSize
from .sampling.streams import sobol_normals
from .scarce.additivity import reduce_dimension
from .scarce.posterior import posterior_of_pf

_TARGETS = [Target(level=0.0)]


@dataclass(frozen=True)
class _RareSample:
    """Weighted points on the rare side, with the inner method's verdict on itself."""

    u: Array
    weights: Array
    side: int
    verdict: Estimate


@register_method("bayesian")
def bayesian(
    g: LimitState,
    *,
    inner: Literal["kriging", "kdrm", "mcs"] = "kriging",
    confidence: Fraction = 0.95,
    target_error: Fraction = 0.1,
    samples: Count | None = None,
    batch: Count = 1,
) -> Estimate:
    """The posterior of pf, when `UncertainNormal` variables are known from few measurements.

    `pf` is the posterior mean, `interval` the central 95 % of the posterior, and `reliability` the
    bound that holds with the given confidence.

    Parameters
    ----------
    inner
        "kriging" learns one surrogate for the whole posterior; "kdrm" is the paper's additive
        model; "mcs" samples the model itself, as a reference.
    confidence
        The posterior probability that the true reliability is at least the one reported.
    target_error
        The relative error, at 95 %, that the inner method may leave in the posterior mean. The
        default is wider than elsewhere, since the posterior itself is usually far wider still.
    samples
        Fixes the number of samples for "mcs".
    batch
        Points that "kriging" evaluates at a time.
    """
    variables = g.evaluator.problem.uncertain
    if not variables:
        raise InputError("bayesian needs at least one UncertainNormal variable.")
    if samples is not None and inner != "mcs":
        raise InputError('samples applies only to inner="mcs".')
    if inner == "mcs":
        found = _by_sampling(g, samples, target_error / 4)
    else:
        found = _by_kdrm(g) if inner == "kdrm" else _by_kriging(g, target_error, batch)
    verdict = found.verdict
    if found.weights.sum() < UNSEEN:
        raise NotConverged(
            f"{no_region(found.side > 0)}." if verdict.converged else verdict.message
        )
    x = g.transform.to_x(found.u)[:, [g.transform.names.index(name) for name in variables]]
    posterior = posterior_of_pf(variables, x, found.weights, found.side, g.rng)
    return Estimate(
        pf=posterior.mean,
        interval=(posterior.quantile(0.025), posterior.quantile(0.975)),
        posterior=posterior,
        confidence=confidence,
        converged=verdict.converged,
        message=f"{verdict.message} pf is the posterior mean.{_blur_note(verdict, posterior)}",
        cautions=verdict.cautions,
        estimates=verdict.estimates,
        details=verdict.details,
    )


def _blur_note(verdict: Estimate, posterior: Posterior) -> str:
    """The posterior leaves out the surrogate's own error, so say when that is the larger."""
    low, high = verdict.interval or (0.0, 0.0)
    if high - low <= 4 * posterior.std:
        return ""
    return (
        f" The surrogate leaves it anywhere from {low:.3g} to {high:.3g}, which is wider than the "
        'posterior, so do not rely on the quantiles: lower target_error, or use inner="mcs".'
    )


def _by_kriging(g: LimitState, target_error: float, batch: int) -> _RareSample:
    learner = Learner(Surrogate(g), _TARGETS)
    stopped = learner.learn(target_error, batch)
    population, final = final_population(learner, min(target_error / 8, 0.004))
    verdict = estimates_from(learner, population, final, target_error, stopped)[0]
    if not verdict.converged:
        verdict.message = verdict.message.replace(REMEDY, 'Use inner="mcs".')
    return _rare_side(population, final, verdict)


def _by_kdrm(g: LimitState) -> _RareSample:
    _, population, final, complaint = reduce_dimension(g, _TARGETS, points=7, checks=8)
    if complaint:
        return _rare_side(population, final, Estimate.failure(f'{complaint} Use inner="kriging".'))
    return _rare_side(population, final, Estimate(message="g is additive at the points checked."))


def _rare_side(population: Population, final: Assessment, verdict: Estimate) -> _RareSample:
    rows = ((population.value <= 0) | population.invalid) == (final.side[0] > 0)
    return _RareSample(population.u[rows], population.weights[rows], int(final.side[0]), verdict)


def _by_sampling(g: LimitState, samples: int | None, target_cov: float) -> _RareSample:
    sample_size = SampleSize.of(g, samples, target_cov, scalar=10**6, vectorized=5 * 10**7)
    kept: list[Array] = []
    size, side, hits, error = 0, 0, 0, np.inf
    while size < sample_size.limit and not sample_size.allows_stop(error):
        # The posterior's spread needs more points than its mean does, hence the large batches
        u = sobol_normals(g.dim, min(2**15, sample_size.limit - size), g.rng)
        fails = ~(g(u) > 0)
        side = side or (1 if fails.mean() <= 0.5 else -1)
        rare = u[fails == (side > 0)]
        kept += [rare] * (hits < 10**6)  # enough to describe the rare side; only the count goes on
        size, hits = size + len(u), hits + len(rare)
        error = relative_error(hits / size, np.sqrt(hits * (1 - hits / size)) / size)
    u, rare_share = np.vstack(kept), hits / size
    estimate = Estimate(pf=rare_share if side > 0 else 1 - rare_share)
    verdict = sample_size.conclude(estimate, error, size)
    return _RareSample(u, np.full(len(u), rare_share / max(len(u), 1)), side, verdict)
