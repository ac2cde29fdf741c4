"""Getting the responses at some points: from the journal, or else from the model."""

import functools
import subprocess
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import (
    BudgetExhausted,
    InputError,
    ModelError,
    ModelOutputError,
    RunKilled,
    RunsPending,
    first_few,
    was_killed,
)
from ...model.problem import Problem
from ..budget import Budget
from ..calls import ModelCall, Outcome
from ..journal.journal import Journal
from ..journal.schema import RUN
from ..progress import Progress
from .engine import Arguments, BatchModel, Engine
from .outage import (
    ATTEMPTS,
    LAST_STREAK,
    URGENT_STREAK,
    Failure,
    PerhapsKilled,
    Streak,
    may_be_a_kill,
)

Rows = slice | Array  # some rows of a batch; a slice where it can be, since that copies nothing
_IN_DOUBT = "Crashed or killed, so a restart tries it once more. "  # journals hold these words


class Batch:
    """The responses at rows of the model's arguments, filled in as they come."""

    def __init__(self, rows: Array, kind: bytes = RUN, spare: float = 0) -> None:
        self.rows, self.kind = rows, kind
        self.spare = spare  # the evaluations that the budget allows besides these
        self.finished = np.zeros(len(rows), bool)  # some stay False if time runs out
        self.values: Array | None = None
        self.failures: dict[int, Outcome] = {}
        self.replayed = np.zeros(len(rows), bool)
        self.n_replayed = 0
        self.n_extra = 0  # controls, and the points of vectorised calls that failed whole
        self.n_in_streak = 0  # the leading rows, of which the streak has taken account

    @property
    def room(self) -> float:
        return self.spare - self.n_extra

    def has_failed(self, row: int) -> bool:
        return self.values is None or Outcome(values=self.values[row]).has_failed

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
        self._streak = Streak()
        self._outage: ModelError | None = None
        self._fatal: list[Failure] = []  # those of the latest error that was raised

    @property
    def width(self) -> int:
        """How many calls run at once."""
        return self._engine.width

    def run(self, batch: Batch, tolerant: bool) -> Array:
        """Fill in a batch, and return its values."""
        if self._outage:  # a search that backs away from errors cannot back away from this
            raise self._outage
        rows, n_earlier = batch.rows, self._streak.n_failures
        strict = self._problem.on_error == "raise" and not tolerant
        if self._batch_model is not None:
            self._run_together(batch, self._batch_model)
        else:
            if self.journal is not None:
                self._replay(batch, self.journal, strict)
            if self._problem.vectorized and len(rows) - batch.n_replayed > 1:
                self._run_in_blocks(batch)
            self._run_singly(batch, strict)
        if batch.failures and self._problem.on_error == "raise" and (strict or not self.responses):
            held = list(self._streak.held)
            self._fatal = held[max(len(held) - self._streak.n_failures + n_earlier, 0) :]
            row = min(batch.failures)
            raise self.model_error(rows[row], batch.failures[row]) from batch.failures[row].error
        return self.values_of(batch)

    def run_one(self, row: Array) -> Outcome:
        """A run that neither comes from the journal nor goes into it."""
        arguments = self._call.arguments_for(row[None])
        finished = list(self._engine.run(1, lambda _: arguments, self._budget.is_out_of_time))
        if not finished:
            raise self._budget.exhausted()
        return self._outcome_of(finished[0].output, finished[0].error)

    def conclude(self, batch: Batch) -> None:
        """Settle the failures with which an analysis ends. `batch` is empty, and takes the cost."""
        if self._outage:
            raise self._outage
        if self._streak.length < LAST_STREAK:
            if self._streak.control is not None:
                self._release(self._streak.n_failures)
        elif self._may_control(batch):
            self._control(batch)

    def record_fatal_failures(self) -> None:
        """Keep why the analysis stopped, for `relframe status`. A restart tries these again."""
        for failure in [] if self._outage else self._fatal:
            self._record(*failure)

    def values_of(self, batch: Batch) -> Array:
        if batch.values is None:
            return np.full((len(batch.rows), len(self.responses) or 1), np.nan)
        return batch.values

    def model_error(self, row: Array, failure: Outcome) -> ModelError:
        point = dict(zip(self._problem.arguments, row.tolist(), strict=True))
        where = first_few([f"{name}={value:.10g}" for name, value in point.items()], 20)
        what = "A run was lost" if _was_killed(failure.error) else "The model gave no answer"
        cause = "it returned NaN" if failure.error is None else failure.describe_error()
        message = f"{what} at {where}: {cause}"
        if self._problem.vectorized and isinstance(failure.error, TypeError):
            message += ". With vectorized=True it gets arrays: use numpy's functions, not math's."
        return ModelError(message, self._problem.layout.gather(point))

    def _replay(self, batch: Batch, journal: Journal, strict: bool) -> None:
        keys = journal.keys(batch.rows, batch.kind)
        found = journal.find(keys)
        for row, key in enumerate(keys):
            if key not in found or (journal.retry_failed and found[key].is_invalid):
                continue
            if str(found[key].error).startswith(_IN_DOUBT):
                continue
            # A failure that would end the run is tried again: its cause may have been mended
            if not (found[key].error and (strict or not self._may_tolerate)):
                self._store(batch, slice(row, row + 1), found[key])
                batch.replayed[row] = True
                batch.n_replayed += 1
        self._progress.advance(batch.n_replayed)

    @property
    def _may_tolerate(self) -> bool:
        return bool(self.responses) or self._problem.on_error != "raise"

    def _run_together(self, batch: Batch, model: BatchModel) -> None:
        outputs = model.run_batch(self._problem, batch.rows) if len(batch.rows) else []
        for row, output in enumerate(outputs):
            failed = isinstance(output, Exception)
            outcome = Outcome(error=output) if failed else self._call.read(output, 1)
            self._finish(batch, slice(row, row + 1), outcome, None)

    def _run_in_blocks(self, batch: Batch) -> None:
        """Run a vectorised model. The rows of any block that raises are then run singly."""
        blocks: Sequence[Rows] = [slice(None)]
        if batch.n_replayed or self.width > 1:
            missing = batch.unfinished()
            blocks = np.array_split(missing, min(self.width, len(missing) // 2))
        cause, n_earlier = None, self._streak.n_failures
        for call, output, error, seconds in self._engine.run(
            len(blocks),
            lambda k: self._call.arguments_for(batch.rows[blocks[k]]),
            self._budget.is_out_of_time,
        ):
            if error is None:
                outcome = self._call.read(output, len(batch.finished[blocks[call]]))
                self._finish(batch, blocks[call], outcome, seconds, n_earlier)
            cause = cause if error is None else error
        if cause is not None:
            self._find_failures(batch, cause)

    def _find_failures(self, batch: Batch, cause: Exception) -> None:
        if isinstance(cause, InputError | RunsPending):
            raise cause
        batch.n_extra, known = len(batch.unfinished()), len(batch.failures)
        if batch.room < 0:
            raise ModelError(
                f"The model crashed on a batch of {batch.n_extra}, and max_evals leaves no room "
                f"to find the point: {cause!r}"
            ) from cause
        self._run_singly(batch, strict=False)
        if len(batch.failures) == known and batch.finished.all() and not _was_killed(cause):
            raise ModelOutputError(
                f"With vectorized=True the limit state must take arrays, but on a batch it raised "
                f"{cause!r}. Use NumPy functions in it, or set vectorized=False."
            ) from cause

    def _run_singly(self, batch: Batch, strict: bool) -> None:
        """Run what is left of a batch, with a pause for a control after each streak of failures."""
        while not (strict and batch.failures):
            if self._is_control_due(batch):
                self._control(batch)
                continue
            rows = batch.unfinished()
            rows = rows[: int(max(len(rows) + min(batch.room, 0), 0))]
            if not len(rows) or self._budget.is_out_of_time():
                return
            self._run_rows(batch, [slice(row, row + 1) for row in rows.tolist()], strict)

    def _run_rows(self, batch: Batch, rows: list[slice], strict: bool) -> None:
        """Calls that are under way when one fails still finish, and reach the journal."""
        faults: list[Exception] = []
        n_earlier: dict[int, int] = {}

        def start(call: int) -> Arguments:
            n_earlier[call] = self._streak.n_failures
            return self._call.arguments_for(batch.rows[rows[call]])

        def stopping() -> bool:
            must_end = bool(faults or (strict and batch.failures)) or self._budget.is_out_of_time()
            return must_end or self._is_control_due(batch)

        for call, output, error, seconds in self._engine.run(len(rows), start, stopping):
            try:
                outcome = self._outcome_of(output, error)
                self._finish(batch, rows[call], outcome, seconds, n_earlier.pop(call))
            except (InputError, RunsPending, OSError) as caught:
                faults.append(caught)
        if faults:
            raise functools.reduce(_with_lost_runs, faults)

    def _outcome_of(self, output: object, error: Exception | None) -> Outcome:
        if isinstance(error, InputError | RunsPending):
            raise error
        return self._call.read(output, 1) if error is None else Outcome(error=error)

    def _finish(
        self, batch: Batch, where: Rows, outcome: Outcome, seconds: float | None, n_earlier: int = 0
    ) -> None:
        """A call that works shows that the `n_earlier` failures before it were no outage."""
        self._store(batch, where, outcome)  # first, so that no journal keeps what this refuses
        self._progress.advance(1 if outcome.values is None else len(outcome.values))
        if outcome.has_failed and self._batch_model is None:
            self._streak.held.append(Failure(batch.rows[where], batch.kind, outcome, seconds))
        elif self.journal is None:
            self._release(n_earlier)
        else:
            with self.journal.naming_if_lost(batch.rows[where], outcome):
                self._release(n_earlier)
                self._record(batch.rows[where], batch.kind, outcome, seconds)

    def _release(self, n_failures: int) -> None:
        for failure in self._streak.release(n_failures):
            self._record(*failure)

    def _record(self, rows: Array, kind: bytes, outcome: Outcome, seconds: float | None) -> None:
        journal = self.journal
        if journal is None or _was_killed(outcome.error):
            return
        if _is_in_doubt(outcome.error) and not journal.find(journal.keys(rows, kind)):
            outcome = Outcome(error=ModelError(_IN_DOUBT + outcome.describe_error()))
        journal.record(rows, kind, outcome, seconds)

    def _is_control_due(self, batch: Batch) -> bool:
        """Follow the streak through the rows that have finished, as far as its next control."""
        streak, size = self._streak, len(batch.rows)
        is_whole = self._problem.vectorized and not batch.failures and batch.finished.all()
        while not (streak.length >= streak.limit and self._may_control(batch)):
            row = batch.n_in_streak
            if row == size or not batch.finished[row]:
                return False
            batch.n_in_streak = size if is_whole else row + 1  # a million rows are one step
            if is_whole and batch.has_failed(row):
                row = int(np.argmin(np.isnan(self.values_of(batch)).all(axis=1)))
            if batch.has_failed(row):
                streak.length += size if is_whole else 1
                streak.is_replayed &= bool(batch.replayed[row])
            else:
                streak.end(batch.rows[row])
        return True

    def _may_control(self, batch: Batch) -> bool:
        streak = self._streak
        if streak.control is None and streak.held and self.journal is not None:
            streak.control = self.journal.row_that_worked
        if streak.control is None or self._budget.is_out_of_time():
            return False
        is_urgent = streak.length >= URGENT_STREAK and bool(streak.held)
        return batch.room >= 1 or (is_urgent and batch.room + len(batch.unfinished()) >= 1)

    def _control(self, batch: Batch) -> None:
        """Repeat a run that worked, and raise if it no longer does."""
        streak = self._streak
        assert streak.control is not None
        room = batch.room + len(batch.unfinished())
        if streak.is_replayed:
            batch.n_extra += 1  # the streak is from the journal, and passed its control then
            batch.n_replayed += 1
        else:
            for _ in range(int(min(ATTEMPTS, room))):
                try:
                    outcome = self.run_one(streak.control)
                except BudgetExhausted:  # the streak stays unproven, and out of the journal
                    return
                batch.n_extra += 1
                self._progress.advance(1)
                if not outcome.has_failed:
                    break
            else:
                self._outage = self._outage_error(streak.control, outcome)
                raise self._outage from outcome.error
        self._release(streak.n_failures)
        streak.end(streak.control)
        streak.limit *= 2

    def _outage_error(self, row: Array, failure: Outcome) -> ModelError:
        error = self.model_error(row, failure)
        restart = "None of these crashes is in the journal: mend the cause, and run again."
        advice = restart if self.journal else "With journal=, a restart keeps the runs that worked."
        return ModelError(
            f"The model has stopped working: {self._streak.length:,} runs in a row crashed, and so "
            "did a repeat of one that had worked. Has it lost its licence, its disk or its "
            f"network? {advice} {error}",
            error.point,
        )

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


def _is_in_doubt(error: Exception | None) -> bool:
    if isinstance(error, subprocess.CalledProcessError):
        return may_be_a_kill(error.returncode)
    return isinstance(error, PerhapsKilled)


def _with_lost_runs(first: Exception, other: Exception) -> Exception:
    """One error for several, which still names every run that the journal could not take."""
    if not isinstance(other, OSError):
        return first
    lines = [*str(first).splitlines(), *str(other).splitlines()]
    return OSError("\n".join(dict.fromkeys(lines)))


def _listed(names: tuple[str, ...]) -> str:
    return (
        str(list(names)) if len(names) <= 20 else f"{len(names):,}, from {names[0]} to {names[-1]}"
    )
