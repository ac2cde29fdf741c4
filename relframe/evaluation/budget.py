"""What an analysis may spend, by `max_evals` and `max_time`, and what it has spent."""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import BudgetExhausted
from ..results.history import History

MOST_POINTS_KEPT = 10_000
MOST_NUMBERS_KEPT = 1_000_000


class Budget:
    """How many evaluations and seconds an analysis may take. The clock starts when it is made."""

    def __init__(self, max_evals: int | None = None, max_time: float | None = None) -> None:
        self.max_evals, self.max_time = max_evals, max_time
        self.seconds_a_point: float | None = None  # in the latest batch, with every worker busy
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


@dataclass
class Cost:
    """What one piece of work cost: a whole analysis, or one level of a sweep."""

    n_evals: int = 0
    n_invalid: int = 0
    n_replayed: int = 0
    n_earlier: int = 0
    n_gradients: int = 0
    first_error: str = ""
    _batches: list[tuple[Array, Array, Array]] = field(default_factory=list)

    def add(self, u: Array, x: Array, values: Array, n_invalid: int) -> None:
        numbers_a_point = u.shape[1] + x.shape[1] + values.shape[1]
        room = min(MOST_POINTS_KEPT, MOST_NUMBERS_KEPT // numbers_a_point) - self.n_evals
        if room > 0:
            self._batches.append((u[:room].copy(), x[:room].copy(), values[:room].copy()))
        self.n_evals += len(x)
        self.n_invalid += n_invalid

    def counts(self) -> dict[str, Any]:
        """The counts, under the names that a result gives them."""
        return {name: value for name, value in vars(self).items() if name.startswith("n_")}

    def history(self, responses: tuple[str, ...]) -> History:
        if not self._batches:
            nothing = np.empty((0, 0))
            return History(u=nothing, x=nothing, g=nothing, responses=responses)
        u, x, values = zip(*self._batches, strict=True)
        # Runs that failed before the responses were known have a single NaN
        g = [v if v.shape[1] >= len(responses) else v.repeat(len(responses), 1) for v in values]
        return History(u=_stack(u), x=_stack(x), g=_stack(g), responses=responses)


def _stack(batches: tuple[Array, ...] | list[Array]) -> Array:
    return batches[0] if len(batches) == 1 else np.concatenate(batches)
