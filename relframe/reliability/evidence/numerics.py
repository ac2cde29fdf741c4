"""Samples and derivatives for functions that cost next to nothing."""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from ...arrays import Array

RowFunction = Callable[[Array], Array]  # from rows of points to rows of values

MOST_SOBOL_DIMENSIONS = 200  # past it the sequence is no better than random, and slow to set up


def even_normal_sample(size: int, dim: int) -> Array:
    """Standard normal points, evenly spread and always the same. `size` is a power of 2."""
    rng = np.random.default_rng(0)
    even = min(dim, MOST_SOBOL_DIMENSIONS)
    uniform = stats.qmc.Sobol(even, bits=52, rng=rng).random(size)
    return np.hstack([special.ndtri(uniform), rng.standard_normal((size, dim - even))])


def jacobian(function: RowFunction, point: Array, step: float, along: Array | None = None) -> Array:
    """By central differences: a row for each value, and a column for each row of `along`."""
    offsets = step * (np.eye(len(point)) if along is None else along)
    ahead, behind = np.split(function(np.vstack([point + offsets, point - offsets])), 2)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((ahead - behind).T / (2 * step), posinf=0, neginf=0)


def relative(log_weights: Array) -> Array:
    """Weights that add up to 1, or are all 0."""
    if not np.isfinite(log_weights).any():
        return np.zeros(len(log_weights))
    return special.softmax(log_weights)
