"""What a figure is drawn from: the checks on its arguments, and the values of g."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, unknown_name
from ..evaluation.lifecycle import RunOptions, start_run
from ..model.problem import Problem, join
from ..results.record import Record
from ..results.result import Result
from ..results.sweep import Sweep
from .style import GREY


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
    if (known := problem or result.problem) is None:
        raise InputError("Contours need the model, which a loaded result lacks. Pass problem=.")
    return known


def limit_state_of(result: Record, values: Array, responses: Sequence[str]) -> Array:
    """g as the result's analysis took it, from a column for each response of the model."""
    if (response := result.inputs.options.get("response")) in responses:
        return values[:, responses.index(response)]
    return join(values, result.inputs.system)


def run_on_grid(ax: Any, problem: Problem, x: Array) -> tuple[Array, tuple[str, ...]]:
    """The responses at rows of x, for contours. The figure says what they cost."""
    with start_run(problem, "contours", RunOptions()) as evaluator:
        values = evaluator(np.asarray(x), tolerant=True)
    note = f"contours: {evaluator.cost.n_evals:,} extra evaluations"
    ax.set_title(note, loc="right", fontsize="x-small", color=GREY)
    return values, evaluator.responses
