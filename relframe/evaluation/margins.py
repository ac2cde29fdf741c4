"""The cheap limit state of a problem that has a solver: from the solver's outputs to responses."""

import contextlib
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..errors import InputError, ModelError, ModelOutputError, first_few, unknown_name
from ..model.evidence import Likelihood
from ..model.layout import Layout
from ..model.problem import Problem
from ..model.variables import arguments_of
from .calls import ModelCall, Outcome

FEWEST_IN_A_BATCH = 8  # fewer points are not worth the calls that check a batch


class Margins:
    """Calls the limit state on rows of the solver's outputs, and of the variables in `columns`.

    It passes whole batches for as long as they give what single points do. Where an output that it
    takes is NaN, so are all the responses, since a comparison with NaN could pass for safety.

    Attributes
    ----------
    responses
        Their names, known once the limit state has given a value. An output that is evidence is
        among them.
    taken
        Which of the solver's outputs these depend on.
    n_invalid, first_error
        The points at which the solver worked and the limit state did not, and the first cause.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._takes_batches = problem, True
        column = {name: i for i, name in enumerate(problem.variables)}
        self.columns = [column[name] for name in problem.limit_state_arguments]
        self.responses: tuple[str, ...] = ()
        self.taken: list[int] = []
        self.n_invalid, self.first_error = 0, ""
        self._failure: tuple[Array, Exception] | None = None
        self._own: tuple[str, ...] = ()  # the responses that the limit state itself returns
        self._outputs: tuple[str, ...] = ()

    def bind(self, outputs: tuple[str, ...]) -> None:
        """Match the limit state's arguments to the names of the solver's outputs."""
        if self._outputs or not outputs:
            return
        problem, layout = self._problem, _layout_of(outputs)
        names = list(dict.fromkeys(map(layout.owner, outputs)))
        if shared := [name for name in names if name in problem.declared]:
            raise InputError(f"{shared[0]!r} is both a variable and an output. Rename one.")
        known = [*names, *problem.declared]
        for name in set(problem.outputs_asked) - set(known):
            raise unknown_name("output or variable in the arguments of limit_state:", name, known)
        given = set(arguments_of(problem.limit_state, known, "limit_state"))
        passed = layout.columns(name for name in names if name in given)
        observed = [n for n in outputs if any(piece.takes_response(n) for piece in problem.given)]
        place = {name: i for i, name in enumerate(outputs)}
        self._outputs, self.taken = outputs, [place[n] for n in dict.fromkeys([*passed, *observed])]
        self._n_passed = len(passed)
        self._observed = {name: self.taken.index(place[name]) for name in observed}
        self._arguments = (*passed, *problem.limit_state_arguments)
        arrays = {
            name: len(parts) for name, parts in (layout.arrays | problem.layout.arrays).items()
        }
        self._alone = ModelCall(self._arguments, False, Layout(arrays, problem.layout.whole))
        self._together = ModelCall(self._arguments, True, Layout(arrays, problem.layout.whole))

    def of_runs(self, x: Array, outputs: Array, tolerant: bool) -> Array:
        """At rows of all the variables and all the outputs. A failure is counted, or raised."""
        if not self._outputs:  # no run has worked
            return np.full((len(x), 1), np.nan)
        self._failure, outputs = None, outputs[:, self.taken]
        values = self(x[:, self.columns], outputs)
        self.n_invalid += int((np.isnan(values).any(axis=1) & ~np.isnan(outputs).any(axis=1)).sum())
        if self._failure is not None:
            row, cause = self._failure
            point = dict(zip(self._arguments, row.tolist(), strict=True))
            where = first_few([f"{name}={value:.10g}" for name, value in point.items()], 20)
            text = f"The limit state crashed at {where}: {Outcome(error=cause).describe_error()}"
            if self._problem.on_error == "raise" and not (tolerant and self.responses):
                raise ModelError(text, point) from cause
            self.first_error = self.first_error or text
        return values

    def __call__(self, variables: Array, outputs: Array) -> Array:
        """At rows of the variables in `columns` and of the outputs in `taken`."""
        valid = np.flatnonzero(~np.isnan(outputs).any(axis=1))
        rows = np.hstack([outputs[valid, : self._n_passed], variables[valid]])
        with np.errstate(all="ignore"):
            own = self._at(rows)
        if self._own and not self.responses:
            self.responses = self._named(own, outputs[valid])
        values = np.full((len(outputs), len(self.responses) or 1), np.nan)
        if self.responses:
            values[valid] = np.hstack([own, outputs[valid][:, list(self._observed.values())]])
        return values

    def _named(self, own: Array, outputs: Array) -> tuple[str, ...]:
        """Where a response and an output share a name, `Measured` means the output, and
        `Survived` the response."""
        measured = [piece for piece in self._problem.given if isinstance(piece, Likelihood)]
        names = list(self._own)
        for k, name in enumerate(self._own):
            if name not in self._observed:
                continue
            is_passed_on = np.array_equal(own[:, k], outputs[:, self._observed[name]])
            if is_passed_on or not any(piece.takes_response(name) for piece in measured):
                del self._observed[name]
            else:
                names[k] = f"margin of {name}"
        return *names, *self._observed

    def _at(self, rows: Array) -> Array:
        if self._takes_batches and len(rows) >= FEWEST_IN_A_BATCH:
            if (values := self._batch(rows)) is not None:
                return values
            self._takes_batches = False
        singles = [self._single(row) for row in rows]
        values = np.empty((len(rows), len(self._own) or 1))
        for k, single in enumerate(singles):
            values[k] = single
        return values

    def _single(self, row: Array) -> Array | float:
        try:
            returned = self._problem.limit_state(**self._alone.arguments_for(row[None]))
        except Exception as error:
            self._failure = self._failure or (row, error)
            return np.nan
        outcome = self._alone.read(returned, 1)
        if outcome.has_failed:
            return np.nan
        assert outcome.values is not None
        self._own = self._own or outcome.responses
        if outcome.responses == self._own:
            return outcome.values[0]
        if set(outcome.responses) != set(self._own):
            raise ModelOutputError(
                "The limit state must return the same responses every time, but it gave "
                f"{first_few(self._own)} and then {first_few(outcome.responses)}."
            )
        return outcome.values[0, [outcome.responses.index(name) for name in self._own]]

    def _batch(self, rows: Array) -> Array | None:
        """None if the limit state cannot take arrays, or mixes the points of a batch."""
        outcome = Outcome()
        with contextlib.suppress(Exception):  # however it objects to arrays
            returned = self._problem.limit_state(**self._together.arguments_for(rows))
            outcome = self._together.read(returned, len(rows))
        if (values := outcome.values) is None:
            return None
        size = np.median(np.nan_to_num(np.abs(values[:64]), posinf=0), axis=0)
        for k in np.argsort(values.min(axis=1))[[0, len(rows) // 2, -1]]:
            alone = self._single(rows[k])
            if outcome.responses != self._own:
                return None
            if not np.allclose(values[k], alone, rtol=1e-9, atol=1e-9 * size, equal_nan=True):
                return None
        return values


def _layout_of(outputs: Sequence[str]) -> Layout:
    """Outputs such as `force[0]` and `force[1]` reach the limit state as one array."""
    lengths, names = Counter(n.rpartition("[")[0] for n in outputs if "[" in n), set(outputs)
    arrays = Layout(lengths).arrays
    return Layout({name: len(parts) for name, parts in arrays.items() if names >= set(parts)})
