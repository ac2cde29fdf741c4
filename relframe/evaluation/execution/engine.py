"""What runs calls of the model, and the plainest way: here, one after another."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from ...arrays import Array
from ...model.problem import Problem

Arguments = dict[str, Any]


class Finished(NamedTuple):
    """Which call has finished, its output or its exception, and how long it took."""

    call: int
    output: Any
    error: Exception | None
    seconds: float | None


class Engine:
    """Runs the calls in this process. Its subclasses run them elsewhere."""

    def __init__(self, model: Callable[..., Any]) -> None:
        self._model = model

    @property
    def width(self) -> int:
        """How many calls run at once."""
        return 1

    def run(
        self, count: int, arguments: Callable[[int], Arguments], stopping: Callable[[], bool]
    ) -> Iterator[Finished]:
        """Each of `count` calls as it finishes. Once `stopping()`, no more are started."""
        for call in range(count):
            if stopping():
                return
            given, started = arguments(call), time.perf_counter()
            try:
                output = self._model(**given)
            except Exception as error:
                yield Finished(call, None, error, time.perf_counter() - started)
            else:
                yield Finished(call, output, None, time.perf_counter() - started)

    def close(self, interrupted: bool) -> None:
        """Release what was started. After an interruption, nothing may be left running."""
        if interrupted and hasattr(self._model, "stop_solvers"):
            self._model.stop_solvers()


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
