"""The journal: a SQLite file that keeps every evaluation as it finishes.

Format 1 has two tables. `meta` holds text by key: the model's `fingerprint`, its `arguments` as
JSON, the `python` version that made that fingerprint, and the `seed` for runs that give none.
`runs` holds a `point` (a kind byte, then the arguments as little-endian doubles), the `responses`
as JSON, their `vals` as doubles or else an `error`, and a CRC-32 of all four.
"""

import contextlib
import functools
import json
import secrets
import sqlite3
import sys
import time
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...errors import InputError, ModelError
from ...results.storage import FilePath
from ..calls import Outcome

FORMAT_VERSION = 1
APPLICATION_ID = 0x52454C46  # "RELF"
PATIENCE = 60.0  # seconds to wait for another run that is writing
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_TABLES = (
    "CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE runs (point BLOB PRIMARY KEY, responses TEXT, vals BLOB, error TEXT,"
    " checksum INTEGER) WITHOUT ROWID",
)


class Journal:
    """An open journal for one model. With `trust`, a changed model takes it over."""

    def __init__(
        self, path: FilePath, arguments: Sequence[str], fingerprint: str, trust: bool
    ) -> None:
        self.path = Path(path)
        self._order = np.argsort(arguments)  # so that the order of declaration does not matter
        with self._explained():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._refuse_other_files()
            self._db = sqlite3.connect(self.path, timeout=PATIENCE, isolation_level=None)
            try:
                self.seed = self._open(json.dumps(sorted(arguments)), fingerprint, trust)
            except BaseException:
                self._db.close()
                raise

    def keys(self, rows: np.ndarray, kind: bytes) -> list[bytes]:
        return [kind + row.tobytes() for row in (rows[:, self._order] + 0.0).astype("<f8")]

    def find(self, keys: Sequence[bytes]) -> dict[bytes, Outcome]:
        found = {}
        with self._explained():
            for first in range(0, len(keys), 500):
                part = keys[first : first + 500]
                query = f"SELECT * FROM runs WHERE point IN ({','.join('?' * len(part))})"
                for *row, checksum in self._db.execute(query, part).fetchall():
                    found[row[0]] = _outcome(row, checksum)
        return found

    def record(self, keys: Sequence[bytes], outcome: Outcome) -> None:
        """Write one call's points, and return only once they are on the disk."""
        if outcome.values is None:
            rows = [(key, "", b"", outcome.describe_error()) for key in keys]
        else:
            names, values = _as_json(outcome.responses), outcome.values.astype("<f8")
            rows = [(key, names, row.tobytes(), "") for key, row in zip(keys, values, strict=True)]
        insert = "INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?)"
        with self._explained():
            if len(rows) == 1:
                self._db.execute(insert, (*rows[0], _checksum(*rows[0])))
                return
            with self._transaction():
                self._db.executemany(insert, [(*row, _checksum(*row)) for row in rows])

    def close(self) -> None:
        self._db.close()

    def _refuse_other_files(self) -> None:
        size = self.path.stat().st_size if self.path.is_file() else 0
        if 0 < size < 100:  # SQLite would take so short a file for an empty database
            raise sqlite3.DatabaseError("file is not a database")

    def _open(self, arguments: str, fingerprint: str, trust: bool) -> int:
        mine = {"fingerprint": fingerprint, "arguments": arguments, "python": _PYTHON}
        with self._transaction():
            if not self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                self._create(mine)
            meta = self._checked_meta()
            if not self._db.execute("SELECT 1 FROM runs LIMIT 1").fetchone():
                trust, meta["arguments"] = True, arguments  # nothing stored, so nothing at stake
            self._check_model(meta, mine, trust)
            if trust:
                self._db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", mine.items())
        for _ in range(100):  # this switch does not wait for a lock by itself
            with contextlib.suppress(sqlite3.OperationalError):
                self._db.execute("PRAGMA journal_mode = WAL")
                break
            time.sleep(0.02)
        self._db.execute("PRAGMA synchronous = FULL")
        return int(meta["seed"])

    def _create(self, meta: dict[str, str]) -> None:
        for table in _TABLES:
            self._db.execute(table)
        self._db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        seed = ("seed", str(secrets.randbelow(2**32)))
        self._db.executemany("INSERT INTO meta VALUES (?, ?)", [*meta.items(), seed])

    def _checked_meta(self) -> dict[str, str]:
        owner, version, state = (
            self._db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "integrity_check(1)")
        )
        if owner != APPLICATION_ID:
            raise InputError(
                f"{self.path} is a database, but no relframe journal. Name another file."
            )
        if version != FORMAT_VERSION:
            raise InputError(
                f"The journal {self.path} has format version {version}, but this relframe reads "
                f"version {FORMAT_VERSION}. Upgrade relframe to open a newer file."
            )
        meta = dict(self._db.execute("SELECT key, value FROM meta"))
        whole = {"fingerprint", "arguments", "python", "seed"} <= meta.keys()
        if state != "ok" or not whole or not str(meta["seed"]).isdecimal():
            raise sqlite3.DatabaseError("its structure is broken")
        return meta

    def _check_model(self, meta: dict[str, str], mine: dict[str, str], trust: bool) -> None:
        if meta["arguments"] != mine["arguments"]:
            raise InputError(
                f"The journal {self.path} is of a different model, which took {meta['arguments']} "
                f"where this one takes {mine['arguments']}. Give a new journal file."
            )
        if meta["fingerprint"] != mine["fingerprint"] and not trust:
            python = f" (or Python has, from {meta['python']})" * (meta["python"] != _PYTHON)
            raise InputError(
                f"The model has changed{python} since the journal {self.path} was written, so its "
                "values may no longer hold. Give a new journal file or, if the change cannot alter "
                "any value, pass trust_journal=True once."
            )

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN IMMEDIATE")
        with self._db:
            yield

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, UnicodeError) as error:
            code = getattr(error, "sqlite_errorname", "")
            outside = (
                "SQLITE_FULL",
                "SQLITE_IOERR",
                "SQLITE_CANTOPEN",
                "SQLITE_READONLY",
                "SQLITE_BUSY",
            )
            if isinstance(error, OSError) or code.startswith(outside):
                raise OSError(
                    f"Cannot write the journal {self.path}: {error}. Is the disk full, or the file "
                    "locked or read-only? What it holds is intact: mend that, and run again."
                ) from error
            raise InputError(
                f"The journal {self.path} is damaged, or is no journal ({error}). It has been left "
                "as it is. Restore it from a backup, or name another file."
            ) from error


_as_json = functools.lru_cache(json.dumps)


@functools.lru_cache
def _names(text: str) -> tuple[str, ...]:
    return tuple(json.loads(text))


def _checksum(point: bytes, responses: str, values: bytes, error: str) -> int:
    return zlib.crc32(point + responses.encode() + values + error.encode())


def _outcome(row: list, checksum: int) -> Outcome:
    if list(map(type, row)) != [bytes, str, bytes, str] or _checksum(*row) != checksum:
        raise sqlite3.DatabaseError("an entry fails its checksum")
    _, responses, values, error = row
    if error:
        return Outcome(error=ModelError(error))
    return Outcome(_names(responses), np.frombuffer(values, "<f8")[None])
