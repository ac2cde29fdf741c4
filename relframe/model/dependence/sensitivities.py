"""How a variable's mean and standard deviation move its normal score, and so a probability.

With x held, a change of a moment moves the score z at some rate v(z). The log density of x then
changes by v' - v * pull, where the pull is minus the slope of the log density of z: z itself, for
an independent variable. The mean of that over an event is the change in its log probability.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import interpolate, special

from ...arrays import Array
from ..distributions.base import Distribution

Rates = Callable[[Array], Array]  # from z to v, with a first axis for the mean and the std
STEP = 1e-3  # in z
SLAB = 1.8  # leaves a bias of a few per cent at a bound; at 1, the noise is a third larger
CLEAR = 0.2  # of a slab, empty at its bound; less happens by chance in a small sample


def has_sensitivities(marginal: Distribution) -> bool:
    return not marginal.is_discrete and bool(np.isfinite(marginal.std).all())


def nudged(marginal: Distribution) -> list[tuple[Distribution, Distribution, float]]:
    """The marginal with its mean, then its std, a little lower and higher; and the gap.

    It is empty for a variable that has no such neighbours.
    """
    if not has_sensitivities(marginal):
        return []
    mean, std = marginal.mean, marginal.std
    h: Any = 1e-4 * std
    h = np.where((mean > 0) & (mean < 2 * h), mean / 2, h)[()]  # a positive mean stays positive
    return [
        (marginal.with_moments(mean - h, std), marginal.with_moments(mean + h, std), 2 * h),
        (marginal.with_moments(mean, std - h), marginal.with_moments(mean, std + h), 2 * h),
    ]


def rates(marginal: Distribution, z: Array) -> Array:
    """dz/d(mean) and dz/d(std) with x held."""
    found = np.full((2, *z.shape), np.nan)
    with np.errstate(all="ignore"):
        slope = marginal.slope(z)
        for moment, (low, high, span) in enumerate(nudged(marginal)):
            found[moment] = (low.from_normal(z) - high.from_normal(z)) / span / slope
    return found


def interpolated_rates(marginal: Distribution, sample: Array) -> Rates:
    """`rates` for a large sample, from a few values of a marginal that may be slow."""
    nodes = np.arange(min(sample.min(), -5.0) - 0.1, max(sample.max(), 5.0) + 0.2, 0.1)
    known = rates(marginal, nodes)
    usable = np.isfinite(known).all(axis=0)  # close to a bound, x has no digits left to move
    if usable.sum() < 2:
        return lambda z: np.full((2, *z.shape), np.nan)
    nodes = nodes[usable]
    spline = interpolate.CubicSpline(nodes, known[:, usable], axis=1)
    return lambda z: spline(z.clip(nodes[0], nodes[-1]))


def moving_bounds(rates_at: Rates) -> dict[int, Array]:
    """For the lower (-1) and the upper (1) tail, whether each moment moves a bound there.

    It shows as a rate that grows so fast that the score has no finite variance.
    """
    moving = {}
    for side in (-1, 1):
        near, far = (rates_at(np.full((1, 1), side * z)) ** 2 * np.exp(-z * z / 2) for z in (3, 5))
        moving[side] = (far > 0.1 * near).any(axis=(1, 2))
    return moving


def mean_scores(rates_at: Rates, z: Array, pull: Array, weights: Array) -> Array:
    """d(ln P)/d(mean) and d(ln P)/d(std), for each column of z. The weights add up to 1.

    A bound that moves carries probability across it, which no point of a sample shows. The rate
    is therefore brought down to 0 across a thin slab at that bound, which spreads the flow over
    the slab's points, in a way that is exact if their density is linear there.
    """
    slabs = {
        side: (moves, _slab(side * z, weights))
        for side, moves in moving_bounds(rates_at).items()
        if moves.any()
    }

    def tapered(at: Array) -> Array:
        rate = rates_at(at)
        for side, (moves, width) in slabs.items():
            depth = np.minimum(special.ndtr(-side * at) / width, 1)
            rate[moves] *= depth * (4 - 3 * depth)
        return rate

    ahead, behind = tapered(z + STEP), tapered(z - STEP)
    return weights @ ((ahead - behind) / (2 * STEP) - pull * (ahead + behind) / 2)


def _slab(z: Array, weights: Array) -> Array:
    """The probability of a slab at the upper end of each column, with enough points in it.

    A thicker one is more biased, and a thinner one more noisy. The fifth root of the effective
    number of points balances the two, as for any local linear estimate of a density.
    """
    share = min(SLAB * (weights @ weights) ** (1 / 5), 0.5)
    edge = np.quantile(z, 1 - share, axis=0, weights=weights, method="inverted_cdf")
    width = np.minimum(special.ndtr(-edge), share)
    # An event that keeps clear of the bound has no flow across it, so its slab takes no points
    gap = special.ndtr(-z.max(axis=0))
    return np.maximum(np.where(gap > CLEAR * width, np.minimum(gap / 2, width), width), 1e-300)
