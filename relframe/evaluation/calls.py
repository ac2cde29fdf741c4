"""What goes into one call of the user's model or gradient, and the reading of what comes out."""

import functools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ModelError, ModelOutputError, unknown_name
from ..model.layout import SINGLE_RESPONSE, Layout, element
from ..model.problem import Problem
from ..threads import USERS_THREADS

MOST_RESPONSES = 100_000
ACROSS_POINTS = (
    "A reduction such as numpy.min([a, b]) collapses the whole batch: "
    "use numpy.minimum(a, b), or give axis=0."
)


@dataclass(frozen=True)
class Outcome:
    """What one call gave: a row of responses for each point, or the exception that it raised."""

    responses: tuple[str, ...] = ()
    values: Array | None = None
    error: Exception | None = None

    @property
    def has_failed(self) -> bool:
        """Whether it gave no number at all."""
        values = self.values
        return values is None or (math.isnan(values.flat[0]) and bool(np.isnan(values).all()))

    @property
    def is_invalid(self) -> bool:
        return self.values is None or bool(np.isnan(self.values).any())

    def describe_error(self) -> str:
        if isinstance(self.error, ModelError):  # already in our own words
            return str(self.error)
        return f"{type(self.error).__name__}: {self.error}".encode(errors="replace").decode()


class ModelCall:
    """One call is for one row of the model's arguments, or for any number if it is vectorised.

    Rows and responses are flat. The model's side has arrays, with the runs on their last axis.
    """

    def __init__(
        self, arguments: Sequence[str], vectorized: bool, layout: Layout | None = None
    ) -> None:
        self.vectorized = vectorized
        layout = layout or Layout({})
        self._places = layout.places(arguments)
        self._whole = layout.whole & self._places.keys()
        self._has_arrays = any(isinstance(place, slice) for place in self._places.values())
        self._lengths: dict[str, int] = {}  # of the outputs that have been arrays

    def arguments_for(self, rows: Array) -> dict[str, Any]:
        arguments = self._floats_for(rows)
        for name in self._whole:
            value = arguments[name]
            arguments[name] = value.astype(int) if np.ndim(value) else int(value)
        return arguments

    def _floats_for(self, rows: Array) -> dict[str, Any]:
        # Copied, since the model may alter them; by variable, which keeps the blocks in the cache
        if self.vectorized:
            return {name: rows.T[place].copy() for name, place in self._places.items()}
        if not self._has_arrays:
            return dict(zip(self._places, rows[0].tolist(), strict=True))
        return {
            name: rows[0, place].copy() if isinstance(place, slice) else float(rows[0, place])
            for name, place in self._places.items()
        }

    def read(self, output: Any, size: int) -> Outcome:
        if not isinstance(output, Mapping):
            output = {SINGLE_RESPONSE: output}
        elif not output or not _all_are(output, str):
            raise ModelOutputError("The limit state's dict must hold responses named by text.")
        if size == 1 and not self._lengths and _all_are(output.values(), float):  # the usual case
            return Outcome(tuple(output), np.array([list(output.values())]))
        blocks = {name: self._block(name, value, size) for name, value in output.items()}
        lengths = tuple((name, len(b) if b.ndim == 2 else None) for name, b in blocks.items())
        # A copy, since the model may reuse its arrays
        return Outcome(_response_names(lengths), np.vstack(list(blocks.values()), dtype=float).T)

    def _block(self, name: str, output: Any, size: int) -> Array:
        """One output: a value for each point, or a row of these for each element of an array."""
        label = "" if name == SINGLE_RESPONSE else f" for {name!r}"
        values = _numbers(output, label)
        length = self._length(values.shape, size, label)
        known = self._lengths.get(name)
        if known and length is None and np.isnan(values).all():  # one NaN stands for an array
            return np.full((known, size), np.nan)
        if known and length != known:
            raise ModelOutputError(
                f"The limit state returned an array of length {known}{label}, and then one of "
                f"length {length or 1}. An array's length must not change between runs."
            )
        if length is not None:
            self._lengths[name] = length
        return values.reshape(size if length is None else (length, size))

    def _length(self, shape: tuple[int, ...], size: int, label: str) -> int | None:
        """The length of an array of responses of this shape, or None if it is a single one."""
        if 0 in shape:
            raise ModelOutputError(f"The limit state returned an empty array{label}.")
        if math.prod(shape) == size and (size == 1 or size in shape):
            return None
        if len(shape) == 1 and size == 1 and not self.vectorized:
            return shape[0]
        if len(shape) == 2 and shape[1] == size:
            return shape[0]
        if not self.vectorized:
            raise ModelOutputError(
                f"The limit state returned shape {shape}{label} for one point. Return a number, "
                "a 1-D array, or a dict of these."
            )
        raise ModelOutputError(
            f"With vectorized=True the limit state must return one value for each point, shape "
            f"({size},), or a row of them for each response, but it returned shape {shape}{label}. "
            f"The runs are on the last axis. {ACROSS_POINTS}"
        )


def _numbers(output: Any, label: str) -> Array:
    """An output as real numbers, with NaN for those that are masked or complex."""
    try:
        masked = isinstance(output, list | tuple) and any(map(np.ma.isMaskedArray, output))
        output = np.ma.stack(output) if masked else output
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
            "It must return a number, a 1-D array, or a dict of these."
        )
    if values.dtype.kind == "c":  # Python's root of a negative number: an invalid run
        values = np.where(values.imag == 0, values.real, np.nan)
    if np.ma.isMaskedArray(output):
        values = np.where(np.ma.getmaskarray(output), np.nan, values)
    return values


@functools.lru_cache(maxsize=8)
def _response_names(lengths: tuple[tuple[str, int | None], ...]) -> tuple[str, ...]:
    count = sum(length or 1 for _, length in lengths)
    if count > MOST_RESPONSES:
        raise ModelOutputError(f"{count:,} responses are past the limit, {MOST_RESPONSES:,}.")
    names: list[str] = []
    for name, length in lengths:
        names += [name] if length is None else [element(name, i) for i in range(length)]
    for name, times in Counter(names).most_common(1):
        if times > 1:
            raise ModelOutputError(f"The limit state returns {name} alone and within an array.")
    return tuple(names)


def _all_are(items: Iterable[Any], kind: type) -> bool:
    return all(issubclass(found, kind) for found in set(map(type, items)))  # quick for hundreds


def read_gradient(problem: Problem, x: Array, responses: tuple[str, ...]) -> Array:
    """dg/dx at one point: a row for each response, and a column for each variable.

    A variable that is not random may be left out, and is then NaN.
    """
    assert problem.gradient is not None
    everything = dict(zip(problem.variables, x.tolist(), strict=True))
    point = {name: everything[name] for name in problem.gradient_arguments}
    call = ModelCall(problem.gradient_arguments, problem.vectorized, problem.layout)
    inputs = call.arguments_for(np.array([list(point.values())]))
    try:
        with USERS_THREADS:
            output = problem.gradient(**inputs)
    except Exception as error:
        shown = dict(list(point.items())[:20])
        raise ModelError(f"The gradient failed at {shown}: {error!r}", point) from error
    if not isinstance(output, Mapping):
        raise ModelOutputError(
            f"gradient must return a dict {{variable: derivative}}, not {output!r}."
        )
    if not all(isinstance(value, Mapping) for value in output.values()):
        output = {responses[0].partition("[")[0] if len(responses) > 1 else responses[0]: output}
    rows: dict[str, Array] = {}
    known = set(responses)
    for name, derivatives in output.items():
        names = [name] if name in known else _elements(name, known)
        rows.update(zip(names, _block(problem, derivatives, len(names)), strict=True))
    if set(rows) != known:
        raise _wrong_responses(known)
    return np.array([rows[name] for name in responses])


def _elements(name: str, responses: set[str]) -> list[str]:
    """The responses that make up an array."""
    names: list[str] = []
    while element(name, len(names)) in responses:
        names.append(element(name, len(names)))
    if not names:
        raise _wrong_responses(responses)
    return names


def _wrong_responses(responses: set[str]) -> ModelOutputError:
    return ModelOutputError(
        "gradient must return {variable: derivative}, or with several responses "
        f"{{response: {{variable: derivative}}}} for each of {sorted(responses)[:20]}."
    )


def _block(problem: Problem, derivatives: Mapping[str, Any], count: int) -> Array:
    """The rows of one output of the model, which holds `count` responses."""
    names = list(problem.variables)
    places = {name: i for i, name in enumerate(names)} | problem.layout.places(names)
    block = np.full((count, len(names)), np.nan)
    given = np.zeros(len(names), dtype=bool)
    for name, value in derivatives.items():
        if name not in places:
            raise unknown_name("variable in the gradient", name, problem.declared)
        block[:, places[name]] = _shaped(name, value, block[:, places[name]].shape)
        given[places[name]] = True
    taken = set(problem.arguments)
    for k in problem.transform.columns:
        if names[k] in taken and not given[k]:
            raise ModelOutputError(
                f"gradient gives no derivative for {names[k]!r}. If none, give 0."
            )
    block[:, [name not in taken for name in names]] = 0
    return block


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Derivatives with a row for each response and, for a list, a column for each element."""
    try:
        if np.iscomplexobj(value) or value is None:
            raise TypeError
        values: Array = np.ma.filled(np.ma.array(value, dtype=float), np.nan).squeeze()
    except (TypeError, ValueError):
        raise ModelOutputError(f"gradient must give real numbers for {name!r}.") from None
    wanted = tuple(length for length in shape if length > 1)
    if values.ndim and values.shape != wanted:
        raise ModelOutputError(
            f"gradient must give one real number for each variable and response: shape {wanted} "
            f"for {name!r}, with the responses first, not {values.shape}."
        )
    return values.reshape(shape) if values.ndim else values
