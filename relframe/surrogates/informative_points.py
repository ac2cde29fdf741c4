"""The choice of the next points to evaluate."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, resample
from .base import Errors

SITES = 400  # points that stand for the doubt: time grows with their square
MOST_COVARIANCES = 8  # of the responses most in doubt


def most_informative(
    errors: Sequence[Errors], u: Array, doubt: Array, size: int, rng: np.random.Generator
) -> Array:
    """Up to `size` rows of u whose evaluation would remove the most doubt.

    `doubt` has a row for each point and a column for each response: the probability mass that is
    misclassified there because of that response. Evaluating a point shrinks it in proportion to the
    standard deviation, wherever errors are correlated with that point's. That needs no value, so
    each point of a batch can allow for the ones before it.
    """
    if not doubt.sum() > 0:
        return u[:0]
    sites, weights, leading = _sites(errors, u, doubt, max(SITES, 4 * size), rng)
    covariances = [own.covariance(sites, sites) for own in leading]
    chosen: list[int] = []
    for _ in range(min(size, len(sites))):
        left = [_share_left(c, own.nugget) for c, own in zip(covariances, leading, strict=True)]
        remaining = np.sum([w @ share for w, share in zip(weights, left, strict=True)], axis=0)
        remaining[chosen] = np.inf
        chosen.append(k := int(remaining.argmin()))
        for j, covariance in enumerate(covariances):
            weights[j] *= left[j][:, k]
            variance = max(covariance[k, k], 0) + leading[j].nugget
            covariance -= np.outer(covariance[k], covariance[k] / variance)
    return sites[chosen]


def coherence(errors: Sequence[Errors], u: Array, doubt: Array, rng: np.random.Generator) -> float:
    """The deviation of the summed error where there is doubt, over what it would be if all errors
    went the same way. It is below 1 because errors of opposite sign cancel in pf."""
    if not doubt.sum() > 0:
        return 1.0
    sites, weights, leading = _sites(errors, u, doubt, SITES // 2, rng)
    variance = 0.0
    for own, w in zip(leading, weights, strict=True):
        covariance = own.covariance(sites, sites)
        scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-16))
        variance += w @ (covariance / np.outer(scale, scale)).clip(-1, 1) @ w
    return max(variance, 0.0) ** 0.5 / weights.sum()


def _sites(
    errors: Sequence[Errors], u: Array, doubt: Array, draws: int, rng: np.random.Generator
) -> tuple[Array, Array, list[Errors]]:
    """A few points that stand for all the doubt; and the errors most to blame, with a row of
    weights for each. Responses that share their errors count as one."""
    total = doubt.sum(axis=1)
    rows, counts = np.unique(resample(total, draws, rng), return_counts=True)
    by_response = doubt[rows].T / np.maximum(total[rows], 1e-300) * counts
    weights: dict[Errors, Array] = {}
    for own, row in zip(errors, by_response, strict=True):
        if row.any():
            weights[own] = weights.get(own, 0) + row
    leading = sorted(weights, key=lambda own: -weights[own].sum())[:MOST_COVARIANCES]
    return u[rows], np.array([weights[own] for own in leading]), leading


def _share_left(covariance: Array, nugget: float) -> Array:
    """Entry (i, k): the share of the deviation at i that is left once k is evaluated."""
    variance = np.maximum(covariance.diagonal(), 1e-16)
    return np.sqrt(np.clip(1 - covariance**2 / np.outer(variance, variance + nugget), 0, 1))
