"""How many runs active learning may make: in one round, and in all."""

import math

from ...evaluation.evaluator import Evaluator
from .surrogate import MOST_POINTS


def most_runs(evaluator: Evaluator, n_variables: int, for_each: int = 15) -> int:
    """The runs after which kriging is judged unable to cope. A budget lifts the limit."""
    return MOST_POINTS if evaluator.has_budget else 150 + for_each * n_variables


def round_size(evaluator: Evaluator, n_runs: int, growth: float, batch: int) -> int:
    """Whole batches that add the share `growth` to the runs, or what is left of the budget."""
    size = whole_batches(max(int(growth * n_runs), 1), batch)
    return int(max(min(size, evaluator.remaining), 1))


def whole_batches(size: int, batch: int) -> int:
    return batch * math.ceil(size / batch)
