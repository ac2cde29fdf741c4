"""Finite differences of functions that cost next to nothing.

Those of the model itself, which must allow for noise and count, are in `evaluation/gradients.py`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Array

RowFunction = Callable[[Array], Array]  # from rows of points to rows of values


def central(function: Callable[[Any], Any], at: Any, step: float, along: Any = 1.0) -> Any:
    """The derivative in one direction. `along` may hold several, if the function broadcasts."""
    return np.subtract(function(at + step * along), function(at - step * along)) / (2 * step)


def jacobian(function: RowFunction, point: Array, step: float, along: Array | None = None) -> Array:
    """A row for each value, and a column for each row of `along`. It is 0 where not finite."""
    along = np.eye(len(point)) if along is None else along
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(central(function, point, step, along).T, posinf=0, neginf=0)


def derivatives(function: Callable[[Array], Any], s: Array, step: float = 1e-6) -> Array:
    """Forward differences that stay inside the unit box. The last axis runs over s."""
    base = np.asarray(function(s))
    result = np.empty((*base.shape, len(s)))
    for k in range(len(s)):
        moved = s.copy()
        moved[k] += step if s[k] + step <= 1 else -step
        result[..., k] = (function(moved) - base) / (moved[k] - s[k])
    return result
