"""Gaussian mixtures as importance densities in u-space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .streams import sobol_normals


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
