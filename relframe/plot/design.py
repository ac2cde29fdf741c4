"""Figures of design optimization."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.ticker import MaxNLocator
from scipy import special

from ..errors import InputError
from ..model.problem import Problem
from ..model.tolerance import ToleranceTable
from ..results.design_result import DesignResult
from .arguments import grid_size, pick, problem_of, run_on_grid
from .style import BLUE, COLOURS, GREY, RED, axes_for, finish, legend_beside, literal, new_figure

MOST_CONSTRAINTS = 6


def design_path(
    result: DesignResult,
    variables: Sequence[str] | None = None,
    *,
    contours: bool | int = False,
    problem: Problem | None = None,
    ax: Any = None,
) -> Figure:
    """The designs tried, with the scatter out to the target beta at the start and the optimum.

    Parameters
    ----------
    variables
        Two design variables. By default the first two.
    contours
        True, or the grid points on each axis (41), draws the constraints and shades where they
        fail. This runs the model on that grid, with other variables at the optimum's medians.
    problem
        The model for the contours of a loaded result.
    """
    history, known = _history_of(result), list(result.bounds)
    names = pick(known[:2] if variables is None else variables, known, (2,))
    columns = [known.index(name) for name in names]
    path, std = history.designs[:, columns], history.std[:, columns]
    ax = axes_for(ax, size=(6.8, 4.8))
    bounds = np.array([result.bounds[name] for name in names])
    if contours:
        size = grid_size(contours, 41)
        _draw_constraints(ax, result, problem_of(result, problem), names, bounds, size)
    ax.plot(*path.T, ".-", color="0.2", linewidth=0.8, label="iterations")
    reliabilities = result.target or result.reliability  # an expected cost needs no target
    beta = abs(float(special.ndtri(max(reliabilities.values()))))
    ends = [
        (0, GREY, "s", "start"),
        (-1, RED, "*", "optimum" if result.converged else "last design"),
    ]
    for row, colour, marker, label in ends:
        ax.plot(
            *path[row],
            marker,
            color=colour,
            ms=10 if row else 6,
            label=label,
            clip_on=False,
            zorder=4,
        )
        ax.add_patch(Ellipse(path[row], *(2 * beta * std[row]), fill=False, color=colour, lw=1.2))
    if std.any():
        ax.plot([], [], "o", mfc="none", color=GREY, ms=11, label=f"scatter: {beta:.3g} std")
    legend_beside(ax)
    return finish(ax, literal(names[0]), literal(names[1]), legend=None)


def _draw_constraints(
    ax: Any, result: DesignResult, problem: Problem, names: list[str], bounds: np.ndarray, size: int
) -> None:
    last = problem.at(dict(zip(result.bounds, result.history.designs[-1].tolist(), strict=True)))
    mesh = np.meshgrid(*np.linspace(bounds[:, 0], bounds[:, 1], size).T)
    x = np.tile(last.transform.to_x(np.zeros(last.transform.dim)), (size**2, 1))
    for name, grid in zip(names, mesh, strict=True):
        x[:, last.transform.names.index(name)] = grid.ravel()
    values, responses, _ = run_on_grid(ax, problem, x)
    fields = {name: values[:, k].reshape(size, size) for k, name in enumerate(responses)}
    fields = {name: g for name, g in fields.items() if name in result.beta} or fields
    crossing = [name for name, g in fields.items() if (g <= 0).any() and (g > 0).any()]
    for name, colour in zip(
        sorted(crossing, key=lambda n: n not in result.active), (BLUE, *COLOURS[2:]), strict=False
    ):
        ax.contourf(*mesh, fields[name], [-np.inf, 0], colors=[colour], alpha=0.12)
        ax.contour(*mesh, fields[name], [0], colors=[colour], linewidths=1.2)
        ax.plot([], [], color=colour, label=f"{literal(name)} = 0")


def design_history(result: DesignResult, *, ax: Any = None) -> Figure:
    """The objective, and the beta of the nearest constraints, by iteration.

    `ax` is a pair of axes, or one that then gets a second scale.
    """
    history = _history_of(result)
    if ax is None:
        ax = new_figure((6.4, 5.2)).subplots(2, sharex=True)
    top, bottom = map(axes_for, ax if np.ndim(ax) else (ax, axes_for(ax).twinx()))
    top.plot(history.objective, "o-", color="0.2", ms=4)
    finish(top, "", "objective")
    names, last = list(result.beta), history.beta[-1]
    targets = {name: float(special.ndtri(target)) for name, target in result.target.items()}
    spare = last - [targets.get(name, 0) for name in names]
    for k, colour in zip(np.argsort(spare)[:MOST_CONSTRAINTS], COLOURS, strict=False):
        bottom.plot(history.beta[:, k].clip(-50, 50), ".-", color=colour, label=literal(names[k]))
    if len(names) > MOST_CONSTRAINTS:
        bottom.plot([], [], " ", label=f"{len(names) - MOST_CONSTRAINTS:,} more not drawn")
    for k, target in enumerate(set(targets.values())):
        bottom.axhline(
            target, color="0.2", linestyle="dashed", lw=0.9, label=None if k else "target"
        )
    if targets:
        low, high = bottom.get_ylim()
        bottom.set_ylim(max(low, min(targets.values()) - 4), min(high, max(targets.values()) + 4))
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_beside(bottom)
    return finish(bottom, "iteration", r"reliability index $\beta$", legend=None)


def tolerance_table(table: ToleranceTable, *, ax: Any = None) -> Figure:
    """The stepped table, and the spline that the optimizer sees."""
    if not isinstance(table, ToleranceTable):
        raise InputError("tolerance_table takes a ToleranceTable.")
    ax, sizes = axes_for(ax), np.linspace(table.edges[0], table.edges[-1], 400)
    ax.stairs(table.tolerances, table.edges, baseline=None, color="0.2", label="table")
    ax.plot(sizes, table(sizes) * table.sigmas, color=BLUE, label="spline")
    ax.plot(table.edges[:-1], table.tolerances, "o", color=BLUE, ms=4)
    ax.set_ylim(bottom=0)
    return finish(ax, "nominal size", "tolerance", legend="lower right")


def _history_of(result: DesignResult) -> Any:
    if not isinstance(result, DesignResult) or not len(result.history):
        raise InputError("This plot needs a result of optimize that has made an iteration.")
    return result.history
