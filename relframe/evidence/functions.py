"""Evidence that is given as a function of the variables."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..evaluation.calls import ModelCall
from ..model.evidence import Evidence
from ..model.problem import Problem
from ..model.transform import Transform, tail_points


class EvidenceFunction:
    """A driver's function, from rows of x to rows of values. It is NaN where the function fails.

    Batches are passed whole if the function gives the same for them as for single points.

    Parameters
    ----------
    trial
        Typical rows of u, to find that out with. The function must work at the first.
    check_time
        Raises if there is no time for another call.
    """

    def __init__(
        self,
        piece: Evidence,
        problem: Problem,
        transform: Transform,
        trial: Array,
        check_time: Callable[[], None],
    ) -> None:
        assert callable(piece.quantity)
        self._piece, self._function, self._check_time = piece, piece.quantity, check_time
        self.arguments = problem.columns_taken_by(piece.quantity, f"the function of {piece!r}")
        column = {name: i for i, name in enumerate(problem.transform.names)}
        self._columns = [column[name] for name in self.arguments]
        self._alone = ModelCall(self.arguments, False, problem.layout)
        self._together = ModelCall(self.arguments, True, problem.layout)
        with np.errstate(all="ignore"):
            rows = transform.to_x(np.vstack([trial, tail_points(transform)]))
        self._width = len(self._checked_at(rows[:1, self._columns]))
        self._takes_batches = False
        singly, batch = self(rows), self._batch(rows[:, self._columns])
        size = np.nanmax(np.abs(singly[: len(trial)]))
        self._takes_batches = batch is not None and np.allclose(
            batch, singly, rtol=1e-9, atol=1e-9 * size, equal_nan=True
        )

    def __call__(self, x: Array) -> Array:
        rows = x[:, self._columns]
        values = self._batch(rows) if self._takes_batches else None
        if values is None:
            values = np.full((len(rows), self._width), np.nan)
            with np.errstate(all="ignore"):
                for i in range(len(rows)):
                    self._check_time()
                    values[i] = self._single(rows[i : i + 1])
        return values

    def _single(self, row: Array) -> Any:
        try:
            output = self._function(**self._alone.arguments_for(row))
        except (ArithmeticError, ValueError):  # the map asks far out in the tails
            return np.nan
        return np.nan if isinstance(output, complex) else output

    def _batch(self, rows: Array) -> Array | None:
        try:
            with np.errstate(all="ignore"):
                output = self._function(**self._together.arguments_for(rows))
                values = np.array(output, dtype=float, ndmin=2).T
        except Exception:  # however it objects to arrays
            return None
        return values if values.shape == (len(rows), self._width) else None

    def _checked_at(self, row: Array) -> Array:
        try:
            output = self._function(**self._alone.arguments_for(row))
        except Exception as error:
            raise InputError(
                f"{self._piece!r} failed at the variables' medians: {type(error).__name__}: {error}"
            ) from error
        values = np.atleast_1d(output)
        if values.dtype.kind == "b":
            raise InputError(
                f"{self._piece!r} returned True or False. Return a margin instead: a number that "
                "is positive if the structure survives."
            )
        if values.dtype.kind not in "fiu" or values.ndim > 1 or not np.isfinite(values).all():
            raise InputError(
                f"{self._piece!r} must return a number or a 1-D array of them, but at the "
                f"variables' medians it returned {str(output)[:60]}."
            )
        return values
