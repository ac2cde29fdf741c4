"""The directions of line sampling, one for each region, and the part of u-space that each owns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ....arrays import Array, resample
from ...estimate import Mpp
from ...grouping import leading_directions
from ..mixture import Mixture

SAME_PLANE = 0.995  # cosines, above which two directions count as one
SAME_CLUSTER = 0.85
KINDS_OF_FEET = (0.45, 0.35, 0.2)  # plain, wide and stretched; only the plain suit a convex surface
STRETCH = 5.0  # a variance, which suits a curvature of up to 0.9 / beta
WIDENING = 2.5  # less leaves intervals too narrow on a concave surface; more wastes the wide lines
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
    def of_design_points(cls, points: Sequence[Mpp], side: int) -> "Directions":
        units = side * np.array([point.alpha for point in points])
        kept, _ = leading_directions(units, SAME_PLANE)
        distances = side * np.array([point.beta for point in points])[kept]
        log_chances = special.log_ndtr(-distances)
        # A part is shared out more evenly, since curvature can make first-order shares very wrong
        shares = 0.7 * special.softmax(log_chances) + 0.3 * special.softmax(log_chances / 3)
        return cls(units[kept], distances, shares)

    @classmethod
    def of_points(cls, u: Array, rng: np.random.Generator) -> "Directions":
        """Towards the middle of each cluster of points of the event."""
        centres = _units(Mixture.fitted(u, 8, rng).centres)
        kept, _ = leading_directions(centres, SAME_CLUSTER)
        labels = (u @ centres[kept].T).argmax(axis=1)
        clusters = [u[labels == label] for label in np.unique(labels)]
        units = _units(np.array([cluster.mean(axis=0) for cluster in clusters]))
        distances = [np.quantile(c @ unit, 0.2) for c, unit in zip(clusters, units, strict=True)]
        shares = np.sqrt([len(cluster) for cluster in clusters])
        return cls(units, np.array(distances), shares / shares.sum())

    def draw(self, size: int, bends: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """For each of some lines: the index of its direction, its foot, and the foot's weight.

        The feet lie in the plane through the origin that is across the direction. On a surface
        that bends towards the origin, the lines far out matter most. So some feet are spread
        wider, and some are stretched along the direction's row of `bends`, a unit vector or zero.
        """
        which = resample(self.shares, size, rng)
        units, bend, across = self.units[which], bends[which], self.units.shape[1] - 1
        u = rng.standard_normal(units.shape)
        feet = u - _along(u, units)
        variance = 1 + WIDENING / math.sqrt(max(across, 1))
        kind = rng.choice(3, size, p=KINDS_OF_FEET)
        feet[kind == 1] *= math.sqrt(variance)
        feet[kind == 2] += (math.sqrt(STRETCH) - 1) * _along(feet, bend)[kind == 2]
        wide = _density_ratio(feet, variance, across)
        stretched = _density_ratio(_along(feet, bend), STRETCH, np.sum(bend**2, axis=1))
        return which, feet, 1 / (np.array(KINDS_OF_FEET) @ [np.ones(size), wide, stretched])

    def owned_from(self, which: Array, feet: Array) -> Array:
        """The position on each line from which on it belongs to its own direction."""
        lead = feet @ self.units.T - self.distances + self.distances[which, None]
        gain = np.maximum(1 - self.units[which] @ self.units.T, 1e-9)
        others = np.arange(len(self.units)) != which[:, None]
        return np.max(lead / gain, axis=1, where=others, initial=BEHIND)


def sharpest_bend(feet: Array, crossings: Array) -> Array:
    """The unit vector along which the crossings fall most with the square of the foot.

    It is a principal Hessian direction, from the covariance of the crossings with the feet.
    """
    fall = crossings.mean() - crossings
    _, lengths, span = np.linalg.svd(feet, full_matrices=False)
    span = span[lengths > 1e-6 * lengths.max()]
    if not len(span):
        return np.zeros(feet.shape[1])
    coordinates = feet @ span.T
    return np.linalg.eigh(coordinates.T * fall @ coordinates)[1][:, -1] @ span


def _along(rows: Array, units: Array) -> Array:
    return np.sum(rows * units, axis=1, keepdims=True) * units


def _density_ratio(rows: Array, variance: float, dim: Array | int) -> Array:
    """The normal density of this variance over the standard one."""
    return np.exp((np.sum(rows**2, axis=1) * (1 - 1 / variance) - dim * math.log(variance)) / 2)


def _units(rows: Array) -> Array:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
