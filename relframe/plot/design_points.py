"""The path of the design point across levels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .. import checks
from ..arrays import Array
from ..errors import InputError
from ..model.problem import Problem
from ..results.display.leading_variables import leading_variables
from ..results.result import Result
from ..results.sweep import Sweep
from .arguments import pick, swept
from .contours import grid_size, problem_of, run_on_grid
from .style import GREY, axes_for, finish, literal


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
