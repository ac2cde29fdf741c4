"""Finished answers, kept beside their runs for a machine on which they would not replay.

Another processor or library rounds otherwise, so a method asks for other points there. An answer
is given again only on such a machine, and only if all that can be seen of the question is the same.

The table `answers` has the digests of the `question` and of the `machine`, the `result` as it is
saved and then compressed by zlib, and as `witness` some little-endian doubles that an unseen edit
would change. These follow from the variables, and from the `n_runs` first runs.
"""

import contextlib
import dataclasses
import functools
import hashlib
import sqlite3
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import threadpoolctl

from ..arrays import Array, generic_direction
from ..errors import InputError
from ..model.dependence.conditional import Conditional
from ..results import storage
from ..results.record import Record
from ..results.result import Result
from ..results.sweep import Sweep
from ..threads import USERS_THREADS
from ..version import __version__
from .earlier_runs.known import stored_runs
from .evaluator import Evaluator
from .fingerprint.digest import fingerprints
from .margins import Margins
from .offline.model import OfflineModel

_TABLE = (
    "CREATE TABLE IF NOT EXISTS answers"
    " (question TEXT, machine TEXT, n_runs INTEGER, witness BLOB, result BLOB)"
)
_FIND = (
    "SELECT machine, n_runs, witness, result FROM answers WHERE question = ? ORDER BY rowid DESC"
)
MOST_NUMBERS = 10_000  # of the points in a kept history
RECALLED = "This is the answer that the same analysis gave on another machine."


class KeptAnswers:
    """Those in the journal, or else in a file beside an offline table.

    `question` is all that the driver asked, besides the problem and the options of the run.
    """

    def __init__(self, evaluator: Evaluator, question: object) -> None:
        self._evaluator, self._path = evaluator, _path_for(evaluator)
        if self._path is not None:
            self._question, self._machine = _digest_of(evaluator, question), _machine()
        self._is_kept = False

    def recall(self) -> Any:
        """The answer, or None if the analysis is to be carried out."""
        rows = []
        if self._path is not None and self._path.exists():
            with contextlib.suppress(sqlite3.Error), self._connection() as db:
                rows = db.execute(_FIND, (self._question,)).fetchall()
        for machine, n_runs, witness, saved in rows:
            with contextlib.suppress(TypeError, ValueError, zlib.error):  # a damaged row
                then, now = np.frombuffer(witness, "<f8"), self._witness(n_runs)[1]
                if then.shape != now.shape or not np.allclose(then, now, 1e-9, 0, equal_nan=True):
                    continue
                if machine == self._machine:
                    self._is_kept = True
                    return None
                text = zlib.decompress(saved)
                return self._as_recalled(storage.from_json(text, Record.kinds, "The kept answer"))
        return None

    def keep(self, record: Any) -> Any:
        """Returns the record. An offline table's rows count as made only in the first answer."""
        if self._is_kept and isinstance(
            self._evaluator.problem.of_solver.limit_state, OfflineModel
        ):
            return _replayed(record)
        was_timed_out = self._evaluator.budget.max_time is not None and not record.converged
        if self._path is None or was_timed_out or (self._is_kept and not record.n_made):
            return record
        # The runs are safe without it, so a failure to write it must not cost the result
        with contextlib.suppress(sqlite3.Error, OSError, InputError), self._connection() as db, db:
            n_runs, witness = self._witness(None)
            saved = zlib.compress(storage.as_json(_trimmed(record)).encode(errors="replace"))
            row = self._question, self._machine, n_runs, witness.tobytes(), saved
            db.execute(_TABLE)
            db.execute("INSERT INTO answers VALUES (?, ?, ?, ?, ?)", row)
        return record

    def _connection(self) -> contextlib.closing[sqlite3.Connection]:
        return contextlib.closing(sqlite3.connect(str(self._path)))

    def _as_recalled(self, record: Record) -> Record:
        return dataclasses.replace(
            _replayed(record),
            problem=self._evaluator.problem,
            n_replayed=record.n_evals - self._evaluator.cost.n_evals,
            message=f"{record.message} {RECALLED}",
        )

    def _witness(self, n_runs: int | None) -> tuple[int, Array]:
        """Some points of x and, where they could have changed, the responses at the stored runs."""
        problem = self._evaluator.problem
        transform, dear = problem.transform, problem.of_solver
        u = np.array([3 * generic_direction(transform.dim, k) for k in range(4)])
        points = transform.to_x(u)
        if problem.solver is None and not isinstance(dear.limit_state, OfflineModel):
            return 0, points.astype("<f8").ravel()
        runs = stored_runs(self._evaluator.of_solver)
        values = runs.g[:n_runs]
        if problem.solver is not None and runs.responses:
            margins = Margins(problem)
            margins.bind(runs.responses)
            x = np.resize(points, (len(values), points.shape[1]))
            values = margins(x[:, margins.columns], values[:, margins.taken])
        return len(values), np.append(points, values).astype("<f8")


def _trimmed(record: Any) -> Any:
    """With only the first of its history's points, if they are many. The journal has them all."""
    if isinstance(record, Sweep):
        histories = {id(result.history.x): result.history for result in record}.values()
        if sum(history.x.size + history.g.size for history in histories) <= MOST_NUMBERS:
            return record
        return dataclasses.replace(record, results=tuple(_with_points(r, 0) for r in record))
    return _with_points(record, MOST_NUMBERS) if hasattr(record, "history") else record


def _with_points(record: Any, numbers: int) -> Any:
    history = record.history
    count = numbers // max(history.x.shape[1] + history.g.shape[1], 1)
    arrays = {name: getattr(history, name, None) for name in ("u", "x", "g", "margin")}
    kept = {name: rows[:count] for name, rows in arrays.items() if rows is not None}
    return dataclasses.replace(record, history=dataclasses.replace(history, **kept))


def _replayed(record: Any) -> Any:
    """With none of its runs counted as made, nor any of those of the results within it."""
    parts = {"n_replayed": record.n_evals}
    if isinstance(record, Sweep):
        parts["results"] = tuple(map(_replayed, record.results))
    if isinstance(record, Result) and record.verified:
        parts["verified"] = _replayed(record.verified)
    return dataclasses.replace(record, **parts)


def _path_for(evaluator: Evaluator) -> Path | None:
    journal, model = evaluator.journal, evaluator.problem.of_solver.limit_state
    if evaluator.earlier is not None or (journal is not None and journal.retry_failed):
        return None
    if journal is not None:
        return journal.path
    return Path(f"{model.path}.answers") if isinstance(model, OfflineModel) else None


def _digest_of(evaluator: Evaluator, question: object) -> str:
    """The journal vouches for the dear part of the model, and the witness for the distributions."""
    problem = evaluator.problem
    parts = (
        __version__,
        question,
        evaluator.seed,
        evaluator.max_evals,
        problem.describe(),
        problem.designs,
        [v.distribution for v in problem.variables.values() if isinstance(v, Conditional)],
        problem.solver and problem.limit_state,
        (problem.gradient, problem.low_fidelity, problem.given),
        (problem.system, problem.step, problem.on_error, problem.vectorized),
        (problem.title, problem.units, problem.notes, problem.reference_period),
    )
    return fingerprints(parts).whole


def _machine() -> str:
    with USERS_THREADS:
        libraries = sorted(
            str([library.get(key) for key in ("version", "architecture", "num_threads")])
            for library in threadpoolctl.threadpool_info()
            if library["user_api"] == "blas"
        )
    return hashlib.sha256(f"{libraries} {_rounding()}".encode()).hexdigest()


@functools.cache
def _rounding() -> str:
    """NumPy's own functions also depend on the processor, and a BLAS may not say what it is."""
    ticks = np.linspace(0.1, 9, 999)
    values = np.array([np.exp(ticks), np.log(ticks), np.arcsinh(ticks), ticks**0.3])
    values = np.append(values, values @ values.T)
    return f"{np.__version__} {scipy.__version__} {hashlib.sha256(values.tobytes()).hexdigest()}"
