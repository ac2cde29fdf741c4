"""Which runs can stand in for which. Every run gives all the responses."""

import numpy as np

from ....arrays import Array
from ....model.transform import Transform
from ....reliability.grouping import leading_points
from ...task import DesignTask
from ..modes.mode import Mode


def valid_radius(error: float) -> float:
    """The distance in u within which a tangent plane is taken to err by less than this in beta.

    It allows for a curvature of 1/2, which is strong. More would share fewer runs.
    """
    return 2 * max(error, 0.0) ** 0.5


def values_at(
    task: DesignTask, transform: Transform, modes: list[Mode], points: Array, radii: Array | float
) -> Array:
    """Each mode's value at its row of `points`, from a run within its radius and its gradient.

    Earlier modes get the runs at their own points. A value that is not finite is NaN.
    """
    leaders, run = leading_points(points, radii)
    values = task.run(transform, points[leaders])[run, [mode.column for mode in modes]]
    moves = transform.to_x(points) - transform.to_x(points[leaders])[run]
    values = values + (moves * [mode.plane.gradient for mode in modes]).sum(axis=1)
    return np.where(np.isfinite(values), values, np.nan)
