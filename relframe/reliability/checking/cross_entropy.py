"""An importance density fitted to weighted points, in any number of dimensions."""

import numpy as np
from scipy import special

from ...arrays import Array, resample
from ..sampling.mixture import Mixture

MOST_POINTS = 4000
MOST_COMPONENTS = 32
EM_STEPS = 12
# In variances of a centre's coordinate. Less leaves noise in the centres, which multiplies the
# variance of the weights; more pulls separate regions together.
SHRINKAGE = 1.5


def fitted_density(u: Array, weights: Array, rng: np.random.Generator) -> Mixture:
    """Shifted normal components, by expectation-maximisation: the cross-entropy method's update.

    With many variables a centre is mostly noise, so its coordinates are shrunk towards the common
    mean by as much as the number of points calls for.
    """
    # No few points may decide the fit, however heavy they are
    weights = np.minimum(weights, weights.sum() / np.count_nonzero(weights) ** 0.5)
    rows, counts = np.unique(resample(weights, MOST_POINTS, rng), return_counts=True)
    u, weights, dim = u[rows], counts / MOST_POINTS, u.shape[1]
    effective = 1 / (weights @ weights)
    mean = _shrunk(weights @ u, 1 / effective)
    count = int(np.clip(effective / (6 + dim / 5), 2, MOST_COMPONENTS))
    centres, shares = (u[_spread_out(u, weights, count, rng)] + mean) / 2, np.ones(count)
    for _ in range(EM_STEPS):
        closeness = u @ centres.T - (centres**2).sum(axis=1) / 2 + np.log(shares)
        belonging = special.softmax(closeness, axis=1) * weights[:, None] + 1e-30
        shares = belonging.sum(axis=0)
        noise = (belonging**2).sum(axis=0) / shares**2
        offsets = (belonging / shares).T @ u - mean
        centres = mean + _shrunk(offsets, noise[:, None])
    scatter = (weights @ (u**2).sum(axis=1) - shares @ ((offsets + mean) ** 2).sum(axis=1)) / dim
    # Small regions get a boost, since their shares are the least certain
    density = Mixture.around(centres, shares**0.75, scale=max(scatter, 1.0) ** 0.5)
    if effective < 5 * dim**2:
        return density
    # Enough points to learn the regions' shapes as well
    shaped = Mixture.fitted(u[resample(weights, MOST_POINTS // 2, rng)], 8, rng)
    return Mixture.blend([(0.4, density), (0.6, shaped)])


def mixture_about(centres: Array, u: Array, weights: Array) -> Mixture:
    """Components at given centres, weighted by the points that belong to each."""
    closeness = u @ centres.T - (centres**2).sum(axis=1) / 2
    shares = np.ones(len(centres))
    for _ in range(3):
        shares = weights @ special.softmax(closeness + np.log(shares), axis=1) / weights.sum()
        shares += 0.3 / len(centres)
    return Mixture.around(centres, shares)


def _shrunk(values: Array, variance: Array | float) -> Array:
    """The non-negative garrote: values that stand well clear of their noise keep their size."""
    return values * np.maximum(1 - SHRINKAGE * variance / np.maximum(values**2, 1e-300), 0)


def _spread_out(u: Array, weights: Array, count: int, rng: np.random.Generator) -> list[int]:
    """Rows as k-means++ picks them, so that each separate region is likely to get one."""
    rows, gaps = [], np.full(len(u), np.inf)
    chances = weights
    for _ in range(count):
        rows.append(int(resample(chances, 1, rng)[0]))
        gaps = np.minimum(gaps, ((u - u[rows[-1]]) ** 2).sum(axis=1))
        chances = weights * gaps + 1e-300
    return rows
