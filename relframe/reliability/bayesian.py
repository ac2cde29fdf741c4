"""Bayesian reliability, after An, Choi and Won (2008)."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from ..abilities import CUT_SETS, DISCRETE, RUNS, takes
from ..adaptive.checked_interval import ControlVariate
from ..adaptive.estimate_building import rare_sample, shares_of
from ..adaptive.forecast import LEAST_PROBABILITY, Event, Forecast
from ..adaptive.hidden_regions import HiddenRegionSearch
from ..adaptive.learning import ASSUMPTION, FEW_PROBES, Learning
from ..adaptive.loop import Loop
from ..adaptive.runs import Runs
from ..arrays import Array
from ..checks import BatchSize, Count, Fraction
from ..errors import BudgetExhausted, InputError, NotConverged, no_region
from ..estimate import Estimate, Target, WeightedSample, register_method
from ..evaluation.limit_state import LimitState
from ..results.posterior import Posterior
from ..sampling.sample_size import SampleSize
from ..sampling.statistics import relative_error
from ..sampling.streams import sobol_normals
from ..scarce_data.dimension_reduction import Additive, reduce_dimension
from ..scarce_data.posterior import posterior_of_pf
from .auto import LIMITS, competitors, settled

_TARGETS = [Target(level=0.0)]
TARGET_ERROR = 0.1
# Where the surrogate's error is wider than the posterior, the target is cut to no less than this
# share. Less spends many runs on a spread that is too narrow to matter.
TIGHTEST = 0.5
SAMPLE_COV, SAMPLE_SIZE = 0.004, 200_000  # the posterior's shape needs more points than pf does
# The surrogate goes unchecked where the measurements leave pf a CoV of so many times the target.
# At less its error could move the bound, and at more the runs would change nothing.
DWARFING = 2.0
MOST_RUNS = 2000
GAVE_UP = 'No surrogate could follow this model in {runs} runs. Use inner="mcs".'


@dataclass(frozen=True)
class _Inner:
    """What an inner method found.

    Attributes
    ----------
    sample
        Its weights add up to the probability of the rare side.
    error
        How far the logarithm of that may be too high and too low, at 95 %.
    verdict
        The method's account of itself.
    """

    sample: WeightedSample
    error: tuple[float, float]
    verdict: Estimate


@register_method("bayesian")
@takes(RUNS, CUT_SETS, DISCRETE)
def bayesian(
    g: LimitState,
    *,
    inner: Literal["kriging", "kdrm", "mcs"] = "kriging",
    confidence: Fraction = 0.95,
    target_error: Fraction = TARGET_ERROR,
    samples: Count | None = None,
    batch: BatchSize = 1,
) -> Estimate:
    """The posterior of pf, when `UncertainNormal` variables are known from few measurements.

    `pf` is the posterior mean, `interval` the central 95 % of the posterior, and `reliability` the
    bound that holds with the given confidence. Both include the inner method's own error, and
    neither is given if a surrogate fails its checks.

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
    if not g.evaluator.problem.uncertain:
        raise InputError("bayesian needs at least one UncertainNormal variable.")
    if samples is not None and inner != "mcs":
        raise InputError('samples applies only to inner="mcs".')
    if g.evaluator.earlier is not None and inner != "kriging":
        raise InputError('runs applies only to inner="kriging".')
    g = g.rescaled()
    if inner == "mcs":
        found = _by_sampling(g, samples, target_error)
    elif inner == "kdrm":
        found = _by_kdrm(g, target_error)
    else:
        found = _by_kriging(g, target_error, batch)
    # The target is for the inner method, and no runs can narrow the posterior to it
    verdict = replace(found.verdict.times(g.unit), target_error=None)
    if found.sample.weights.sum() < LEAST_PROBABILITY:
        missing = f"{no_region(found.sample.side > 0)}."
        raise NotConverged(missing if verdict.converged else verdict.message)
    if batch > 1 and inner != "kriging":
        verdict.cautions.append(f'batch has no effect with inner="{inner}".')
    posterior = _posterior(g, found)
    if inner != "mcs" and not verdict.converged:
        reason = verdict.message.replace(" The estimate and its interval are provisional.", "")
        message = f"{reason} pf is provisional, and no interval or bound can be given."
        return replace(
            verdict, pf=posterior.mean, beta=math.nan, cov=None, interval=None, message=message
        )
    return replace(
        verdict,
        pf=posterior.mean,
        beta=math.nan,
        cov=None,
        interval=(posterior.quantile(0.025), posterior.quantile(0.975)),
        posterior=posterior,
        confidence=confidence,
        message=f"{verdict.message} pf is the posterior mean.{_width_note(found, posterior)}",
        sample=found.sample,
    )


def _posterior(g: LimitState, found: _Inner) -> Posterior:
    variables, sample = g.evaluator.problem.uncertain, found.sample
    x = g.transform.to_x(sample.u)[:, [g.transform.names.index(name) for name in variables]]
    return posterior_of_pf(variables, x, sample.weights, sample.side, found.error, g.rng)


def _width_note(found: _Inner, posterior: Posterior) -> str:
    own_std = found.sample.weights.sum() * sum(found.error) / 4
    if own_std**2 < posterior.std**2 / 2:
        return ""
    return (
        " The inner method's error is wider than the posterior that the measurements alone leave: "
        "lower target_error to narrow the interval."
    )


def _by_kriging(g: LimitState, target_error: float, batch: int) -> _Inner:
    """Active learning will do where the posterior dwarfs its error. Else it goes on as `auto`."""
    event = Event(g.tolerant(), _TARGETS)
    loop = Loop(Runs([event.g]), competitors, batch, 30 + 4 * g.dim)
    loop.begin(event, ("bayesian", target_error, batch))
    learner = Learning(event, target_error)
    (verdict,) = learner.estimates(learner.settle(loop))
    if verdict.converged:
        verdict.message = verdict.message.replace(ASSUMPTION, "").strip()
        found = _inner(learner.forecast, verdict)
        if _spread(g, found) > DWARFING * target_error:
            return found
    loop.most_runs, loop.remedy = MOST_RUNS, GAVE_UP
    check = ControlVariate(event, target_error)
    search = HiddenRegionSearch(event, loop.runs, loop.step_counter, most=FEW_PROBES)
    found = _checked(loop, check, search)
    if not found.verdict.converged:
        return found
    # The posterior's shape can be trusted only if the surrogate is sharper than it
    if sum(found.error) / 4 <= (spread := _spread(g, found)):
        return found
    check.target_error = min(max(2 * spread, TIGHTEST * target_error), target_error)
    return _checked(loop, check, search)


def _spread(g: LimitState, found: _Inner) -> float:
    """The CoV that the measurements alone leave in the rarer side's probability."""
    return _posterior(g, replace(found, error=(0, 0))).std / found.sample.weights.sum()


def _checked(loop: Loop, check: ControlVariate, search: HiddenRegionSearch) -> _Inner:
    (verdict,) = settled(loop, check, search)
    if verdict.interval is None:
        raise NotConverged(verdict.message)
    verdict.message = verdict.message.replace(LIMITS, "").strip()
    return _inner(check.forecast, verdict)


def _inner(forecast: Forecast, verdict: Estimate) -> _Inner:
    rare, side = special.ndtr(-forecast.event.sides[0] * verdict.beta), forecast.event.sides[0]
    sample = rare_sample(forecast, forecast.population(SAMPLE_COV), 0, SAMPLE_SIZE)
    sample = replace(sample, weights=sample.weights * rare / sample.weights.sum())
    ends = np.array(verdict.interval)
    low, high = (ends if side > 0 else 1 - ends[::-1]).clip(min=0.01 * rare)
    return _Inner(sample, (math.log(rare / low), math.log(high / rare)), verdict)


def _by_kdrm(g: LimitState, target_error: float) -> _Inner:
    reduction = reduce_dimension(Additive(g, points=7), _TARGETS, checks=8)
    forecast, population = reduction.forecast, reduction.population
    verdict = Estimate(message="g is additive at the points checked.")
    if reduction.complaint:
        verdict = Estimate.failure(f'{reduction.complaint} Use inner="kriging".')
    elif target_error != TARGET_ERROR and reduction.error > target_error:
        verdict.cautions.append(
            f"The additive model's error, {reduction.error:.2g}, misses target_error. "
            'Use inner="kriging".'
        )
    if not population.rare[0] > LEAST_PROBABILITY:
        missing = f"{no_region(forecast.event.sides[0] > 0)}."
        raise NotConverged(missing if verdict.converged else verdict.message)
    verdict.details, verdict.shares = reduction.checks, shares_of(forecast, population, 0)
    error = math.hypot(reduction.error, 2 * population.variance[0] ** 0.5 / population.rare[0])
    sample = rare_sample(forecast, population, 0, SAMPLE_SIZE)
    return _Inner(sample, (error, math.log1p(error)), verdict)


def _by_sampling(g: LimitState, samples: int | None, target_error: float) -> _Inner:
    # A fixed sample answers to a target only if the driver set one
    target_cov = None if samples and target_error == TARGET_ERROR else target_error / 4
    sample_size = SampleSize.of(g, samples, target_cov, scalar=10**6, vectorized=5 * 10**7)
    kept: list[Array] = []
    size, side, hits, error = 0, 0, 0, np.inf
    while size < sample_size.limit and not sample_size.allows_stop(error):
        # The posterior's spread needs more points than its mean does, hence the large batches
        count = g.evaluator.affordable(min(2**15, sample_size.limit - size))
        if size and not count:
            break
        u = sobol_normals(g.dim, max(count, 1), g.rng)
        try:
            fails = ~(g(u) > 0)
        except BudgetExhausted:
            if not size:
                raise
            break
        side = side or (1 if fails.mean() <= 0.5 else -1)
        rare = u[fails == (side > 0)]
        kept += [rare] * (hits < 10**6)  # enough to describe the rare side; only the count goes on
        size, hits = size + len(u), hits + len(rare)
        error = relative_error(hits / size, np.sqrt(hits * (1 - hits / size)) / size)
        g.evaluator.progress.report(hits / size if side > 0 else 1 - hits / size)
    u, rare_share = np.vstack(kept), hits / size
    estimate = Estimate(pf=rare_share if side > 0 else 1 - rare_share)
    sample = WeightedSample(u, np.full(len(u), rare_share / max(len(u), 1)), side)
    half_width = 1.96 * math.sqrt((1 - rare_share) / max(hits, 1))
    return _Inner(sample, (half_width, half_width), sample_size.conclude(estimate, error, size))
