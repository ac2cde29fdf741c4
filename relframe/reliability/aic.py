"""Reliability from a distribution fitted to a few responses, after Lim et al. (2014)."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ..abilities import BETAS, CUT_SETS, DISCRETE, takes
from ..arrays import Array
from ..checks import Count
from ..errors import InputError, NotConverged
from ..estimate import Estimate, Target, register_method
from ..evaluation.limit_state import LimitState
from ..model.fitting.ranking import FEWEST_SAMPLES, bootstrap, cdf_interval, family_names, rank
from ..sampling.statistics import binomial_interval, moments_of

MOST_SAMPLES = 100_000


@register_method("aic")
@takes(BETAS, CUT_SETS, DISCRETE)
def best_fit(
    g: LimitState,
    targets: Sequence[Target],
    *,
    samples: Count = 100,
    families: Sequence[str] | None = None,
) -> list[Estimate]:
    """Fit distributions to a sample of g, and read pf from the best by AIC.

    The interval is a bootstrap one, widened to the binomial interval of the sample's own count,
    since the bootstrap cannot see that every family has the wrong tail.

    Parameters
    ----------
    samples
        The number of model evaluations.
    families
        The candidates, as for `fit`.
    """
    names = family_names(families)
    if not FEWEST_SAMPLES <= samples <= MOST_SAMPLES:
        raise InputError(
            f"samples must be from {FEWEST_SAMPLES} to {MOST_SAMPLES:,}, not {samples}."
        )
    g = g.rescaled()
    components = g.components(g.rng.standard_normal((samples, g.dim)))
    estimates = _from_components(g, components, [t.over(g.unit) for t in targets], names)
    return [estimate.times(g.unit) for estimate in estimates]


def _from_components(
    g: LimitState, components: Array, targets: Sequence[Target], names: Sequence[str]
) -> list[Estimate]:
    if components.shape[1] == 1 or targets[0].level is None:
        return _from_sample(g.join(components), targets, names, g.rng)
    # The least of several margins has a distribution that depends on their units, so scale them
    estimates, values = [], g.join(components)
    for target in targets:
        margins = g.structure.scaled_margin(components, target.value)
        (estimate,) = _from_sample(margins, [Target(level=0.0)], names, g.rng)
        moments = moments_of(values[np.isfinite(values)])
        estimates.append(replace(estimate, level=target.value, moments=moments))
    return estimates


def _from_sample(
    values: Array, targets: Sequence[Target], names: Sequence[str], rng: np.random.Generator
) -> list[Estimate]:
    samples = len(values)
    data = values[np.isfinite(values)]
    if len(data) < FEWEST_SAMPLES or not np.ptp(data) > 0:
        raise NotConverged(
            "The valid responses are too few, or all identical, so nothing fits them."
        )
    ranking = rank(data, names)
    fits = bootstrap(data, ranking, rng)
    fitted, failed = len(data) / samples, float(np.mean(~np.isfinite(values) & ~(values > 0)))
    estimates = []
    for target in targets:
        # A family whose range ends before the level would declare failure impossible
        able = (c for c in ranking if not c.reason and 0 < c.cdf(target.value) < 1)
        best = ranking[0] if target.level is None else next(able, ranking[0])
        estimate = Estimate(
            moments=moments_of(data), message=f"Read from a fitted {best.family} distribution."
        )
        if target.level is None:
            share = (special.ndtr(-target.value) - failed) / fitted
            estimate.level = float(best.ppf(share))
            estimate.level_interval = tuple(
                np.quantile([fit.ppf(share) for fit in fits], [0.025, 0.975])
            )
        else:
            estimate.level = target.level
        estimate.pf = min(failed + fitted * float(best.cdf(estimate.level)), 1.0)
        hits = int(np.sum(~(values > estimate.level)))
        counted = binomial_interval(hits, samples)
        if target.level is not None and np.isinf(values).any() and 0 < hits < samples:
            # The finite values have lost a tail, and a fit to them would put one back
            estimate.pf, estimate.message = (
                hits / samples,
                "Counted, since g is infinite in places.",
            )
        if target.level is not None:
            low, high = fitted * cdf_interval(fits, np.array(target.level))
            estimate.interval = (
                min(low, counted[0], estimate.pf),
                min(max(high + failed, counted[1], estimate.pf), 1),
            )
        _judge(estimate, hits, samples)
        estimates.append(estimate)
    return estimates


def _judge(estimate: Estimate, hits: int, samples: int) -> None:
    expected = estimate.pf * samples
    if not 0 < estimate.pf < 1:
        estimate.converged = False
        estimate.message = (
            "The fitted distribution ends before the level, so only a bound is known."
        )
    elif abs(hits - expected) > 3.3 * math.sqrt(expected * (1 - estimate.pf)) + 1:
        estimate.converged = False
        estimate.message = (
            f"No family fits: the best expects {expected:.3g} failures and the sample has {hits}. "
            'Use method="mcs" or "active_kriging".'
        )
    elif min(hits, samples - hits) < 3:
        estimate.cautions.append(
            "The level lies at or beyond the edge of the sample, so pf rests on the fitted tail "
            "alone and may be wrong many times over."
        )
