"""Figures of how an estimate was reached: its course, and its surrogate."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..arrays import Array
from ..errors import InputError
from ..results.result import Result
from ..results.sweep import Sweep
from .arguments import margins_of, results_in
from .style import BLUE, GREEN, GREY, RED, axes_for, finish, legend_beside, literal

MOST_DECADES = 1.5  # on either side of the answer; early estimates would flatten all the rest
ROOM_FOR_A_NAME = 0.04  # of the width, below which the names of two steps would overlap
MOST_LEVELS_DRAWN = 9
MANY_POINTS = 300  # beyond it, markers shrink, and are stored as pixels to keep a report small


def convergence(result: Result, *, reference: float | None = None, ax: Any = None) -> Figure:
    """pf and its 95 % interval against the evaluations spent, and a `reference` value if given."""
    if not isinstance(result, Result) or not len(result.history.estimates):
        raise InputError("convergence needs one level's result from a sampling or kriging method.")
    spent, pf, low, high = result.history.estimates.T
    known = np.column_stack([high, pf]).ravel()
    known = known[known > 0]
    if not len(known):
        raise InputError(f"convergence needs an estimate, and {result.method} reached none.")
    ax = axes_for(ax, size=(6.4, 3.8))
    ax.fill_between(spent, low, high, color=BLUE, alpha=0.15, linewidth=0, label="95 % interval")
    ax.vlines(spent[-1], low[-1], high[-1], color=BLUE)
    ax.plot(spent, np.where(pf > 0, pf, np.nan), ".-", color=BLUE, label=literal(result.method))
    bottom = max(np.nanmin([*low, known.min()]), known[-1] / 10**MOST_DECADES)
    top = min(known.max(), known[-1] * 10**MOST_DECADES)
    if reference is not None:
        ax.axhline(reference, color="0.2", linestyle="dashed", linewidth=0.9, label="reference")
        bottom, top = min(bottom, reference or bottom), max(top, reference)
    if spent[-1] > 30 * spent[0] > 0:
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    if top > 10 * bottom:
        ax.set_yscale("log")
    else:  # a log scale would have too few ticks
        ax.yaxis.set_major_formatter("{x:.3g}")
    ax.set_ylim(bottom / 1.2, top * 1.2)
    _mark_steps(ax, result)
    return finish(ax, "model evaluations", "$p_f$", legend="upper right")


def _mark_steps(ax: Any, result: Result) -> None:
    """Name each step where it begins, or at the left edge if it began before any estimate."""
    left, right = ax.get_xlim()
    to_share_of_width = ax.transScale + ax.transLimits
    edges = np.cumsum([0, *(step.n_evals for step in result.steps)]).clip(left, right)
    for step, start, end in zip(result.steps, edges, edges[1:], strict=False):
        begins, ends = to_share_of_width.transform([(start, 1), (end, 1)])[:, 0]
        if ends - begins > ROOM_FOR_A_NAME:
            ax.axvline(start, color=GREY, linewidth=0.6, linestyle="dotted")
            style = {"rotation": 90, "va": "bottom", "fontsize": "small", "color": GREY}
            ax.text(begins + 0.01, 0.02, literal(step.name), transform=ax.transAxes, **style)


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
        raise InputError("surrogate needs a result of auto or kriging, with two or more variables.")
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
    _draw_points(ax, pairs[~wrong], "o", BLUE, "classified correctly")
    _draw_points(ax, pairs[wrong], "x", RED, "misclassified")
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
    _draw_points(ax, u[np.isnan(g)], "s", GREY, "crashed")


def _draw_points(ax: Any, points: Array, marker: str, colour: str, label: str) -> None:
    if len(points):
        many, label = len(points) > MANY_POINTS, f"{label} ({len(points):,})"
        ax.plot(*points.T, marker, color=colour, ms=2 if many else 4, label=label, rasterized=many)
