"""The one way in which a figure runs the model: on a grid, when contours are asked for."""

from typing import Any

from .. import checks
from ..arrays import Array
from ..errors import InputError
from ..model.problem import Problem
from ..results.record import Record
from .style import GREY


def grid_size(contours: bool | int, default: int) -> int:
    size = default if contours is True else checks.count("contours", contours)
    if size < 2:
        raise InputError("contours must be True, or at least 2 grid points on each axis.")
    return size


def problem_of(result: Record, problem: Problem | None) -> Problem:
    if (known := problem or result.problem) is None:
        raise InputError("Contours need the model, which a loaded result lacks. Pass problem=.")
    return known


def run_on_grid(
    ax: Any, problem: Problem, x: Array, response: str | None = None
) -> tuple[Array, tuple[str, ...], Array | None]:
    """The responses at rows of x, their names, and g. The figure says what they cost."""
    from ..dispatch.contours import responses_at  # no other figure loads the analysis code

    note = f"contours: {len(x):,} extra evaluations"
    ax.set_title(note, loc="right", fontsize="x-small", color=GREY)
    return responses_at(problem, x, response)
