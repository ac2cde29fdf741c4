"""What goes into one call of the user's model, and the reading of what comes out."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ModelError, ModelOutputError

SINGLE_RESPONSE = "g"
_REDUCTIONS = frozenset(
    {"min", "max", "amin", "amax", "nanmin", "nanmax", "ptp", "any", "all", "sort"}
    | {"sum", "cumsum", "prod", "dot", "norm", "mean", "average", "median", "std", "var"}
)


@dataclass(frozen=True)
class Outcome:
    """What one call gave: a row of responses for each point, or the exception that it raised."""

    responses: tuple[str, ...] = ()
    values: Array | None = None
    error: Exception | None = None

    def describe_error(self) -> str:
        if isinstance(self.error, ModelError):  # already in our own words
            return str(self.error)
        return f"{type(self.error).__name__}: {self.error}".encode(errors="replace").decode()


@dataclass(frozen=True)
class ModelCall:
    """One call is for one row of the model's arguments, or for any number if it is vectorised."""

    arguments: tuple[str, ...]
    vectorized: bool

    def arguments_for(self, rows: Array) -> dict[str, Any]:
        # Copied, since the model may alter them; by variable, which keeps the blocks in the cache
        inputs = [column.copy() for column in rows.T] if self.vectorized else rows[0].tolist()
        return dict(zip(self.arguments, inputs, strict=True))

    def read(self, output: Any, size: int) -> Outcome:
        if isinstance(output, float) and size == 1:
            return Outcome((SINGLE_RESPONSE,), np.array([[output]]))
        if not isinstance(output, Mapping):
            return Outcome((SINGLE_RESPONSE,), self._column(output, size, "")[:, None])
        if not output or not _all_are(output, str):
            raise ModelOutputError("The limit state's dict must hold responses named by text.")
        if size == 1 and _all_are(output.values(), float):
            return Outcome(tuple(output), np.array([list(output.values())]))
        columns = [self._column(v, size, f" for {name!r}") for name, v in output.items()]
        return Outcome(tuple(output), np.array(columns).T)

    def _column(self, output: Any, size: int, label: str) -> Array:
        try:
            values = np.asarray(output)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind == "b":
            raise ModelOutputError(
                f"The limit state returned True or False{label}. Return a margin instead: "
                "a number that is at most 0 at failure."
            )
        if values.dtype.kind not in "fiuc":
            raise ModelOutputError(
                f"The limit state returned {str(output)[:60]!r}{label} ({type(output).__name__}). "
                "It must return a number, or a dict of named numbers."
            )
        if values.size != size or (size > 1 and size not in values.shape):
            raise ModelOutputError(self._wrong_shape(values.shape, size, label))
        if values.dtype.kind == "c":  # Python's root of a negative number: an invalid run
            values = np.where(values.imag == 0, values.real, np.nan)
        if np.ma.isMaskedArray(output):
            values = np.where(np.ma.getmaskarray(output), np.nan, values)
        return values.astype(float).reshape(size)  # a copy: the model may reuse its array

    def _wrong_shape(self, shape: tuple[int, ...], size: int, label: str) -> str:
        if not self.vectorized:
            return (
                f"The limit state returned shape {shape}{label} for one point. Return one number, "
                "or a dict to give several responses."
            )
        return (
            f"With vectorized=True the limit state must return one value for each point, shape "
            f"({size},), but it returned shape {shape}{label}. {ACROSS_POINTS}"
        )


def _all_are(items: Iterable[Any], kind: type) -> bool:
    return all(issubclass(found, kind) for found in set(map(type, items)))  # quick for hundreds


ACROSS_POINTS = (
    "A reduction such as numpy.min([a, b]) collapses the whole batch: "
    "use numpy.minimum(a, b), or give axis=0."
)


def may_mix_points(function: Any, depth: int = 3) -> bool:
    """Whether a function, or one that it calls, names a reduction that could span a batch."""
    function = inspect.unwrap(getattr(function, "func", function))
    if not hasattr(function, "__code__"):
        function = type(function).__call__ if callable(function) else None
    code = getattr(function, "__code__", None)
    if code is None:
        return False
    names = {n for c in (code, *code.co_consts) if inspect.iscode(c) for n in c.co_names}
    if names & _REDUCTIONS:
        return True
    callees = [function.__globals__.get(name) for name in names]
    callees += inspect.getclosurevars(function).nonlocals.values()
    return depth > 0 and any(may_mix_points(f, depth - 1) for f in callees if inspect.isfunction(f))
