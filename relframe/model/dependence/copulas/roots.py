"""The root search by which Gumbel's and Frank's copulas draw a variable given others."""

from collections.abc import Callable

import numpy as np
from scipy import interpolate

from ....arrays import Array
from .lookup_table import LookupTable

TOLERANCE = 1e-6  # of a step in Newton's method, whose error is then about the square of this
MANY = 1000  # points, below which a table of starts does not pay for its making
REACH = 4  # sets a table's size: a smaller one needs a second step, and a larger leaves the cache


class Starts:
    """The inverse of a rising function from `low` to `high`, near enough for one step to finish.

    Beyond those it is NaN.
    """

    def __init__(self, function: Callable[[Array], Array], low: float, high: float) -> None:
        x = np.linspace(low, high, 2000)
        values = function(x)
        self._middle, self._scale = (values[0] + values[-1]) / 2, 2 * REACH / np.ptp(values)
        inverse = interpolate.CubicSpline((values - self._middle) * self._scale, x)
        self._table = LookupTable(
            lambda at: np.where(np.abs(at) <= REACH, inverse(at), np.nan), REACH
        )

    def __call__(self, values: Array) -> Array:
        return self._table((values - self._middle) * self._scale)


def solve(
    function: Callable[[Array], tuple[Array, Array]],
    target: Array,
    high: Array,
    guess: Array | None = None,
) -> Array:
    """Where a rising function, which gives its value and slope and is 0 at 0, meets the target.

    It is Newton's method, from `high`, which is at or beyond the answer, or from a guess that lies
    between that and 0. A poor guess costs steps, and no accuracy.
    """
    x = high if guess is None else np.where(guess > 0, np.minimum(guess, high), high)
    for _ in range(100):
        value, slope = function(x)
        step = (value - target) / (slope * x)  # as a share of x
        x = x * (1 - np.minimum(step, 0.9))
        if not np.any(np.abs(step) > TOLERANCE):
            break
    return x
