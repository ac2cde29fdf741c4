"""Getting the responses at some points: from the journal, or else from the model."""

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array
from ...errors import InputError, ModelError, ModelOutputError, RunsPending
from ...model.problem import Problem
from ..budget import Budget
from ..calls import ModelCall, Outcome
from ..journal.database import Journal
from ..progress import Progress
from .batch_model import BatchModel
from .engines import InProcess

# Kinds of journal entry. A check must not be answered by the run that it checks.
RUN, CHECK = b"r", b"c"
MOST_CALLS_AT_ONCE = 4096


@dataclass
class Batch:
    """The responses at a batch of points, filled in as they come."""

    rows: Array
    keys: list[bytes]
    finished: Array  # for each row; some stay False if time runs out
    values: Array | None = None
    failures: dict[int, Outcome] = field(default_factory=dict)
    n_replayed: int = 0
    n_wasted: int = 0  # points of vectorised calls that failed whole, and were run again singly


class Runner:
    """Runs the model through an engine, and writes each outcome to the journal as it arrives."""

    def __init__(
        self,
        problem: Problem,
        engine: InProcess,
        journal: Journal | None,
        budget: Budget,
        progress: Progress,
    ) -> None:
        self.responses: tuple[str, ...] = ()  # known once a run has succeeded
        self.journal = journal
        self._problem, self._engine, self._progress = problem, engine, progress
        self._budget = budget
        model = problem.limit_state
        self._batch_model = model if isinstance(model, BatchModel) else None
        self._call = ModelCall(problem.arguments, problem.vectorized, problem.layout)

    @property
    def width(self) -> int:
        """How many calls run at once."""
        return self._engine.width

    def run(self, rows: Array, tolerant: bool, room: float, kind: bytes = RUN) -> Batch:
        """The responses at rows of the model's arguments. `room` is the spare budget."""
        keys = self.journal.keys(rows, kind) if self.journal else []
        batch = Batch(rows, keys, np.zeros(len(rows), bool))
        strict = self._problem.on_error == "raise" and not tolerant
        missing = self._replay(batch, strict) if self.journal else None
        if self._batch_model is not None:
            self._run_together(self._batch_model, batch)
            missing = []
        elif self._problem.vectorized:
            missing = self._run_in_blocks(batch, missing, room)
        singles = range(len(rows)) if missing is None else missing
        for first in range(0, len(singles), MOST_CALLS_AT_ONCE):
            self._run_singly(batch, singles[first : first + MOST_CALLS_AT_ONCE], strict)
        if batch.failures and self._problem.on_error == "raise" and (strict or not self.responses):
            row = min(batch.failures)
            raise self.model_error(rows[row], batch.failures[row]) from batch.failures[row].error
        if batch.values is None:
            batch.values = np.full((len(rows), len(self.responses) or 1), np.nan)
        return batch

    def model_error(self, row: Array, failure: Outcome) -> ModelError:
        point = dict(zip(self._problem.arguments, row.tolist(), strict=True))
        shown = [f"{name}={value:.10g}" for name, value in list(point.items())[:20]]
        where = ", ".join(shown + ["..."] * (len(point) > 20))
        message = f"The model failed at {where}: {failure.describe_error()}"
        if self._problem.vectorized and isinstance(failure.error, TypeError):
            message += ". With vectorized=True it gets arrays: use numpy's functions, not math's."
        return ModelError(message, point)

    def _replay(self, batch: Batch, strict: bool) -> list[int]:
        assert self.journal is not None
        found, missing = self.journal.find(batch.keys), []
        for row, key in enumerate(batch.keys):
            # A failure that would end the run is tried again: its cause may have been mended
            if key not in found or (found[key].error and (strict or not self._may_tolerate)):
                missing.append(row)
            else:
                self._store(batch, [row], found[key])
        batch.n_replayed = len(batch.rows) - len(missing)
        self._progress.advance(batch.n_replayed)
        return missing

    @property
    def _may_tolerate(self) -> bool:
        return bool(self.responses) or self._problem.on_error == "invalid"

    def _run_together(self, model: BatchModel, batch: Batch) -> None:
        rows = np.flatnonzero(~batch.finished)
        outputs = model.run_batch(self._problem.arguments, batch.rows[rows]) if len(rows) else []
        for row, output in zip(rows.tolist(), outputs, strict=True):
            failed = isinstance(output, Exception)
            outcome = Outcome(error=output) if failed else self._call.read(output, 1)
            self._finish(batch, slice(row, row + 1), outcome)

    def _run_in_blocks(self, batch: Batch, missing: list[int] | None, room: float) -> list[int]:
        """Run a vectorised model. Returns the rows of any block that raised, to be run singly."""
        count = len(batch.rows) if missing is None else len(missing)
        if count < 2:
            return list(range(count)) if missing is None else missing
        if missing is None and self._engine.width == 1:
            blocks: list = [slice(None)]
        else:
            rows = np.arange(count) if missing is None else np.array(missing)
            blocks = np.array_split(rows, min(self._engine.width, count // 2))
        calls = [self._call.arguments_for(batch.rows[block]) for block in blocks]
        spoilt, cause = [], None
        for index, output, error in self._engine.run(calls, lambda: False):
            if error is None:
                self._finish(
                    batch, blocks[index], self._call.read(output, len(batch.rows[blocks[index]]))
                )
            else:
                spoilt += np.arange(len(batch.rows))[blocks[index]].tolist()
                cause = error
        if cause is None:
            return []
        if isinstance(cause, InputError | RunsPending):
            raise cause
        if len(spoilt) > room:
            raise ModelError(
                f"The model failed on a batch of {len(spoilt)}, and max_evals leaves no room "
                f"to find the point: {cause!r}"
            ) from cause
        batch.n_wasted = len(spoilt)
        self._run_singly(batch, sorted(spoilt), strict=False)
        if not batch.failures and batch.finished.all():
            raise ModelOutputError(
                f"With vectorized=True the limit state must take arrays, but on a batch it raised "
                f"{cause!r}. Use NumPy functions in it, or set vectorized=False."
            ) from cause
        return []

    def _run_singly(self, batch: Batch, rows: range | list[int], strict: bool) -> None:
        calls = [self._call.arguments_for(batch.rows[row : row + 1]) for row in rows]
        # Calls that are under way when one fails still finish, and reach the journal
        for index, output, error in self._engine.run(
            calls, lambda: (strict and bool(batch.failures)) or self._budget.is_out_of_time()
        ):
            if isinstance(error, InputError | RunsPending):
                raise error
            outcome = self._call.read(output, 1) if error is None else Outcome(error=error)
            self._finish(batch, slice(rows[index], rows[index] + 1), outcome)

    def _finish(self, batch: Batch, where: slice | Array, outcome: Outcome) -> None:
        if self.journal:
            keys = batch.keys[where] if isinstance(where, slice) else [batch.keys[k] for k in where]
            self.journal.record(keys, outcome)
        self._progress.advance(1 if outcome.values is None else len(outcome.values))
        self._store(batch, where, outcome)

    def _store(self, batch: Batch, where: slice | Array | list[int], outcome: Outcome) -> None:
        batch.finished[where] = True
        if outcome.values is None:
            batch.failures[where.start if isinstance(where, slice) else int(where[0])] = outcome
            return
        values = outcome.values
        if outcome.responses != self.responses:
            if len(outcome.responses) == 1 and np.isnan(values).all():
                return  # a bare NaN stands for all responses
            self.responses = self.responses or outcome.responses
            if set(outcome.responses) != set(self.responses):
                raise ModelOutputError(
                    f"The limit state must return the same responses every time, but it gave "
                    f"{list(self.responses)} and then {list(outcome.responses)}."
                )
            values = values[:, [outcome.responses.index(name) for name in self.responses]]
        if len(values) == len(batch.rows):
            batch.values = values
            return
        if batch.values is None:
            batch.values = np.full((len(batch.rows), len(self.responses)), np.nan)
        batch.values[where] = values
