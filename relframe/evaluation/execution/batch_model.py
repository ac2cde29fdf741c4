"""What the runner asks of a model that is given a whole batch at once."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

from ...arrays import Array
from ...model.problem import Problem


@runtime_checkable
class BatchModel(Protocol):
    """A model that is run elsewhere, and so must hear of every point that is wanted together.

    It keeps its own record, so a journal takes note of its runs but never replays them.
    """

    def run_batch(self, problem: Problem, rows: Array) -> Sequence[Any]:
        """For each row of `problem.arguments`, what a model returns, or else an exception.

        It raises `RunsPending` if any row has no answer yet.
        """

    def kept_seed(self, given: int | None) -> int:
        """The seed for this run, so that each run of the driver asks for the same points."""
