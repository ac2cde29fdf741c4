"""Figures of the sampling and kriging methods."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from ..results.result import Result
from ..results.sweep import Sweep
from .inputs import limit_state_of, results_in
from .style import BLUE, GREEN, GREY, RED, axes_for, finish, legend_beside, literal


def surrogate(result: Result | Sweep, *, ax: Any = None) -> Figure:
    """A kriging method's limit state in u-space, with the evaluated points, chains and kernels.

    With more than two variables, it is the slice through the design point along the two leading
    ones, and the points are projected on it.
    """
    found = results_in(result)
    history, details = found[0].history, found[0].history.details
    if "slice_values" not in details:
        raise InputError("surrogate needs a kriging method's result, with two or more variables.")
    axes, ticks, values = (
        details["slice_axes"].astype(int),
        details["slice_ticks"],
        details["slice_values"],
    )
    levels = np.unique([r.level for r in found if values.min() < r.level < values.max()])
    ax = axes_for(ax, size=(6.6, 4.8))
    if len(levels):
        if len(found) == 1:
            ax.contourf(ticks, ticks, values, [-np.inf, levels[0]], colors=[RED], alpha=0.1)
        ax.contour(
            ticks,
            ticks,
            values,
            levels[:: -(-len(levels) // 9)],
            colors=[RED],
            linewidths=1.3,
            linestyles="solid",
        )
        ax.plot([], [], color=RED, linewidth=1.3, label="surrogate limit state")
    if "chain_points" in details:
        ends = np.cumsum(details["chain_lengths"].astype(int))[:-1]
        for k, chain in enumerate(np.split(details["chain_points"], ends)):
            ax.plot(*chain[:, axes].T, color=GREEN, linewidth=0.7, label=None if k else "chains")
        centres = details["kernel_centres"][:, axes]
        ax.scatter(
            *centres.T, s=55, facecolors="none", edgecolors=GREEN, lw=0.7, label="kernel centres"
        )
    joined = limit_state_of(result, history.g, history.responses)
    level = found[0].level if len(found) == 1 else -np.inf
    for rows, marker, colour, label in (
        (joined > level, "o", BLUE, "safe" if len(found) == 1 else "evaluated"),
        (joined <= level, "x", RED, "failed"),
        (np.isnan(joined), "s", GREY, "invalid"),
    ):
        if rows.any():
            ax.plot(
                *history.u[rows][:, axes].T,
                marker,
                color=colour,
                ms=4,
                label=f"{label} ({rows.sum()})",
            )
    points = np.array([point.u[axes] for r in found for point in r.design_points]).reshape(-1, 2)
    if len(points):
        ax.plot(*points.T, "k*", markersize=9 if len(found) == 1 else 4, label="design points")
    ax.set_aspect("equal")
    legend_beside(ax)
    first, second = (f"u of {literal(result.inputs.random[k])}" for k in axes)
    return finish(ax, first, second, legend=None)


def convergence(result: Result, *, reference: float | None = None, ax: Any = None) -> Figure:
    """pf and its 95 % interval against the evaluations spent, and a `reference` value if given."""
    if not isinstance(result, Result) or not len(result.history.estimates):
        raise InputError("convergence needs one level's result from a sampling or kriging method.")
    spent, pf, low, high = result.history.estimates.T
    ax = axes_for(ax)
    ax.fill_between(spent, low, high, color=BLUE, alpha=0.15, linewidth=0, label="95 % interval")
    ax.vlines(spent[-1], low[-1], high[-1], color=BLUE)
    ax.plot(spent, np.where(pf > 0, pf, np.nan), ".-", color=BLUE, label=literal(result.method))
    if reference is not None:
        ax.axhline(reference, color="0.2", linestyle="dashed", linewidth=0.9, label="reference")
    if spent[-1] > 30 * spent[0]:
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    centre = pf[-1] or high[-1]
    ax.set_yscale("log")
    ax.set_ylim(max(low.min(), centre / 30) / 1.2, min(high.max(), centre * 30, 1) * 1.2)
    return finish(ax, "model evaluations", "$p_f$")
