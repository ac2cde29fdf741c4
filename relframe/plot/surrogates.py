"""Figures of a surrogate."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Array
from ..errors import InputError
from ..results.result import Result
from ..results.sweep import Sweep
from .arguments import margins_of, results_in
from .style import BLUE, GREEN, GREY, RED, axes_for, finish, legend_beside, literal

MOST_LEVELS_DRAWN = 9
MANY_POINTS = 300  # beyond it, markers shrink, and are stored as pixels to keep a report small


def surrogate(result: Result | Sweep, *, ax: Any = None) -> Figure:
    """A kriging method's limit state in u-space, with the evaluated points, chains and kernels.

    With more than two variables, it is the slice through the design point along the two leading
    ones, and the points are projected on it. A result that has no such slice is drawn as its
    surrogate's predictions against the runs that checked them.
    """
    found = results_in(result)
    details = found[0].history.details
    if "slice_values" not in details:
        if "checked_true" in details:
            return surrogate_check(found[0], ax=ax)
        raise InputError("surrogate needs a kriging method's result, with two or more variables.")
    if isinstance(result, Sweep) and result.over is not None:
        raise InputError(f"The limit state moves with {result.over}: draw one of the results.")
    axes, ax = details["slice_axes"].astype(int), axes_for(ax, size=(6.6, 4.8))
    _draw_limit_state(ax, details["slice_ticks"], details["slice_values"], found)
    if "chain_points" in details:
        _draw_chains(ax, details, axes)
    _draw_runs(ax, found, axes)
    points = np.array([point.u[axes] for r in found for point in r.design_points]).reshape(-1, 2)
    if len(points):
        ax.plot(*points.T, "k*", markersize=9 if len(points) < 9 else 4, label="design points")
    ax.set_aspect("equal")
    legend_beside(ax)
    first, second = (f"u of {literal(result.inputs.random[k])}" for k in axes)
    return finish(ax, first, second, legend=None)


def checked_runs(result: Result) -> tuple[Array, Array, Array]:
    """g by the surrogate and by the model at the runs that checked it, and where their verdicts
    of safe or failed differ. Invalid runs are left out."""
    details = result.history.details
    predicted, true = (details.get(f"checked_{key}", np.empty(0)) for key in ("predicted", "true"))
    valid = np.isfinite(predicted) & np.isfinite(true)
    predicted, true = predicted[valid], true[valid]
    return predicted, true, (predicted <= result.level) != (true <= result.level)


def surrogate_check(result: Result, *, ax: Any = None) -> Figure:
    """The surrogate's predictions against runs of the model that it had not seen."""
    predicted, true, wrong = checked_runs(result)
    if not len(true):
        raise InputError(f"No run checked a surrogate in this {result.method} result.")
    ax = axes_for(ax, size=(6.4, 4.2))
    ax.locator_params(nbins=6)
    ax.axline((result.level, result.level), slope=1, color="0.2", lw=0.8, label="exact")
    ax.axhline(result.level, color=GREY, lw=0.8, linestyle="dashed", label="limit state")
    ax.axvline(result.level, color=GREY, lw=0.8, linestyle="dashed")
    pairs = np.column_stack([true, predicted])
    _draw_points(ax, pairs[~wrong], "o", BLUE, "right side")
    _draw_points(ax, pairs[wrong], "x", RED, "wrong side")
    return finish(ax, "g by the model", "g by the surrogate", legend="upper left")


def _draw_limit_state(ax: Any, ticks: Array, values: Array, found: list[Result]) -> None:
    levels = np.unique([r.level for r in found if values.min() < r.level < values.max()])
    if not len(levels):
        return
    if len(found) == 1:
        ax.contourf(ticks, ticks, values, [-np.inf, levels[0]], colors=[RED], alpha=0.1)
    levels = levels[:: -(-len(levels) // MOST_LEVELS_DRAWN)]
    ax.contour(ticks, ticks, values, levels, colors=[RED], linewidths=1.3, linestyles="solid")
    ax.plot([], [], color=RED, linewidth=1.3, label="surrogate limit state")


def _draw_chains(ax: Any, details: dict[str, Array], axes: Array) -> None:
    ends = np.cumsum(details["chain_lengths"].astype(int))[:-1]
    for k, chain in enumerate(np.split(details["chain_points"], ends)):
        ax.plot(*chain[:, axes].T, color=GREEN, linewidth=0.7, label=None if k else "chains")
    centres = details["kernel_centres"][:, axes]
    ax.scatter(
        *centres.T, s=55, facecolors="none", edgecolors=GREEN, lw=0.7, label="kernel centres"
    )


def _draw_runs(ax: Any, found: list[Result], axes: Array) -> None:
    if not len(found[0].history):  # all of them were made earlier
        return
    u, g = found[0].history.u[:, axes], margins_of(found[0])
    level = found[0].level if len(found) == 1 else -np.inf
    _draw_points(ax, u[g > level], "o", BLUE, "safe" if len(found) == 1 else "evaluated")
    _draw_points(ax, u[g <= level], "x", RED, "failed")
    _draw_points(ax, u[np.isnan(g)], "s", GREY, "invalid")


def _draw_points(ax: Any, points: Array, marker: str, colour: str, label: str) -> None:
    if len(points):
        many, label = len(points) > MANY_POINTS, f"{label} ({len(points):,})"
        ax.plot(*points.T, marker, color=colour, ms=2 if many else 4, label=label, rasterized=many)
