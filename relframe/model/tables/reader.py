"""Reading users' tables: from a path to what is wanted of it, such as a column of samples."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy import stats

from ... import checks
from ...errors import InputError, first_few, unknown_name
from ...files import FilePath
from . import text, workbook
from .cells import MOST_BYTES, Grid, Row, Unsettled
from .summary_rows import find_summaries
from .table import Column, DataTable, NoSuchColumn

_CENSORED = "If it marks a run-out or a value under a limit, give censored=True."
_HINTS = {"": "Fill it in, or give skip_blanks=True.", ">": _CENSORED, "<": _CENSORED}
T = TypeVar("T")


@dataclass(frozen=True)
class Dialect:
    """What the user has said about a file. Whatever is None is detected."""

    sheet: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            checks.choice("decimal mark", self.decimal, ".,")
        mark = self.delimiter
        if mark is not None and not (
            isinstance(mark, str) and len(mark) == 1 and mark not in '"\r\n'
        ):
            raise InputError(f"delimiter must be one character, not {mark!r}.")


def read_samples(
    path: FilePath,
    column: str | int | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    skip_blanks: bool = False,
    censored: bool = False,
    all_rows: bool = False,
) -> Any:
    """One column of measurements from a CSV, TSV, text or xlsx file of up to 20 MB, as an array.

    The format is detected. Where it is ambiguous, the error names the option that settles it.
    A cell that is not a number, or that sums up the others, is an error that gives its row.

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
    censored
        Takes a cell such as `>2e6` for a run-out and `<5` for a value under a limit, and returns
        a `scipy.stats.CensoredData` for `fit`.
    all_rows
        Keeps a row that looks like the mean, or another statistic, of the others.
    """
    if isinstance(column, bool) or not isinstance(column, str | int | np.integer | None):
        raise InputError(f"column must be a name or a position, not {column!r}.")
    skip_blanks = checks.flag("skip_blanks", skip_blanks)
    signs = "<>" if checks.flag("censored", censored) else ""
    all_rows = checks.flag("all_rows", all_rows)

    def pick(table: DataTable) -> Column:
        rows = table.grid.rows
        if column is None and len(rows) == 1 and len(rows[0].cells) > 2:
            turned = [Row(rows[0].number, [cell]) for cell in rows[0].cells]  # values on one line
            table = DataTable(replace(table.grid, rows=turned), decimal)
        chosen = _only_column(table) if column is None else table.find(column)
        found = table.column(chosen, signs, skip_blanks, _HINTS)
        if not all_rows:
            _refuse_summaries(found, chosen)
        return found

    wanted = [column] if isinstance(column, str) else []
    found = read_table(path, pick, wanted, Dialect(sheet, decimal, delimiter, encoding))
    if not censored:
        return found.values
    exact, under, over = (found.values[np.array(found.signs) == sign] for sign in ("", "<", ">"))
    return stats.CensoredData(exact, left=under, right=over)


def _only_column(table: DataTable) -> int:
    numeric = table.numeric_columns()
    if len(numeric) > 1:
        listed = first_few([table.label(k) for k in numeric], 20)
        raise InputError(f"several columns hold numbers ({listed}). Choose one with column=.")
    return numeric[0] if numeric else table.width - 1


def _refuse_summaries(found: Column, column: int) -> None:
    exact = [i for i, sign in enumerate(found.signs) if not sign]
    rows = [found.rows[i] for i in exact]
    summaries = find_summaries(rows, found.values[exact], column)
    if summaries:
        first, *others = sorted(summaries)
        also = ", ".join(f"row {rows[i].number}" for i in others[:10])
        raise InputError(
            f"row {rows[first].number} is {summaries[first]}, so it is no measurement"
            f"{f' (nor {also})' if others else ''}. Remove it or, if it is one, give all_rows=True."
        )


def read_table(
    path: FilePath,
    pick: Callable[[DataTable], T],
    wanted: Sequence[str] = (),
    dialect: Dialect | None = None,
    data: bytes | None = None,
) -> T:
    """What `pick` takes from the file's table. Every error names the file.

    `wanted` names columns, by which the header, the sheet and the code page are known. A caller
    that offers the user no options gives no `dialect`. `data` is the file, if it has been read.
    """
    try:
        data = contents(path) if data is None else data
        if workbook.is_workbook(data):
            _warn_of_unused(dialect, ("delimiter", "encoding"), "a workbook")
            return _from_sheets(workbook.sheets(data), pick, wanted, dialect or Dialect())
        _warn_of_unused(dialect, ("sheet",), "a text file")
        return _from_text(data, pick, wanted, dialect or Dialect())
    except InputError as error:
        complaint = str(error)
        if dialect is None and isinstance(error, Unsettled):
            complaint = (
                f"{error.ambiguity} Save the table alone in an xlsx workbook, which settles it."
            )
        raise InputError(f"Cannot read {path}: {complaint}") from error.__cause__


def contents(path: FilePath) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise InputError("give the path of a file.")
    try:
        with Path(path).open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{getattr(error, 'strerror', error)}.") from error
    if len(data) > MOST_BYTES:
        raise InputError(f"it is larger than {MOST_BYTES // 10**6} MB, which is the limit.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls workbook, or has a password. Save it as xlsx or CSV.")
    return data


def _warn_of_unused(dialect: Dialect | None, options: Sequence[str], kind: str) -> None:
    for option in options:
        if getattr(dialect, option, None) is not None:
            warnings.warn(f"{option}= has no effect on {kind}.", stacklevel=4)


def _table(grid: Grid, wanted: Sequence[str], dialect: Dialect) -> DataTable:
    if not grid.rows:
        raise InputError("it is empty.")
    return DataTable(grid, dialect.decimal, wanted)


def _from_text(
    data: bytes, pick: Callable[[DataTable], T], wanted: Sequence[str], dialect: Dialect
) -> T:
    decoded, encoding = text.decode(data, dialect.encoding, wanted)
    grid = replace(text.split(decoded, dialect.delimiter, dialect.decimal), encoding=encoding)
    try:
        return pick(_table(grid, wanted, dialect))
    except InputError as error:
        guessed = dialect.encoding is None and encoding in text.CODE_PAGES
        if not guessed or str(error).isascii():
            raise
        raise Unsettled(
            f"{error} Its encoding is in doubt, and was taken for {encoding}.",
            "If the text looks garbled, give encoding=.",
        ) from None


def _from_sheets(
    grids: list[Grid], pick: Callable[[DataTable], T], wanted: Sequence[str], dialect: Dialect
) -> T:
    if dialect.sheet is not None:
        named = [grid for grid in grids if grid.sheet.casefold() == str(dialect.sheet).casefold()]
        if not named:
            raise unknown_name("sheet", dialect.sheet, (grid.sheet for grid in grids))
        return pick(_table(named[0], wanted, dialect))
    filled = [grid for grid in grids if grid.rows]
    with_data = [grid for grid in filled if DataTable(grid, None).numeric_columns()]
    outcomes: dict[str, T | InputError] = {}
    for grid in with_data or filled or [Grid([])]:
        try:
            outcomes[grid.sheet] = pick(_table(grid, wanted, dialect))
        except InputError as complaint:
            outcomes[grid.sheet] = complaint
    # A sheet without the column is no rival; one with a bad cell in that column is
    rivals = {n: o for n, o in outcomes.items() if not isinstance(o, NoSuchColumn)}
    if len(rivals) > 1:
        raise Unsettled(
            f"several sheets hold data ({', '.join(rivals)}).", "Choose one with sheet=."
        )
    outcome = next(iter((rivals or outcomes).values()))
    if isinstance(outcome, InputError):
        raise outcome
    return outcome
