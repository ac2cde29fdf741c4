"""The directions of line sampling, one for each region, and the part of u-space that each owns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...arrays import Array
from ..estimate import Located
from .mixture import Mixture

SAME_PLANE = 0.995  # cosines, above which two directions count as one
SAME_CLUSTER = 0.85
BEHIND = -6.0  # a line is followed back no further, since the normal tail there is all but 1


@dataclass(frozen=True)
class Directions:
    """Unit rows, how far along each the event begins, and the share of the lines that each gets.

    A point belongs to the direction along which it lies furthest past that distance. So the
    regions' probabilities add up, however they overlap.
    """

    units: Array
    distances: Array
    shares: Array

    @classmethod
    def of_design_points(cls, points: Sequence[Located], side: int) -> "Directions":
        units = side * np.array([point.alpha for point in points])
        kept = _distinct(units, SAME_PLANE)
        distances = side * np.array([point.beta for point in points])[kept]
        log_chances = special.log_ndtr(-distances)
        # A part is shared out more evenly, since curvature can make first-order shares very wrong
        shares = 0.7 * special.softmax(log_chances) + 0.3 * special.softmax(log_chances / 3)
        return cls(units[kept], distances, shares)

    @classmethod
    def of_points(cls, u: Array, rng: np.random.Generator) -> "Directions":
        """Towards the middle of each cluster of points of the event."""
        centres = _units(Mixture.fitted(u, 8, rng).centres)
        labels = (u @ centres[_distinct(centres, SAME_CLUSTER)].T).argmax(axis=1)
        clusters = [u[labels == label] for label in np.unique(labels)]
        units = _units(np.array([cluster.mean(axis=0) for cluster in clusters]))
        distances = [np.quantile(c @ unit, 0.2) for c, unit in zip(clusters, units, strict=True)]
        shares = np.sqrt([len(cluster) for cluster in clusters])
        return cls(units, np.array(distances), shares / shares.sum())

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """For each of some lines, the index of its direction and its foot, across the origin."""
        which = rng.choice(len(self.units), size, p=self.shares)
        u = rng.standard_normal((size, self.units.shape[1]))
        return which, u - np.sum(u * self.units[which], axis=1, keepdims=True) * self.units[which]

    def owned_from(self, which: Array, feet: Array) -> Array:
        """The position on each line from which on it belongs to its own direction."""
        lead = feet @ self.units.T - self.distances + self.distances[which, None]
        gain = np.maximum(1 - self.units[which] @ self.units.T, 1e-9)
        others = np.arange(len(self.units)) != which[:, None]
        return np.max(lead / gain, axis=1, where=others, initial=BEHIND)


def _units(rows: Array) -> Array:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _distinct(units: Array, cosine: float) -> Array:
    kept = np.zeros(len(units), bool)
    for k, unit in enumerate(units):
        kept[k] = not np.any(units[kept] @ unit > cosine)
    return kept
