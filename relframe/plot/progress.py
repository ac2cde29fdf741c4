"""The estimate against the evaluations spent."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from ..results.result import Result
from .style import BLUE, GREY, axes_for, finish, literal

MOST_DECADES = 1.5  # on either side of the answer; early estimates would flatten all the rest
ROOM_FOR_A_NAME = 0.04  # of the width, below which the names of two steps would overlap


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
