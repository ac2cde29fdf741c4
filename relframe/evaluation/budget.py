"""The limits on a run: `max_evals` and `max_time`."""

import contextlib
import math
import time
from collections.abc import Iterator

from ..errors import BudgetExhausted


class Budget:
    """How many evaluations and seconds a run may take. The clock starts when it is made."""

    def __init__(self, max_evals: int | None = None, max_time: float | None = None) -> None:
        self.max_evals, self.max_time = max_evals, max_time
        self._last_eval = math.inf if max_evals is None else max_evals
        self._deadline = math.inf if max_time is None else time.monotonic() + max_time

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0)

    def is_out_of_time(self) -> bool:
        return time.monotonic() >= self._deadline

    def evaluations_left(self, spent: int) -> float:
        return 0 if self.is_out_of_time() else max(self._last_eval - spent, 0)

    @contextlib.contextmanager
    def keeping_back(self, evaluations: float, share_of_time: float) -> Iterator[None]:
        before = self._last_eval, self._deadline
        if math.isfinite(evaluations):
            self._last_eval -= int(evaluations)
        if self.max_time is not None:
            self._deadline -= share_of_time * self.seconds_left
        try:
            yield
        finally:
            self._last_eval, self._deadline = before

    @property
    def binding(self) -> str:
        """The option that ends the run, or would: the one to raise."""
        only_time = self.max_evals is None and self.max_time is not None
        return "max_time" if only_time or self.is_out_of_time() else "max_evals"

    def exhausted(self) -> BudgetExhausted:
        if self.binding == "max_time":
            limit = f"max_time={self.max_time:g} seconds"
        else:
            limit = f"max_evals={self.max_evals:,} evaluations"
        return BudgetExhausted(f"The budget of {limit} ran out. Raise it.")
