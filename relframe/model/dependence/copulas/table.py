"""Tables for the special functions that would otherwise take most of a copula's time."""

from collections.abc import Callable

import numpy as np
from scipy import interpolate

from ....arrays import Array

KNOTS_PER_UNIT = 256  # keeps the error near 1e-12; more would no longer fit in the cache


class Table:
    """A slow and smooth function, as cubic pieces on an even grid from -reach to reach.

    Beyond the grid it is the function itself.
    """

    def __init__(self, exact: Callable[[Array], Array], reach: int) -> None:
        self._exact, self._reach = exact, reach
        knots = np.arange(2 * reach * KNOTS_PER_UNIT + 1)
        self._cubics = interpolate.CubicSpline(knots, exact(knots / KNOTS_PER_UNIT - reach)).c

    def __call__(self, x: Array) -> Array:
        beyond = ~(np.abs(x) < self._reach - 1 / KNOTS_PER_UNIT)
        if beyond.any():
            values = self(np.where(beyond, 0.0, x))
            values[beyond] = self._exact(x[beyond])
            return values
        place = (x + self._reach) * KNOTS_PER_UNIT
        piece = place.astype(np.intp)
        place -= piece
        values = self._cubics[0].take(piece)
        for coefficients in self._cubics[1:]:
            values *= place
            values += coefficients.take(piece)
        return values
