"""The array type, and small array helpers that every layer uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def norm(vector: Array) -> float:
    """Euclidean length of one vector, at a fraction of the overhead of `numpy.linalg.norm`."""
    return float(vector @ vector) ** 0.5


def generic_direction(dim: int, index: int = 0) -> Array:
    """A fixed unit vector with no zero or equal components, so that no symmetry hides from it."""
    k = np.arange(1, dim + 1) + index * dim
    direction = (0.5 + (k * 0.6180339887) % 1) * np.where((k * 0.4142135624) % 1 < 0.5, 1, -1)
    return direction / norm(direction)
