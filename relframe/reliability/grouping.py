"""Letting one point, or one direction, stand for all that are like it."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array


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
