"""What the runner asks of a model that is given a whole batch at once."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

from ...arrays import Array


@runtime_checkable
class BatchModel(Protocol):
    """A model that is run elsewhere, and so must hear of every point that is wanted together."""

    def run_batch(self, names: tuple[str, ...], rows: Array) -> Sequence[Any]:
        """For each row, what a model would return for it, or an exception if its run failed.

        It raises `RunsPending` if any row has no answer yet.
        """

    def kept_seed(self, given: int | None) -> int:
        """The seed for this run, so that each run of the driver asks for the same points."""
