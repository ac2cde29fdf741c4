"""Reading the runs in a journal of any model, while another process may be writing to it."""

import contextlib
import json
import math
import sqlite3
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files import FilePath
from . import connection, schema
from .schema import Entry


@dataclass(frozen=True)
class JournalRuns:
    """A journal's runs, a row for each. What is not known is NaN.

    Attributes
    ----------
    x
        A column for each of `arguments`. A full journal drops the inputs of very wide points.
    values
        A column for each of `responses`.
    errors
        Why each run failed; empty if it did not.
    seconds, finished
        How long each run took, and the Unix time of its end.
    fingerprint
        That of the model that wrote it. One of format 1 equals no model's.
    """

    arguments: tuple[str, ...]
    responses: tuple[str, ...]
    x: Array
    values: Array
    errors: list[str]
    seconds: Array
    finished: Array
    fingerprint: str


def is_journal(path: FilePath) -> bool:
    """Whether a file is a journal, whatever its name."""
    # Through SQLite: to close the file by other means would drop this process's locks on it
    with (
        contextlib.suppress(sqlite3.Error, OSError),
        contextlib.closing(connection.open_to_read(Path(path))) as db,
    ):
        return db.execute("PRAGMA application_id").fetchone()[0] == schema.APPLICATION_ID
    return False


def read_journal(path: FilePath, with_points: bool = True) -> JournalRuns:
    """Every run of the model in a journal. Without points, `x` has no columns."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no journal {path}.")
    with (
        connection.explained(path, "read"),
        contextlib.closing(connection.open_to_read(path)) as db,
    ):
        version, meta = schema.checked_meta(db, path)
        stored = schema.entries_of_format_1(db) if version == 1 else schema.RunsTable(db)
        entries = [
            entry if with_points else entry._replace(point=None)
            for entry in stored
            if entry.kind == schema.RUN
        ]
    arguments = tuple(json.loads(meta.get("declared", meta["arguments"])))
    responses, values = _values(entries)
    return JournalRuns(
        arguments,
        responses,
        _points(entries, arguments if with_points else ()),
        values,
        [entry.outcome.describe_error() if entry.outcome.error else "" for entry in entries],
        np.array([entry.seconds for entry in entries], dtype=float),
        np.array([entry.finished for entry in entries], dtype=float),
        meta["fingerprint"],
    )


def _points(entries: list[Entry], arguments: tuple[str, ...]) -> Array:
    x, order = np.full((len(entries), len(arguments)), math.nan), np.argsort(arguments)
    for row, entry in zip(x, entries, strict=True):
        if entry.point is not None:
            row[order] = entry.point
    return x


def _values(entries: list[Entry]) -> tuple[tuple[str, ...], Array]:
    # A failed run has no values, and a bare NaN stands for all responses
    worked = {
        row: entry.outcome
        for row, entry in enumerate(entries)
        if entry.outcome.values is not None and not np.isnan(entry.outcome.values).all()
    }
    lists = dict.fromkeys(outcome.responses for outcome in worked.values())
    responses = tuple(dict.fromkeys(name for names in lists for name in names))
    column = {name: i for i, name in enumerate(responses)}
    columns = {names: np.array([column[name] for name in names]) for names in lists}
    values = np.full((len(entries), len(responses)), math.nan)
    for row, outcome in worked.items():
        values[row, columns[outcome.responses]] = outcome.values
    return responses, values
