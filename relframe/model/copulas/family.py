"""What a family of copulas must do, and the tables that make its functions quick."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import interpolate

from ...arrays import Array
from ...differences import central

STEP = 1e-5
KNOTS_PER_UNIT = 256  # keeps the error near 1e-12; more would no longer fit in the cache


class CopulaFamily(ABC):
    """A copula of `size` variables, in normal scores, which keep both tails exact.

    Arrays have a row for each variable and a column for each point.
    """

    size: int

    @abstractmethod
    def couple(self, u: Array) -> Array:
        """Dependent scores z from independent ones: each is drawn given those before it."""

    @abstractmethod
    def decouple(self, z: Array) -> Array:
        """The inverse of `couple`."""

    @abstractmethod
    def log_density(self, z: Array) -> Array:
        """The logarithm of the copula's density, but for a constant."""

    def jacobian(self, u: Array) -> Array:
        """dz/du at one point, which is lower triangular."""
        return np.tril(central(self.couple, u[:, None], STEP, np.eye(self.size)))

    def pull(self, z: Array) -> Array:
        """Minus the gradient of the log density of the scores."""
        axes = np.eye(self.size)[:, :, None]
        return z - np.array([central(self.log_density, z, STEP, axis) for axis in axes])


class Rotated(CopulaFamily):
    """Another copula, with some variables mirrored: those whose sign is -1."""

    def __init__(self, family: CopulaFamily, signs: Array) -> None:
        self._family, self._signs, self.size = family, signs[:, None], family.size

    def couple(self, u: Array) -> Array:
        return self._signs * self._family.couple(self._signs * u)

    def decouple(self, z: Array) -> Array:
        return self._signs * self._family.decouple(self._signs * z)

    def log_density(self, z: Array) -> Array:
        return self._family.log_density(self._signs * z)


class LookupTable:
    """A slow and smooth function, as cubic pieces on an even grid from -reach to reach.

    Beyond the grid it is the function itself.
    """

    def __init__(self, exact: Callable[[Array], Array], reach: int) -> None:
        self._exact, self._reach = exact, reach
        knots = np.arange(2 * reach * KNOTS_PER_UNIT + 1)
        spline = interpolate.CubicSpline(knots, exact(knots / KNOTS_PER_UNIT - reach))
        self._cubics = np.ascontiguousarray(spline.c.T)  # a row a piece, to be fetched at once

    def __call__(self, x: Array) -> Array:
        edge = self._reach - 1 / KNOTS_PER_UNIT
        if -edge < x.min(initial=0) and x.max(initial=0) < edge:
            return self._within(x)
        beyond = ~(np.abs(x) < edge)
        values = self._within(np.where(beyond, 0.0, x))
        values[beyond] = self._exact(x[beyond])
        return values

    def _within(self, x: Array) -> Array:
        place = (x + self._reach) * KNOTS_PER_UNIT
        piece = place.astype(np.intp)
        place -= piece
        cubics = self._cubics.take(piece, axis=0)
        values = cubics[..., 0].copy()
        for k in (1, 2, 3):
            values *= place
            values += cubics[..., k]
        return values
