"""The count and the record of model evaluations."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..results.history import History

MOST_POINTS_KEPT = 10_000
MOST_NUMBERS_KEPT = 1_000_000


@dataclass
class Cost:
    """What one piece of work cost: a whole run, or one level of a sweep."""

    n_evals: int = 0
    n_invalid: int = 0
    n_replayed: int = 0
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
