"""Gaussian mixtures as importance densities in u-space, and how they are fitted to points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, resample, tally
from .streams import sobol_normals

MOST_POINTS = 3000
COUNTS = (1, 3, 8, 16, 32)  # of components
EM_STEPS = 10
# In variances of a centre's coordinate. Less leaves noise in the centres, which multiplies the
# variance of the weights; more pulls separate regions together.
SHRINKAGE = 1.5


@dataclass(frozen=True)
class Mixture:
    """Each component has a centre, a weight, and a `scale`.

    That is a standard deviation, one for each variable, or a Cholesky factor.
    """

    centres: Array
    weights: Array
    scales: tuple[float | Array, ...]

    @classmethod
    def around(cls, centres: Array, weights: Array | None = None, scale: float = 1.0) -> "Mixture":
        weights = np.ones(len(centres)) if weights is None else weights
        return cls(centres, weights / weights.sum(), (scale,) * len(centres))

    @classmethod
    def wide(cls, dim: int, beta: float) -> "Mixture":
        """One component at the origin that reaches out to `beta` in every direction."""
        return cls.around(np.zeros((1, dim)), scale=math.sqrt(1 + beta**2 / dim))

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        weights = np.concatenate([share * part.weights for share, part in parts])
        centres = np.vstack([part.centres for _, part in parts])
        return cls(centres, weights / weights.sum(), sum((part.scales for _, part in parts), ()))

    @classmethod
    def fitted(cls, u: Array, most: int, rng: np.random.Generator) -> "Mixture":
        """A density like that of the points, but wider, so that no weight can be very large."""
        dim = u.shape[1]
        distinct = len(np.unique(u[:, 0]))
        labels = _cluster(u, min(most, max(distinct // (10 + 2 * dim), 2), distinct), rng)
        groups = [u[labels == k] for k in np.unique(labels)]
        centres = np.array([group.mean(axis=0) for group in groups])
        weights = np.array([len(group) for group in groups]) ** 0.75  # small regions get a boost
        unit = cls.around(centres, weights)
        if distinct < 15 * dim:
            return unit
        # Each group's own shape, drawn towards the shape that the groups have in common
        scatters = [(group - c).T @ (group - c) for group, c in zip(groups, centres, strict=True)]
        common, prior = sum(scatters) / len(u), 3 * dim**2 * len(u) / distinct
        shapes = [
            (s + prior * common) / (len(g) + prior) for s, g in zip(scatters, groups, strict=True)
        ]
        factors = [np.linalg.cholesky((1 + 1 / dim) * s + 0.02 * np.eye(dim)) for s in shapes]
        return cls.blend([(0.4, unit), (0.6, cls(centres, unit.weights, tuple(factors)))])

    def spread(self) -> "Mixture":
        """One component over them all, which is wider in the variables that they shift.

        It reaches the rest of a region that bends away from them, however many variables are idle.
        """
        mean, deviations = (
            self.weights @ self.centres,
            np.sqrt(1 + self.weights @ self.centres**2 / 2),
        )
        return Mixture(mean[None], np.ones(1), (deviations,))

    def draw(self, size: int, rng: np.random.Generator, even: bool = False) -> Array:
        """Independent points or, if `even`, Sobol points shared out among the components."""
        dim = self.centres.shape[1]
        if even:
            u = sobol_normals(dim, size, rng)
            edges = np.floor(np.cumsum(self.weights) * size + rng.random())
        else:
            u = rng.standard_normal((size, dim))
            edges = np.cumsum(rng.multinomial(size, self.weights))
        blocks = np.split(u, edges[:-1].astype(int))
        for block, centre, scale in zip(blocks, self.centres, self.scales, strict=True):
            block[:] = centre + (
                block @ np.transpose(scale) if np.ndim(scale) == 2 else block * scale
            )
        return u

    def ratio(self, u: Array) -> Array:
        """The standard normal density over this one: each point's importance weight."""
        points = np.ascontiguousarray(u.T)
        dim, square = len(points), np.einsum("ij,ij->j", points, points)
        total = np.zeros(len(u))
        for centre, weight, scale in zip(self.centres, self.weights, self.scales, strict=True):
            if isinstance(scale, np.ndarray):
                white, is_factor = points - centre[:, None], scale.ndim == 2
                white = np.linalg.inv(scale) @ white if is_factor else white / scale[:, None]
                distance = np.einsum("ij,ij->j", white, white)
                log_size = np.log(scale.diagonal() if is_factor else scale).sum()
            else:
                distance = (square - 2 * (centre @ points) + centre @ centre) / scale**2
                log_size = dim * math.log(scale)
            total += weight * np.exp(np.clip((square - distance) / 2 - log_size, -100, 700))
        return 1 / total


def _cluster(u: Array, count: int, rng: np.random.Generator) -> Array:
    """k-means labels. Seeding at the farthest points gives each separate region a centre."""
    centres = [u[rng.integers(len(u))]]
    distance = np.full(len(u), np.inf)
    for _ in range(count - 1):
        distance = np.minimum(distance, ((u - centres[-1]) ** 2).sum(axis=1))
        centres.append(u[distance.argmax()])
    means = np.array(centres)
    for _ in range(5):
        labels = ((means**2).sum(axis=1) - 2 * u @ means.T).argmin(axis=1)
        members = labels == np.unique(labels)[:, None]
        means = members @ u / members.sum(axis=1, keepdims=True)
    return labels


def fitted_density(u: Array, weights: Array, rng: np.random.Generator) -> Mixture:
    """Shifted normal components, by expectation-maximisation: the cross-entropy method's update.

    With many variables a centre is mostly noise, so its coordinates are shrunk towards the common
    mean by as much as the number of points calls for.
    """
    # No few points may decide the fit, however heavy they are
    weights = np.minimum(weights, weights.sum() / np.count_nonzero(weights) ** 0.5)
    rows, counts = tally(weights, MOST_POINTS, rng)
    u, weights, dim = u[rows], counts / MOST_POINTS, u.shape[1]
    centres, shares = _clusters(u, weights, _best_count(u, weights, rng), rng)
    scatter = (weights @ (u**2).sum(axis=1) - shares @ (centres**2).sum(axis=1)) / dim
    # Small regions get a boost, since their shares are the least certain
    return Mixture.around(centres, shares**0.75, scale=max(scatter - 0.02, 1.0) ** 0.5)


def _best_count(u: Array, weights: Array, rng: np.random.Generator) -> int:
    """The number of components that, fitted to most of the points, best explains the others."""
    held_out = np.arange(len(u)) % 3 == 2
    scores: dict[int, float] = {}
    for count in COUNTS[: 1 + np.searchsorted(COUNTS, len(u) / 6)]:
        centres, shares = _clusters(u[~held_out], weights[~held_out], count, rng)
        scores[count] = _belonging(u[held_out], centres, shares)[1] @ weights[held_out]
        if len(scores) > 2 and scores[count] < max(list(scores.values())[:-1]):
            break
    # Of those that are about as good, the most, since a region left out costs more than noise
    return max(count for count, score in scores.items() if score >= max(scores.values()) - 0.01)


def _clusters(
    u: Array, weights: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The centres and the shares of so many components of unit variance."""
    weights = weights / weights.sum()
    mean = _shrunk(weights @ u, weights @ weights)
    centres, shares = (u[_spread_out(u, weights, count, rng)] + mean) / 2, np.ones(count)
    for _ in range(EM_STEPS if count > 1 else 1):
        belonging = _belonging(u, centres, shares)[0] * weights + 1e-30
        shares = belonging.sum(axis=1)
        noise = np.einsum("ij,ij->i", belonging, belonging) / shares**2
        centres = mean + _shrunk(belonging @ u / shares[:, None] - mean, noise[:, None])
    return centres, shares


def _belonging(u: Array, centres: Array, shares: Array) -> tuple[Array, Array]:
    """A row for each component, with its part in each point; and each point's log density, over
    that of the standard normal."""
    logs = centres @ u.T + (np.log(shares) - (centres**2).sum(axis=1) / 2)[:, None]
    logs -= (highest := logs.max(axis=0))
    total = np.exp(logs, out=logs).sum(axis=0)
    return logs / total, highest + np.log(total)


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


def adapted(density: Mixture, tail: Array, weights: Array) -> Mixture:
    """The density with a part added that covers the weighted points of a tail.

    Skewed loads can each cause failure alone, which spreads the tail far from its design point.
    """
    centre = np.average(tail, axis=0, weights=weights)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(tail.T, aweights=weights)))
    widened = np.where(variances > 1.5, 1.2 * variances, 1.0)  # less than that may be noise
    factor = np.linalg.cholesky((axes * widened) @ axes.T)
    return Mixture.blend([(0.5, density), (0.5, Mixture(centre[None], np.ones(1), (factor,)))])


def guarded(density: Mixture | None, dim: int, beta: float) -> Mixture:
    """The density with plain and wide parts added, so that every constraint is seen."""
    plain, wide = Mixture.around(np.zeros((1, dim))), Mixture.wide(dim, beta + 1)
    return Mixture.blend([(0.1, plain), (0.15, wide), *([(0.75, density)] if density else [])])
