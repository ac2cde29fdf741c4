"""Which runs can stand in for which. Every run gives all the responses."""

from collections.abc import Sequence

import numpy as np

from ....arrays import Array


def reach(error: float) -> float:
    """The distance in u within which a tangent plane is taken to err by less than this in beta.

    It allows for a curvature of 1/2, which is strong. More would share fewer runs.
    """
    return 2 * max(error, 0.0) ** 0.5


def cover(points: Array, radii: Sequence[float] | Array) -> tuple[Array, Array]:
    """Some of the points, such that each has one of them within its radius; and which that is.

    Earlier points are preferred.
    """
    chosen: list[int] = []
    served_by = np.full(len(points), -1)
    for k in range(len(points)):
        if served_by[k] < 0:
            within = np.linalg.norm(points - points[k], axis=1) <= radii
            served_by[within & (served_by < 0)] = len(chosen)
            chosen.append(k)
    return points[chosen], served_by
