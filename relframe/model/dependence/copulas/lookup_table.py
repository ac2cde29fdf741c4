"""Tables for the special functions that would otherwise take most of a copula's time."""

from collections.abc import Callable

import numpy as np
from scipy import interpolate

from ....arrays import Array

KNOTS_PER_UNIT = 256  # keeps the error near 1e-12; more would no longer fit in the cache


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
