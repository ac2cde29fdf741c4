"""A random field at the design point."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from ..arrays import Array
from ..errors import InputError, unknown_name
from ..results.result import Result
from .style import BLUE, axes_for, finish, literal

# A triangle this many times the size of its neighbours spans a hole or a notch. Much less would
# blank parts of a graded mesh, and much more would paint over small holes.
SPANS_A_GAP = 2.5


def field(result: Result, name: str | None = None, *, ax: Any = None) -> Figure:
    """The most likely shape of a `Field` at failure: a curve, a map, or coloured points in space.

    Parameters
    ----------
    name
        Which field, if the problem has several.
    """
    if not isinstance(result, Result) or not result.inputs.field_points:
        raise InputError("field needs the result of analyze for a problem that has a Field.")
    fields = result.inputs.field_points
    if name is None and len(fields) > 1:
        raise InputError(f"Name the field to draw: {', '.join(fields)}.")
    name = next(iter(fields)) if name is None else name
    if name not in fields:
        raise unknown_name("field", name, fields)
    values, label = result.at_design_point(name), f"{literal(name)} at the design point"
    points = fields[name].reshape(len(values), -1)
    axes = np.flatnonzero(np.ptp(points, axis=0) > 0).tolist() or [0]
    if len(axes) > 3:
        raise InputError(f"{name} varies along {len(axes)} axes, and at most 3 can be drawn.")
    points, labels = points[:, axes], ["xyz"[axis] if axis < 3 else f"axis {axis}" for axis in axes]

    if len(axes) == 1:
        ax, order = axes_for(ax, size=(6.4, 3.4)), np.argsort(points[:, 0])
        ax.plot(points[order, 0], values[order], color=BLUE, label=label)
        return finish(ax, "position", label, legend=None)
    if len(axes) == 2:
        width, height = np.ptp(points, axis=0)
        ax = axes_for(ax, size=(6.4, float(np.clip(1.3 + 5.6 * height / width, 2.4, 6))))
        painted = _paint(ax, points, values)
        ax.set_aspect("equal" if 0.1 < height / width < 10 else "auto")
    else:
        ax = axes_for(ax, three_d=True)
        painted = ax.scatter(*points.T, c=values, s=12, depthshade=False, rasterized=True)
        ax.set_zlabel(labels[2])
    bar = {"location": "bottom", "shrink": 0.7, "aspect": 35, "ticks": MaxNLocator(5)}
    ax.figure.colorbar(painted, ax=ax, label=label, **bar)
    return finish(ax, labels[0], labels[1], legend=None)


def _paint(ax: Any, points: Array, values: Array) -> Any:
    """The values over the plane, with the holes in the cloud of points left blank."""
    ax.grid(False)
    if np.linalg.matrix_rank(points - points[0]) < 2:  # along a slanting line
        return ax.scatter(*points.T, c=values, s=20)
    mesh = Triangulation(points[:, 0], points[:, 1])
    corners = points[mesh.triangles]
    sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    smallest_at = np.full(len(points), np.inf)
    np.minimum.at(smallest_at, mesh.triangles, sizes[:, None])
    mesh.set_mask(sizes > SPANS_A_GAP * smallest_at[mesh.triangles].max(axis=1))
    return ax.tripcolor(mesh, values, shading="gouraud", rasterized=True)
