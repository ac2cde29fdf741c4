"""What a figure is drawn from, and the checks on its arguments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..errors import InputError, unknown_name
from ..model.problem import Problem
from ..results.record import Record
from ..results.result import Result
from ..results.sweep import Sweep
from .style import GREY, literal


def results_in(given: Result | Sweep) -> list[Result]:
    if not isinstance(given, Result | Sweep):
        raise InputError(
            f"This plot takes what analyze or sweep returns, not a {type(given).__name__}."
        )
    return [given] if isinstance(given, Result) else list(given)


def swept(given: Result | Sweep) -> tuple[str, list[tuple[float, Result]]]:
    """The label of what a sweep varies, and its results in order of their value of it."""
    results = results_in(given)
    label, values = "level", [result.level for result in results]
    if isinstance(given, Sweep) and given.over is not None and given.values is not None:
        label, values = literal(given.over), given.values.tolist()
    return label, sorted(zip(values, results, strict=True), key=lambda pair: pair[0])


def pick(names: Sequence[str], among: Sequence[str], counts: tuple[int, ...]) -> list[str]:
    chosen = [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in among:
            raise unknown_name("variable", name, among)
    if len(set(chosen)) != len(chosen) or len(chosen) not in counts:
        raise InputError(f"This plot takes {' or '.join(map(str, counts))} different variables.")
    return chosen


def margins_of(result: Result) -> Array:
    """g at each point of the history, as the analysis took it."""
    history = result.history
    if history.margin is not None:
        return history.margin
    # Files of format 1 hold only the responses, and know only these ways to join them
    if (response := result.inputs.options.get("response")) in history.responses:
        return history.g[:, history.responses.index(response)]
    join = np.max if result.inputs.system == "parallel" else np.min
    return join(history.g, axis=1)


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
    from ..dispatch.solving import responses_at  # no other figure loads the analysis code

    note = f"contours: {len(x):,} extra evaluations"
    ax.set_title(note, loc="right", fontsize="x-small", color=GREY)
    return responses_at(problem, x, response)
