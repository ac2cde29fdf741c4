"""A part of the rare side that has been traced, as the half-space beyond a plane."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...arrays import Array


@dataclass
class Region:
    """The half-space in which normal . u exceeds `distance`.

    Attributes
    ----------
    purity
        The share of that half-space which is really on the rare side.
    """

    normal: Array
    distance: float
    purity: float = 1.0

    @property
    def point(self) -> Array:
        return self.normal * self.distance

    def is_near(self, u: Array) -> bool:
        return bool(self.depth(u) > -0.15 * self.distance)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Standard normal points, given that they are in the half-space."""
        u = rng.standard_normal((size, len(self.normal)))
        along = -special.ndtri(rng.uniform(1e-9, 1, size) * special.ndtr(-self.distance))
        return u + np.outer(along - u @ self.normal, self.normal)

    def depth(self, u: Array) -> Array:
        return u @ self.normal - self.distance
