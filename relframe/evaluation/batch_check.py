"""The check that a vectorised model gives each point the value that it would give it alone."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ModelOutputError
from ..model.problem import Problem
from .calls import ACROSS_POINTS

# Names in a model's code that act across an axis, which may be that of the runs by mistake
_ACROSS_AN_AXIS = frozenset(
    {"min", "max", "amin", "amax", "nanmin", "nanmax", "ptp", "any", "all", "argmin", "argmax"}
    | {"sum", "cumsum", "prod", "dot", "norm", "mean", "average", "median", "std", "var"}
    | {"nansum", "nanmean", "cumprod", "reduce", "accumulate", "percentile", "quantile", "einsum"}
    | {"sort", "sorted", "argsort", "partition", "roll", "flip", "diff", "gradient", "convolve"}
    | {"trapezoid", "ravel", "flatten", "reshape", "T", "transpose", "column_stack", "stack"}
)
# Points within this much of each other in u are difference points, which show little mixing.
# With more, real samples would be checked over and over; with less, one weak check would settle it.
ALIKE = 0.05
MOST_CHECKS = 3  # of such batches
# How far a point may differ when alone, as shares of the batch's spread and of g's size. With less,
# the other order in which NumPy sums a batch would be refused; with more, mixing would pass.
OF_SPREAD, OF_SIZE = 1e-4, 1e-9


class BatchCheck:
    """Runs a point of the first batches again, if the model's code might mix their points."""

    def __init__(self, problem: Problem) -> None:
        self.due = MOST_CHECKS if problem.vectorized and may_mix_points(problem.limit_state) else 0
        self._largest = np.zeros(1)  # the size of each response so far

    def observe(
        self, u: Array, values: Array, run_alone: Callable[[int], Array], spare: float
    ) -> None:
        """Check a batch that has run, by running at most `spare` of its rows alone."""
        sizes = np.nan_to_num(np.abs(values), posinf=0).max(axis=0, initial=0)
        self._largest = np.maximum(self._largest, sizes)
        if len(values) < 2:
            return
        # From the middle, since a batch's least or greatest value would survive a stray min or max
        rows = np.roll(np.argsort(values[:, 0]), -(len(values) // 2))
        alike = np.all(np.ptp(u, axis=0) < ALIKE) or np.isnan(u).all()
        due, self.due = self.due, 0  # the runs below are not themselves checked
        for k in rows[: int(min(2 if alike else 1, spare))]:
            self._compare(values, k, run_alone(k))
        self.due = due - 1 if alike else 0

    def _compare(self, values: Array, k: int, alone: Array) -> None:
        with np.errstate(invalid="ignore"):
            spread = np.nan_to_num(np.abs(values - values[k]), posinf=0).max(axis=0)
            mixed = np.abs(alone - values[k]) > OF_SPREAD * spread + OF_SIZE * self._largest
        if mixed.any():
            raise ModelOutputError(
                f"With vectorized=True a point's value must not depend on its batch, but one "
                f"gave {values[k][mixed][0]:.10g} in a batch and {alone[mixed][0]:.10g} alone. "
                f"{ACROSS_POINTS}"
            )


def may_mix_points(function: Any, depth: int = 3) -> bool:
    """Whether a function, or one that it calls, names an operation that could span a batch."""
    function = inspect.unwrap(getattr(function, "func", function))
    if not hasattr(function, "__code__"):
        function = type(function).__call__ if callable(function) else None
    code = getattr(function, "__code__", None)
    if code is None:
        return False
    names = {n for c in (code, *code.co_consts) if inspect.iscode(c) for n in c.co_names}
    if names & _ACROSS_AN_AXIS:
        return True
    callees = [function.__globals__.get(name) for name in names]
    callees += inspect.getclosurevars(function).nonlocals.values()
    return depth > 0 and any(may_mix_points(f, depth - 1) for f in callees if inspect.isfunction(f))
