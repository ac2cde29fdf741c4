"""The journal: a SQLite file that keeps every evaluation of one model as it finishes."""

import contextlib
import functools
import itertools
import json
import secrets
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError, ModelError, first_few
from ...files import FilePath
from ...model.problem import Problem
from ..calls import Outcome
from ..fingerprint.digest import Fingerprints, fingerprint
from . import connection, schema
from .connection import explained, transaction
from .format_1 import migrate, missed_code, old_fingerprint
from .schema import Entry

# A wide point, such as a random field, is always found by its digest. Its values serve only
# `runs=` and the export, so they are kept until the file is this large, and no longer.
WIDE_POINT = 1000
BYTES_WITH_WIDE_POINTS = 100_000_000
AGREEMENT = 1e-9  # looser lets a small edit through; tighter trips on a parallel solver's rounding
MOST_CANDIDATES = 1000  # stored runs from which the one to repeat is chosen
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


class Journal:
    """An open journal for one model.

    Parameters
    ----------
    trust
        A changed model takes the journal over.
    retry_failed
        Its failed runs are not to be replayed.
    run_again
        Runs the model at one row of its arguments, where fingerprints cannot tell if it changed.
    """

    def __init__(
        self,
        path: FilePath,
        problem: Problem,
        fingerprints: Fingerprints,
        trust: bool,
        retry_failed: bool,
        run_again: Callable[[Array], Outcome],
    ) -> None:
        self.path, self.retry_failed = Path(path), retry_failed
        self.n_repeated = 0  # runs that it took to recognise the model
        self._problem = problem
        self._order = np.argsort(problem.arguments)  # so that the order declared does not matter
        self._gradient_kinds: dict[tuple[str, ...], bytes] = {}
        self._meta = {
            "fingerprint": fingerprints.settings,
            "whole": fingerprints.whole,
            "python": _PYTHON,
            "arguments": json.dumps(sorted(problem.arguments)),
            "declared": json.dumps(problem.arguments),
        }
        with explained(self.path):
            self._db = connection.open_to_write(self.path)
        try:
            self.seed = self._open(trust, run_again)
        except BaseException:
            self._db.close()
            raise
        self._runs = schema.RunsTable(self._db)

    def keys(self, rows: Array, kind: bytes) -> list[bytes]:
        return [schema.key_of(kind, row[self._order]) for row in rows]

    def find(self, keys: list[bytes]) -> dict[bytes, Outcome]:
        with explained(self.path):
            return dict(self._runs.find(keys))

    def record(self, rows: Array, kind: bytes, outcome: Outcome, seconds: float | None) -> None:
        """Write one call's points, and return only once they are on the disk."""
        each, now = None if seconds is None else seconds / len(rows), time.time()
        with explained(self.path), transaction(self._db):
            keeps_points = rows.shape[1] < WIDE_POINT or self._size() < BYTES_WITH_WIDE_POINTS
            entries = [
                Entry(kind, point if keeps_points else None, _one_row(outcome, i), each, now)
                for i, point in enumerate(rows[:, self._order])
            ]
            self._runs.write(self.keys(rows, kind), entries)

    @contextlib.contextmanager
    def naming_if_lost(self, rows: Array, outcome: Outcome) -> Iterator[None]:
        """If the disk fails in this block, the error tells the run that could not be kept."""
        try:
            yield
        except OSError as error:
            lost = f"a batch of {len(rows):,}"
            if len(rows) == 1 and outcome.values is not None:
                given = _named(self._problem.arguments, rows[0])
                lost = f"{given}, which gave {_named(outcome.responses, outcome.values[0])}"
            raise OSError(
                f"{error}\nFinished but not recorded, and so to be run again: {lost}."
            ) from error

    @functools.cached_property
    def row_that_worked(self) -> Array | None:
        with explained(self.path):
            entry = _most_telling(self._runs)
        return None if entry is None else self._row_of(entry)

    def gradient(
        self, x: Array, responses: tuple[str, ...], work_out: Callable[[], Array]
    ) -> Array:
        """The problem's own gradient at x: the one that is stored, or else a new one."""
        if responses not in self._gradient_kinds:  # once, in case the function alters its data
            kind = schema.gradient_kind(self._problem, responses, fingerprint)
            self._gradient_kinds[responses] = kind
        kind = self._gradient_kinds[responses]
        key = schema.key_of(kind, x)
        stored = self.find([key]).get(key)
        if stored is None:
            stored = Outcome((), work_out().reshape(1, -1))
            with explained(self.path), transaction(self._db):
                self._runs.write([key], [Entry(kind, None, stored)])
        return np.array(stored.values).reshape(-1, len(x))

    def close(self) -> None:
        self._db.close()

    def _size(self) -> int:
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        return self._db.execute(query).fetchone()[0]

    def _open(self, trust: bool, run_again: Callable[[Array], Outcome]) -> int:
        """Make sure that the file is this model's and of today's format. Returns its seed."""
        db = self._db
        with explained(self.path):
            if self._is_new():
                self._create()
            version, meta = schema.checked_meta(db, self.path)
            schema.check_integrity(db)
            is_empty = not db.execute("SELECT 1 FROM runs LIMIT 1").fetchone()
            if not is_empty:  # or else nothing is at stake
                self._check_arguments(meta)
            if not (is_empty or trust or self._is_same_model(version, meta, run_again)):
                python = f" (or Python has, from {meta['python']})" * (meta["python"] != _PYTHON)
                raise InputError(
                    f"The model has changed{python} since the journal {self.path} was written, so "
                    "its values may no longer hold. Give a new journal file or, if the change "
                    "cannot alter any value, pass trust_journal=True or --trust-journal once."
                )
            self._db = db = connection.with_best_log(db, self.path)
            with transaction(db):
                if schema.checked_meta(db, self.path)[0] == 1:  # unless another run was quicker
                    migrate(db, self._problem)
                changed = [item for item in self._meta.items() if item not in meta.items()]
                db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", changed)
        return int(meta["seed"])

    def _is_new(self) -> bool:
        return not self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]

    def _create(self) -> None:
        with transaction(self._db):
            if not self._is_new():  # another run was quicker
                return
            for table in (schema.META, *schema.TABLES):
                self._db.execute(table)
            self._db.execute(f"PRAGMA application_id = {schema.APPLICATION_ID}")
            self._db.execute(f"PRAGMA user_version = {schema.FORMAT_VERSION}")
            meta = self._meta | {"seed": str(secrets.randbelow(2**32))}
            self._db.executemany("INSERT INTO meta VALUES (?, ?)", meta.items())

    def _check_arguments(self, meta: dict[str, str]) -> None:
        then, now = json.loads(meta["arguments"]), sorted(self._problem.arguments)
        if then != now:
            raise InputError(
                f"The journal {self.path} is of a different model, which took "
                f"{first_few(then, 20)} where this one takes {first_few(now, 20)}. "
                "Give a new journal file."
            )

    def _is_same_model(
        self, version: int, meta: dict[str, str], run_again: Callable[[Array], Outcome]
    ) -> bool:
        model = self._problem.limit_state
        if version == 1:
            is_alike = meta["fingerprint"] == old_fingerprint(model)
            is_certain = not missed_code(model)
        else:
            is_alike = meta["fingerprint"] == self._meta["fingerprint"]
            is_certain = meta.get("whole", meta["fingerprint"]) == self._meta["whole"]
        if is_certain or not is_alike:
            return is_alike
        stored = (
            schema.entries_of_format_1(self._db) if version == 1 else schema.RunsTable(self._db)
        )
        entry = _most_telling(stored)
        if entry is None:
            return True
        self.n_repeated += 1
        then, now = entry.outcome, run_again(self._row_of(entry))
        if now.values is None:
            raise ModelError(
                f"A run of the journal {self.path} was repeated, to see if the model has changed, "
                f"and now it crashes: {now.describe_error()}"
            ) from now.error
        assert then.values is not None
        return now.responses == then.responses and np.allclose(
            now.values, then.values, rtol=AGREEMENT, atol=0, equal_nan=True
        )

    def _row_of(self, entry: Entry) -> Array:
        row = np.empty(len(self._order))
        row[self._order] = entry.point
        return row


def _most_telling(stored: Iterable[Entry]) -> Entry | None:
    """A run that worked, far from the middle in every variable, where most edits would show."""
    worked = (e for e in stored if e.kind == schema.RUN and not e.outcome.has_failed)
    entries = list(itertools.islice((e for e in worked if e.point is not None), MOST_CANDIDATES))
    if not entries:
        return None
    points = np.array([entry.point for entry in entries])
    distances = np.abs(points - np.median(points, axis=0)) / (points.std(axis=0) + 1e-300)
    return entries[np.argmax(np.sqrt(distances).sum(axis=1))]


def _named(names: Iterable[str], values: Array) -> str:
    return first_few([f"{n}={v!r}" for n, v in zip(names, values.tolist(), strict=True)], 100)


def _one_row(outcome: Outcome, i: int) -> Outcome:
    return outcome if outcome.values is None else Outcome(outcome.responses, outcome.values[i])
