"""The choice of the next points to evaluate."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, resample
from .base import Errors

SITES = 400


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
    sites, weights, leading = _sites(u, doubt, max(SITES, 4 * size), rng)
    covariances = {j: errors[j].covariance(sites, sites) for j in leading}
    chosen: list[int] = []
    for _ in range(min(size, len(sites))):
        left = {j: _share_left(covariances[j], errors[j].nugget) for j in leading}
        remaining = np.sum([weights[:, j] @ left[j] for j in leading], axis=0)
        remaining[chosen] = np.inf
        chosen.append(k := int(remaining.argmin()))
        for j, covariance in covariances.items():
            weights[:, j] *= left[j][:, k]
            variance = max(covariance[k, k], 0) + errors[j].nugget
            covariance -= np.outer(covariance[k], covariance[k] / variance)
    return sites[chosen]


def coherence(errors: Sequence[Errors], u: Array, doubt: Array, rng: np.random.Generator) -> float:
    """The deviation of the summed error where there is doubt, over what it would be if all errors
    went the same way. It is below 1 because errors of opposite sign cancel in pf."""
    if not doubt.sum() > 0:
        return 1.0
    sites, weights, leading = _sites(u, doubt, SITES // 2, rng)
    variance = 0.0
    for j in leading:
        covariance = errors[j].covariance(sites, sites)
        scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-16))
        variance += (
            weights[:, j] @ (covariance / np.outer(scale, scale)).clip(-1, 1) @ weights[:, j]
        )
    return max(variance, 0.0) ** 0.5 / weights[:, leading].sum()


def _sites(
    u: Array, doubt: Array, draws: int, rng: np.random.Generator
) -> tuple[Array, Array, list[int]]:
    """A few weighted points that stand for all the doubt, and the responses most to blame."""
    total = doubt.sum(axis=1)
    rows, counts = np.unique(resample(total, draws, rng), return_counts=True)
    weights = doubt[rows] / np.maximum(total[rows], 1e-300)[:, None] * counts[:, None]
    return (
        u[rows],
        weights,
        [j for j in np.argsort(-weights.sum(axis=0))[:8] if weights[:, j].any()],
    )


def _share_left(covariance: Array, nugget: float) -> Array:
    """Entry (i, k): the share of the deviation at i that is left once k is evaluated."""
    variance = np.maximum(covariance.diagonal(), 1e-16)
    return np.sqrt(np.clip(1 - covariance**2 / np.outer(variance, variance + nugget), 0, 1))
