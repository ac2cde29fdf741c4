"""The one reader of users' tables."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from ... import checks
from ...arrays import Array
from ...errors import InputError, unknown_name
from . import text, workbook
from .grid import MOST_BYTES, Grid
from .table import NoSuchColumn, Table

T = TypeVar("T")


def read_samples(
    path: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    skip_blanks: bool = False,
) -> Array:
    """One column of measurements from a CSV, TSV, text or xlsx file of up to 20 MB.

    The format is detected. Where it is ambiguous, the error names the option that settles it.
    A cell that is not a number is an error that gives its row.

    Parameters
    ----------
    column
        A name in any letter case, or a position from 0. Not needed if only one holds numbers.
    sheet
        Which sheet of a workbook, if several would do.
    decimal, delimiter, encoding
        Override what is detected.
    skip_blanks
        Passes over blank cells in rows that hold other data. Blank rows are always passed over.
    """
    if isinstance(column, bool) or not isinstance(column, str | int | np.integer | None):
        raise InputError(f"column must be a name or a position, not {column!r}.")

    def pick(grid: Grid) -> Array:
        if column is None and len(grid.rows) == 1 and len(grid.rows[0].cells) > 2:
            grid = grid.turned()  # all the values on one line
        table = Table(grid, decimal, column if isinstance(column, str) else None)
        chosen = _only_column(table) if column is None else table.find(column)
        return np.array(table.numbers(chosen, skip_blanks))

    return read_table(path, pick, sheet, decimal, delimiter, encoding)


def _only_column(table: Table) -> int:
    numeric = table.numeric_columns()
    if len(numeric) > 1:
        listed = ", ".join(map(table.label, numeric[:20]))
        raise InputError(f"several columns hold numbers ({listed}). Choose one with column=.")
    return numeric[0] if numeric else table.width - 1


def read_table(
    path: str | os.PathLike[str],
    pick: Callable[[Grid], T],
    sheet: str | None,
    decimal: str | None,
    delimiter: str | None,
    encoding: str | None,
) -> T:
    """What `pick` takes from the file's grid. Every error names the file."""
    if decimal is not None:
        checks.choice("decimal mark", decimal, ".,")
    if delimiter is not None and not (
        isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n'
    ):
        raise InputError(f"delimiter must be one character, not {delimiter!r}.")
    try:
        data = _contents(path)
        if data.startswith(b"PK\x03\x04"):
            return _from_sheets(workbook.sheets(data), pick, sheet)
        complaints = []
        for decoded in text.decodings(data, encoding):
            try:
                return pick(_not_empty(text.split(decoded, delimiter, decimal)))
            except NoSuchColumn as complaint:
                complaints.append(complaint)
        hint = " If the names look garbled, give encoding=." * (len(complaints) > 1)
        raise InputError(f"{complaints[0]}{hint}")
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from error.__cause__


def _contents(path: str | os.PathLike[str]) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise InputError("give the path of a file.")
    try:
        with Path(path).open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{error.strerror}.") from error
    if len(data) > MOST_BYTES:
        raise InputError(f"it is larger than {MOST_BYTES // 10**6} MB, which is the limit.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls workbook, or has a password. Save it as xlsx or CSV.")
    return data


def _not_empty(grid: Grid) -> Grid:
    if not grid.rows:
        raise InputError("it is empty.")
    return grid


def _from_sheets(grids: list[Grid], pick: Callable[[Grid], T], sheet: str | None) -> T:
    if sheet is not None:
        named = [grid for grid in grids if grid.sheet.casefold() == str(sheet).casefold()]
        if not named:
            raise unknown_name("sheet", sheet, (grid.sheet for grid in grids))
        return pick(_not_empty(named[0]))
    filled = [grid for grid in grids if grid.rows]
    with_data = [grid for grid in filled if Table(grid, None).numeric_columns()]
    outcomes: dict[str, T | InputError] = {}
    for grid in with_data or filled or [Grid([])]:
        try:
            outcomes[grid.sheet] = pick(_not_empty(grid))
        except InputError as complaint:
            outcomes[grid.sheet] = complaint
    # A sheet without the column is no rival; one with a bad cell in that column is
    rivals = {n: o for n, o in outcomes.items() if not isinstance(o, NoSuchColumn)}
    if len(rivals) > 1:
        raise InputError(f"several sheets hold data ({', '.join(rivals)}). Choose one with sheet=.")
    outcome = next(iter((rivals or outcomes).values()))
    if isinstance(outcome, InputError):
        raise outcome
    return outcome
