"""The journal's tables.

Format 2 has three:

meta
    Text by key: the model's `fingerprint`, the `python` version that made it, the `seed` for runs
    that give none, and as JSON its `arguments`, sorted, and as `declared`. It may also have
    the `whole` fingerprint, which covers the data that the model alters.
responses
    Each list of response `names`, as JSON, under an `id` that is its digest.
runs
    A `key` (a kind, then a digest of the point), the id of its `responses`, their `vals` or else an
    `error`, a CRC-32 of these four, the `seconds` that it took, the Unix time that it `finished`,
    and the `point`. Numbers are little-endian doubles, and a point is in the sorted order.

It may also have `answers`, which `kept_answers.py` describes, and which earlier releases pass over.

Format 1 has `meta` without `declared`, and `runs` of `point` (a kind, then the arguments), the
`responses` as JSON, `vals`, `error`, and a CRC-32 of all four.
"""

import functools
import hashlib
import json
import secrets
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError, ModelError
from ...model.problem import Problem
from ..calls import Outcome

FORMAT_VERSION = 2
APPLICATION_ID = 0x52454C46  # "RELF"
# Kinds of entry. A check must not be answered by the run that it checks.
RUN, CHECK, GRADIENT = b"r", b"c", b"d"
RETRIED = b"f"  # a failure that was run again. A label follows, since a point may have several
LABEL_SIZE = 16  # a gradient's kind is followed by a label for the function that gave it
_DIGEST_SIZE = 16
_PAGE = 200  # entries read at a time: under a rollback journal, a writer waits for each read

META = "CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)"
TABLES = (
    "CREATE TABLE responses (id INTEGER PRIMARY KEY, names TEXT NOT NULL)",
    "CREATE TABLE runs (key BLOB UNIQUE NOT NULL, responses INTEGER, vals BLOB, error TEXT,"
    " checksum INTEGER, seconds REAL, finished REAL, point BLOB)",
)


class Entry(NamedTuple):
    """One run. Its point is None if it was too wide to keep, and its times if they are unknown."""

    kind: bytes
    point: Array | None
    outcome: Outcome
    seconds: float | None = None
    finished: float | None = None


def key_of(kind: bytes, point: Array) -> bytes:
    return kind + hashlib.blake2b(_as_bytes(point), digest_size=_DIGEST_SIZE).digest()


def gradient_kind(
    problem: Problem, responses: tuple[str, ...], fingerprint: Callable[[Any], str]
) -> bytes:
    # Its columns follow all the variables, so they are part of what identifies it
    label = fingerprint((problem.gradient, tuple(problem.variables), responses))
    return GRADIENT + label.encode()[:LABEL_SIZE]


def checked_meta(db: sqlite3.Connection, path: Path) -> tuple[int, dict[str, str]]:
    """The format version and the `meta` table of a file that must be a journal."""
    owner, version = (_pragma(db, name) for name in ("application_id", "user_version"))
    if owner != APPLICATION_ID:
        raise InputError(f"{path} is a database, but no relframe journal. Name another file.")
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"The journal {path} has format version {version}, but this relframe reads up to "
            f"version {FORMAT_VERSION}. Upgrade relframe to open a newer file."
        )
    meta = dict(db.execute("SELECT key, value FROM meta"))
    try:
        names = [json.loads(meta.get(key, meta["arguments"])) for key in ("declared", "arguments")]
        whole = sorted(names[0]) == names[1] and str(meta["seed"]).isdecimal()
    except (KeyError, TypeError, ValueError):
        whole = False
    if not whole or not {"fingerprint", "python"} <= meta.keys():
        raise sqlite3.DatabaseError("its structure is broken")
    return version, meta


def check_integrity(db: sqlite3.Connection) -> None:
    if _pragma(db, "integrity_check(1)") != "ok":
        raise sqlite3.DatabaseError("its structure is broken")


class RunsTable:
    """The `runs` table of format 2."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._names: dict[int, tuple[str, ...]] = {}

    def write(self, keys: list[bytes], entries: list[Entry]) -> None:
        """Add entries that have the same responses, within a transaction."""
        names, text = _listed(entries[0].outcome.responses)
        self._db.execute("INSERT OR IGNORE INTO responses VALUES (?, ?)", (names, text))

        def row(key: bytes, entry: Entry) -> tuple[Any, ...]:
            values, point = entry.outcome.values, entry.point
            error = entry.outcome.describe_error() or "It crashed." if values is None else ""
            data = (key, names, b"" if values is None else values.astype("<f8").tobytes(), error)
            kept = None if point is None else _as_bytes(point)
            return *data, _checksum(*data), entry.seconds, entry.finished, kept

        self._set_failures_aside(keys)
        insert = "INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
        self._db.executemany(insert, map(row, keys, entries))

    def _set_failures_aside(self, keys: list[bytes]) -> None:
        """Give these keys' failed runs another kind, so that a new attempt deletes nothing."""
        for key in [key for key, outcome in self.find(keys) if outcome.is_invalid]:
            query = "SELECT responses, vals, error FROM runs WHERE key = ?"
            data = self._db.execute(query, (key,)).fetchone()
            new = RETRIED + secrets.token_bytes(LABEL_SIZE) + key[-_DIGEST_SIZE:]
            update = "UPDATE runs SET key = ?, checksum = ? WHERE key = ?"
            self._db.execute(update, (new, _checksum(new, *data), key))

    def find(self, keys: list[bytes]) -> Iterator[tuple[bytes, Outcome]]:
        for first in range(0, len(keys), _PAGE):
            part = keys[first : first + _PAGE]
            query = "SELECT key, responses, vals, error, checksum FROM runs WHERE key IN ({})"
            for row in self._db.execute(query.format(",".join("?" * len(part))), part).fetchall():
                yield row[0], self._outcome(*row)

    def __iter__(self) -> Iterator[Entry]:
        """Every entry, in the order in which they finished."""
        query, last = f"SELECT rowid, * FROM runs WHERE rowid > ? ORDER BY rowid LIMIT {_PAGE}", 0
        while rows := self._db.execute(query, (last,)).fetchall():
            for _, key, *stored, seconds, finished, data in rows:
                outcome, kind = self._outcome(key, *stored), key[:-_DIGEST_SIZE]
                point = None if data is None else _as_numbers(data)
                _require(point is None or key_of(kind, point) == key)
                _require(all(isinstance(time, float | None) for time in (seconds, finished)))
                yield Entry(kind, point, outcome, seconds, finished)
            last = rows[-1][0]

    def _outcome(self, key: bytes, names: int, values: bytes, error: str, checksum: int) -> Outcome:
        data = key, names, values, error
        _require(list(map(type, data)) == [bytes, int, bytes, str] and _checksum(*data) == checksum)
        if error:
            return Outcome(error=ModelError(error))
        if names not in self._names:
            row = self._db.execute("SELECT names FROM responses WHERE id = ?", (names,)).fetchone()
            _require(row is not None and _id_of(str(row[0])) == names)
            self._names[names] = tuple(json.loads(row[0]))
        return Outcome(self._names[names], _as_numbers(values)[None])


def entries_of_format_1(db: sqlite3.Connection, table: str = "runs") -> Iterator[Entry]:
    for *data, checksum in db.execute(f"SELECT * FROM {table}"):
        _require(list(map(type, data)) == [bytes, str, bytes, str])
        key, names, values, error = data
        _require(zlib.crc32(key + names.encode() + values + error.encode()) == checksum)
        start = 1 + LABEL_SIZE * key.startswith(GRADIENT)
        if error:
            outcome = Outcome(error=ModelError(error))
        else:
            outcome = Outcome(_parsed(names), _as_numbers(values)[None])
        yield Entry(key[:start], _as_numbers(key[start:]), outcome)


def _pragma(db: sqlite3.Connection, name: str) -> Any:
    return db.execute(f"PRAGMA {name}").fetchone()[0]


def _require(intact: bool) -> None:
    if not intact:
        raise sqlite3.DatabaseError("an entry fails its checksum")


def _as_bytes(point: Array) -> bytes:
    return (point + 0.0).astype("<f8", copy=False).tobytes()  # adding 0 turns -0.0 into 0.0


def _as_numbers(data: bytes) -> Array:
    _require(isinstance(data, bytes) and len(data) % 8 == 0)
    return np.frombuffer(data, "<f8")


def _checksum(key: bytes, names: int, values: bytes, error: str) -> int:
    return zlib.crc32(key + b"%d" % names + values + error.encode())


def _id_of(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=7).digest())


@functools.lru_cache(maxsize=8)
def _listed(names: tuple[str, ...]) -> tuple[int, str]:
    text = json.dumps(names)
    return _id_of(text), text


@functools.lru_cache(maxsize=8)
def _parsed(text: str) -> tuple[str, ...]:
    return tuple(json.loads(text))
