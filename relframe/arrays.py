"""The array type, and small array helpers that every layer uses."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def norm(vector: Array) -> float:
    """Euclidean length of one vector, even where its square is beyond the range of floats."""
    return math.hypot(*vector.tolist()) if len(vector) < 100 else float(row_norms(vector))


def row_norms(rows: Array) -> Array:
    """The same along the last axis."""
    unit = unit_of(np.abs(rows).max(axis=-1, initial=0))
    return np.linalg.norm(rows / unit[..., None], axis=-1) * unit


def unit_of(sizes: Array | float) -> Array:
    """A power of two near each size. Dividing by it is exact, and makes squaring safe."""
    return np.ldexp(1.0, np.frexp(sizes)[1] - 1)


def generic_direction(dim: int, index: int = 0) -> Array:
    """A fixed unit vector with no zero or equal components, so that no symmetry hides from it."""
    k = np.arange(1, dim + 1) + index * dim
    direction = (0.5 + (k * 0.6180339887) % 1) * np.where((k * 0.4142135624) % 1 < 0.5, 1, -1)
    return direction / norm(direction)


def distinct_rows(points: Array, decimals: int) -> Array:
    """In order, the first of each group of rows that agree to so many decimals."""
    rounded = points.round(decimals) + 0.0  # adding 0 turns -0.0 into 0.0
    return np.sort(np.unique(rounded, axis=0, return_index=True)[1])


def typical_deviation(values: Array) -> Array:
    """A positive scale for each column that outliers, ties and invalid values do not spoil."""
    scales = []
    for column in values.T:
        finite = column[np.isfinite(column)]
        deviation = np.abs(finite - np.median(finite)) if len(finite) else finite
        real = deviation[deviation > 1e-12 * deviation.max(initial=0)]
        scales.append(np.median(real) if len(real) else 1.0)
    return np.array(scales)


def resample(weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Indices drawn in proportion to the weights, systematically."""
    positions = (np.arange(size) + rng.random()) / size
    return np.searchsorted(np.cumsum(weights) / weights.sum(), positions).clip(max=len(weights) - 1)


def tally(weights: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The distinct rows that `resample` draws, and how often it draws each."""
    return np.unique(resample(weights, size, rng), return_counts=True)


def _leaders(rows: Array, alike: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The rows that are like no earlier leader, by index; and each row's place among those.

    `alike` takes one row, and says which of all the rows it can stand for.
    """
    chosen: list[int] = []
    group = np.full(len(rows), -1)
    for k, row in enumerate(rows):
        if group[k] < 0:
            group[alike(row) & (group < 0)] = group[k] = len(chosen)
            chosen.append(k)
    return np.array(chosen, dtype=int), group


def leading_directions(units: Array, cosine: float) -> tuple[Array, Array]:
    return _leaders(units, lambda unit: units @ unit > cosine)


def leading_points(points: Array, radii: Array | float) -> tuple[Array, Array]:
    """Each point has its leader within its own radius."""
    return _leaders(points, lambda point: np.linalg.norm(points - point, axis=1) <= radii)
