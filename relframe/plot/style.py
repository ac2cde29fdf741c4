"""The look that all figures share, set on each one so that Matplotlib's settings stay untouched."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..errors import InputError, unknown_name
from ..evaluation.run import RunOptions, start_run
from ..model.problem import Problem
from ..results.record import Record
from ..results.result import Result
from ..results.sweep import Sweep

# Okabe and Ito's colours, which readers with any kind of colour blindness can tell apart
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#777777"
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, "#000000", GREY)


def axes_for(ax: Any, three_d: bool = False, size: tuple[float, float] = (6.4, 4.4)) -> Any:
    if ax is None:
        figure = Figure(figsize=size, dpi=150, layout="constrained")
        ax = figure.add_subplot(projection="3d" if three_d else None)
    if not isinstance(ax, Axes) or (ax.name == "3d") != three_d:
        raise InputError(f"ax must be Matplotlib axes with {3 if three_d else 2} dimensions.")
    if not three_d:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="0.92", linewidth=0.6)
        ax.set_axisbelow(True)
    return ax


def finish(ax: Any, x: str, y: str, legend: str | None = "best") -> Figure:
    ax.set(xlabel=x, ylabel=y)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(loc=legend, fontsize="small", framealpha=0.9, edgecolor="none")
    return ax.figure


def literal(name: str) -> str:
    """A user's name as plain text. Matplotlib reads "$" as mathematics, and hides "_" labels."""
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")


def results_in(given: Result | Sweep) -> list[Result]:
    if not isinstance(given, Result | Sweep):
        raise InputError(
            f"This plot takes what analyze or sweep returns, not a {type(given).__name__}."
        )
    return [given] if isinstance(given, Result) else list(given)


def pick(names: Sequence[str], among: Sequence[str], counts: tuple[int, ...]) -> list[str]:
    chosen = [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in among:
            raise unknown_name("variable", name, among)
    if len(set(chosen)) != len(chosen) or len(chosen) not in counts:
        raise InputError(f"This plot takes {' or '.join(map(str, counts))} different variables.")
    return chosen


def problem_of(result: Record, problem: Problem | None) -> Problem:
    if problem is None and result.problem is None:
        raise InputError("Contours need the model, which a loaded result lacks. Pass problem=.")
    return problem or result.problem  # type: ignore[return-value]


def run_on_grid(ax: Any, problem: Problem, x: Array) -> tuple[Array, tuple[str, ...]]:
    """The responses at rows of x, for contours. The figure says what they cost."""
    with start_run(problem, "contours", RunOptions()) as evaluator:
        values = evaluator(np.asarray(x), tolerant=True)
    note = f"contours: {evaluator.ledger.n_evals:,} extra evaluations"
    ax.set_title(note, loc="right", fontsize="x-small", color=GREY)
    return values, evaluator.responses
