"""Figures of the design point: its path across levels, and a random field there."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from .. import checks
from ..arrays import Array
from ..errors import InputError, unknown_name
from ..model.problem import Problem
from ..results.result import Result, leading_variables
from ..results.sweep import Sweep
from .arguments import grid_size, pick, problem_of, run_on_grid, swept
from .style import BLUE, GREY, axes_for, finish, literal

# A triangle this many times the size of its neighbours spans a hole or a notch. Much less would
# blank parts of a graded mesh, and much more would paint over small holes.
SPANS_A_GAP = 2.5


def mpp_path(
    result: Result | Sweep,
    variables: Sequence[str] | None = None,
    space: str = "u",
    *,
    iterates: bool = True,
    contours: bool | int = False,
    problem: Problem | None = None,
    ax: Any = None,
) -> Figure:
    """The design point at each level, or value of a constant, with each search's iterates.

    Parameters
    ----------
    variables
        Two or three names. By default the two most important.
    space
        "u" for standard normal space, or "x" for the physical variables.
    contours
        True, or the grid points on each axis (25), draws the limit state at some of the levels.
        This runs the model on that grid. The variables not shown follow the path.
    problem
        The model for the contours of a loaded result.
    """
    across, pairs = swept(result)
    found = [r for _, r in pairs if r.mpp is not None]
    if not found:
        raise InputError(f"This {result.method} result has no design point to draw.")
    physical = checks.choice("space", space, ("u", "x", "physical")) != "u"
    everything = result.inputs.columns if physical else list(result.inputs.random)
    names = _variables_shown(found, variables, physical)
    if contours:
        _check_contours(result, names)
    columns = [everything.index(name) for name in names]
    labels = [literal(name) if physical else f"u of {literal(name)}" for name in names]
    path = np.array(
        [[r.mpp[n] for n in everything] if physical and r.mpp else r.mpp_u for r in found]
    )
    levels = np.array([value for value, r in pairs if r.mpp is not None])
    ax = axes_for(ax, three_d=len(names) == 3, size=(6.8, 4.2))
    if len(names) == 1:
        ax.plot(path[:, columns[0]], levels, "o-", label="design points")
        return finish(ax, labels[0], across)

    trails = [r.history.iterates_x if physical else r.history.iterates_u for r in found if iterates]
    for k, trail in enumerate(trail for trail in trails if len(trail) > 1):
        label = None if k else "search iterates"
        ax.plot(*trail[:, columns].T, ".-", color=GREY, alpha=0.6, lw=0.6, ms=4, label=label)
    ax.plot(*path[:, columns].T, color="0.2", linewidth=0.9)
    others = [
        [p.x[n] for n in names] if physical else p.u[columns]
        for r in found
        for p in r.design_points[1:]
    ]
    if others:
        ax.scatter(
            *np.array(others).T,
            s=30,
            facecolors="none",
            edgecolors="0.2",
            label="further design points",
        )
    dots = ax.scatter(
        *path[:, columns].T,
        c=levels,
        s=30,
        edgecolors="white",
        linewidths=0.4,
        zorder=3,
        label="design points",
    )
    if len(found) > 1:
        beside = ax.inset_axes((1.15 if len(names) == 3 else 1.03, 0.05, 0.035, 0.9))
        ax.figure.colorbar(dots, cax=beside, label=across)
    if not physical:
        ax.plot(*np.zeros((len(names), 1)), "k+", markersize=11, zorder=4, label="origin")
    if len(names) == 3:
        ax.set_zlabel(labels[2])
    elif contours:
        size = grid_size(contours, 25)
        _draw_contours(ax, problem_of(result, problem), found, path, columns, physical, size)
    if not physical and len(names) == 2:
        ax.set_aspect("equal", adjustable="box" if contours else "datalim")
        ax.locator_params(integer=True)  # decimals, added after the layout, would push a label out
    return finish(ax, labels[0], labels[1])


def _variables_shown(
    found: list[Result], variables: Sequence[str] | None, physical: bool
) -> list[str]:
    """Those asked for, or the leading two. A field has points in x, and terms in u."""
    inputs = found[0].inputs
    constants = inputs.variables.keys() - set(inputs.scattered)
    known = [n for n in inputs.columns if n not in constants] if physical else inputs.random
    if variables is not None:
        return pick(variables, known, (2, 3))
    if not inputs.field_points:
        return leading_variables(found, 2)
    if physical:
        raise InputError("Name the variables to draw. plot.field draws a field as a whole.")
    reach = np.abs(np.array([r.mpp_u for r in found])).sum(axis=0)
    return [known[k] for k in np.sort(np.argsort(-reach)[:2])]


def _check_contours(result: Result | Sweep, names: list[str]) -> None:
    if len(names) != 2:
        raise InputError(f"Contours are drawn for two variables, not {len(names)}.")
    if over := getattr(result, "over", None):
        raise InputError(f"Contours cannot be drawn: the limit state moves with {over}.")
    if result.inputs.evidence:
        raise InputError("Contours cannot be drawn for a problem with evidence.")


def _draw_contours(
    ax: Any,
    problem: Problem,
    found: list[Result],
    path: Array,
    columns: list[int],
    physical: bool,
    size: int,
) -> None:
    transform = problem.transform
    corners = transform.to_x(np.outer([-1, 1], np.ones(transform.dim)))[:, columns]
    unit = np.abs(corners[1] - corners[0]) / 2 if physical else np.ones(2)
    low, high = ax.dataLim.min - unit, ax.dataLim.max + unit
    mesh = np.stack(np.meshgrid(*np.linspace(low, high, size).T), axis=-1).reshape(-1, 2)
    points = _along_path(path, columns, mesh, unit)
    points[:, columns] = mesh
    x = points if physical else transform.to_x(points)
    g = run_on_grid(ax, problem, x, found[0].inputs.options.get("response"))[2]
    if g is None:
        raise InputError("The model gave no g on the grid, so there are no contours to draw.")
    betas = np.array([r.beta for r in found])
    chosen = {
        found[np.abs(betas - b).argmin()].level for b in np.linspace(betas.min(), betas.max(), 7)
    }
    grids = (array.reshape(size, size) for array in (*mesh.T, g))
    lines = ax.contour(
        *grids, levels=sorted(chosen), colors=GREY, linewidths=0.7, linestyles="dashed"
    )
    ax.clabel(lines, fmt="g = %g", fontsize="x-small")


def _along_path(path: Array, columns: list[int], mesh: Array, unit: Array) -> Array:
    """All variables at the mesh, from the place on the path that lies abreast of each point.

    So each contour passes through its own design point, which a flat slice would miss.
    """
    shown = path[:, columns] / unit
    heading = shown[-1] - shown[0]
    order = np.argsort(shown @ heading)
    abreast = [np.interp(mesh / unit @ heading, (shown @ heading)[order], v) for v in path[order].T]
    return np.column_stack(abreast)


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
