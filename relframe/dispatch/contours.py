"""Runs of the model that belong to no analysis, for pictures that ask for contours."""

import numpy as np

from ..arrays import Array
from ..evaluation.lifecycle import RunOptions, start_run
from ..evaluation.limit_state import LimitState
from ..model.problem import Problem


def responses_at(
    problem: Problem, x: Array, response: str | None = None
) -> tuple[Array, tuple[str, ...], Array | None]:
    """The responses at rows of x, their names, and g if anything joins them into one."""
    with start_run(problem, "contours", RunOptions()) as evaluator:
        values = evaluator(np.asarray(x), tolerant=True)
    g, names = LimitState(evaluator, response), evaluator.responses
    if not names or (len(g.component_names) > 1 and g.system is None):
        return values, names, None
    return values, names, g.join(g.components_of(values))
