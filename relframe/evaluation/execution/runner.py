"""Getting the responses at some points: from the journal, or else from the model."""

import subprocess
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import InputError, ModelError, ModelOutputError, RunKilled, RunsPending, was_killed
from ...model.problem import Problem
from ...wording import first_few
from ..budget import Budget
from ..calls import ModelCall, Outcome
from ..journal.database import Journal
from ..journal.schema import RUN
from ..progress import Progress
from .batch_model import BatchModel
from .engine import Engine

Rows = slice | Array  # some rows of a batch; a slice where it can be, since that copies nothing


class Batch:
    """The responses at rows of the model's arguments, filled in as they come."""

    def __init__(self, rows: Array, kind: bytes = RUN) -> None:
        self.rows, self.kind = rows, kind
        self.finished = np.zeros(len(rows), bool)  # some stay False if time runs out
        self.values: Array | None = None
        self.failures: dict[int, Outcome] = {}
        self.n_replayed = 0
        self.n_wasted = 0  # points of vectorised calls that failed whole, and were run again singly

    def unfinished(self) -> Array:
        return np.flatnonzero(~self.finished)


class Runner:
    """Runs the model through an engine, and writes each outcome to the journal as it arrives."""

    def __init__(
        self,
        problem: Problem,
        engine: Engine,
        journal: Journal | None,
        budget: Budget,
        progress: Progress,
    ) -> None:
        self.responses: tuple[str, ...] = ()  # known once a run has succeeded
        self.journal = journal
        self._problem, self._engine = problem, engine
        self._budget, self._progress = budget, progress
        model = problem.limit_state
        self._batch_model = model if isinstance(model, BatchModel) else None
        self._call = ModelCall(problem.arguments, problem.vectorized, problem.layout)

    @property
    def width(self) -> int:
        """How many calls run at once."""
        return self._engine.width

    def run(self, batch: Batch, tolerant: bool, room: float) -> Array:
        """Fill in a batch, and return its values. `room` is the spare budget."""
        rows = batch.rows
        strict = self._problem.on_error == "raise" and not tolerant
        if self._batch_model is not None:
            self._run_together(batch, self._batch_model)
        else:
            if self.journal is not None:
                self._replay(batch, self.journal, strict)
            if self._problem.vectorized and len(rows) - batch.n_replayed > 1:
                self._run_in_blocks(batch, room)
            else:
                self._run_singly(batch, strict)
        if batch.failures and self._problem.on_error == "raise" and (strict or not self.responses):
            row = min(batch.failures)
            raise self.model_error(rows[row], batch.failures[row]) from batch.failures[row].error
        return self.values_of(batch)

    def run_one(self, row: Array) -> Outcome:
        values = self.run(Batch(row[None]), tolerant=False, room=0)
        return Outcome(self.responses, values)

    def values_of(self, batch: Batch) -> Array:
        if batch.values is None:
            return np.full((len(batch.rows), len(self.responses) or 1), np.nan)
        return batch.values

    def model_error(self, row: Array, failure: Outcome) -> ModelError:
        point = dict(zip(self._problem.arguments, row.tolist(), strict=True))
        where = first_few([f"{name}={value:.10g}" for name, value in point.items()], 20)
        what = "A run was lost" if _was_killed(failure.error) else "The model failed"
        message = f"{what} at {where}: {failure.describe_error()}"
        if self._problem.vectorized and isinstance(failure.error, TypeError):
            message += ". With vectorized=True it gets arrays: use numpy's functions, not math's."
        return ModelError(message, self._problem.layout.gather(point))

    def _replay(self, batch: Batch, journal: Journal, strict: bool) -> None:
        keys = journal.keys(batch.rows, batch.kind)
        found = journal.find(keys)
        for row, key in enumerate(keys):
            # A failure that would end the run is tried again: its cause may have been mended
            if key in found and not (found[key].error and (strict or not self._may_tolerate)):
                self._store(batch, slice(row, row + 1), found[key])
                batch.n_replayed += 1
        self._progress.advance(batch.n_replayed)

    @property
    def _may_tolerate(self) -> bool:
        return bool(self.responses) or self._problem.on_error == "invalid"

    def _run_together(self, batch: Batch, model: BatchModel) -> None:
        outputs = model.run_batch(self._problem, batch.rows) if len(batch.rows) else []
        for row, output in enumerate(outputs):
            failed = isinstance(output, Exception)
            outcome = Outcome(error=output) if failed else self._call.read(output, 1)
            self._finish(batch, slice(row, row + 1), outcome, None)

    def _run_in_blocks(self, batch: Batch, room: float) -> None:
        """Run a vectorised model. The rows of any block that raises are then run singly."""
        blocks: Sequence[Rows] = [slice(None)]
        if batch.n_replayed or self.width > 1:
            missing = batch.unfinished()
            blocks = np.array_split(missing, min(self.width, len(missing) // 2))
        cause = None
        for call, output, error, seconds in self._engine.run(
            len(blocks), lambda k: self._call.arguments_for(batch.rows[blocks[k]]), lambda: False
        ):
            if error is None:
                outcome = self._call.read(output, len(batch.finished[blocks[call]]))
                self._finish(batch, blocks[call], outcome, seconds)
            cause = cause if error is None else error
        if cause is not None:
            self._find_failures(batch, cause, room)

    def _find_failures(self, batch: Batch, cause: Exception, room: float) -> None:
        if isinstance(cause, InputError | RunsPending):
            raise cause
        batch.n_wasted, known = len(batch.unfinished()), len(batch.failures)
        if batch.n_wasted > room:
            raise ModelError(
                f"The model failed on a batch of {batch.n_wasted}, and max_evals leaves no room "
                f"to find the point: {cause!r}"
            ) from cause
        self._run_singly(batch, strict=False)
        if len(batch.failures) == known and batch.finished.all() and not _was_killed(cause):
            raise ModelOutputError(
                f"With vectorized=True the limit state must take arrays, but on a batch it raised "
                f"{cause!r}. Use NumPy functions in it, or set vectorized=False."
            ) from cause

    def _run_singly(self, batch: Batch, strict: bool) -> None:
        """Calls that are under way when one fails still finish, and reach the journal."""
        rows = [slice(row, row + 1) for row in batch.unfinished().tolist()]
        fault: Exception | None = None

        def stopping() -> bool:
            return bool(fault or (strict and batch.failures)) or self._budget.is_out_of_time()

        for call, output, error, seconds in self._engine.run(
            len(rows), lambda k: self._call.arguments_for(batch.rows[rows[k]]), stopping
        ):
            try:
                if isinstance(error, InputError | RunsPending):
                    raise error
                outcome = self._call.read(output, 1) if error is None else Outcome(error=error)
                self._finish(batch, rows[call], outcome, seconds)
            except (InputError, RunsPending) as caught:
                fault = fault or caught
        if fault:
            raise fault

    def _finish(self, batch: Batch, where: Rows, outcome: Outcome, seconds: float | None) -> None:
        self._store(batch, where, outcome)  # first, so that no journal keeps what this refuses
        if self.journal is not None and not _was_killed(outcome.error):
            self.journal.record(batch.rows[where], batch.kind, outcome, seconds)
        self._progress.advance(1 if outcome.values is None else len(outcome.values))

    def _store(self, batch: Batch, where: Rows, outcome: Outcome) -> None:
        batch.finished[where] = True
        if outcome.values is None:
            assert isinstance(where, slice)  # only a single run is known to have failed
            batch.failures[where.start] = outcome
            return
        values = outcome.values
        if outcome.responses != self.responses:
            if len(outcome.responses) == 1 and np.isnan(values).all():
                return  # a bare NaN stands for all responses
            self.responses = self.responses or outcome.responses
            values = values[:, self._columns_in(outcome.responses)]
        if len(values) == len(batch.rows):
            batch.values = values
            return
        if batch.values is None:
            batch.values = np.full((len(batch.rows), len(self.responses)), np.nan)
        batch.values[where] = values

    def _columns_in(self, responses: tuple[str, ...]) -> list[int]:
        column = {name: i for i, name in enumerate(responses)}
        if column.keys() != set(self.responses):
            raise ModelOutputError(
                f"The limit state must return the same responses every time, but it gave "
                f"{_listed(self.responses)} and then {_listed(responses)}."
            )
        return [column[name] for name in self.responses]


def _was_killed(error: Exception | None) -> bool:
    if isinstance(error, subprocess.CalledProcessError):  # from a model that runs its own solver
        return was_killed(error.returncode)
    return isinstance(error, RunKilled)


def _listed(names: tuple[str, ...]) -> str:
    return (
        str(list(names)) if len(names) <= 20 else f"{len(names):,}, from {names[0]} to {names[-1]}"
    )
