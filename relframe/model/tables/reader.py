"""The one reader of users' tables: from a path to the grid that holds what is wanted."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from ... import checks
from ...errors import InputError, unknown_name
from ...files import FilePath
from .formats import encodings, text, workbook
from .grid import MOST_BYTES, Grid, Unsettled
from .table import NoSuchColumn, Table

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


def read_table(
    path: FilePath,
    pick: Callable[[Table], T],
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
            complaint = f"{error.doubt} Save the table alone in an xlsx workbook, which settles it."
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


def _table(grid: Grid, wanted: Sequence[str], dialect: Dialect) -> Table:
    if not grid.rows:
        raise InputError("it is empty.")
    return Table(grid, dialect.decimal, wanted)


def _from_text(
    data: bytes, pick: Callable[[Table], T], wanted: Sequence[str], dialect: Dialect
) -> T:
    decoded, encoding = encodings.decode(data, dialect.encoding, wanted)
    grid = replace(text.split(decoded, dialect.delimiter, dialect.decimal), encoding=encoding)
    try:
        return pick(_table(grid, wanted, dialect))
    except InputError as error:
        guessed = dialect.encoding is None and encoding in encodings.CODE_PAGES
        if not guessed or str(error).isascii():
            raise
        raise Unsettled(
            f"{error} Its encoding is in doubt, and was taken for {encoding}.",
            "If the text looks garbled, give encoding=.",
        ) from None


def _from_sheets(
    grids: list[Grid], pick: Callable[[Table], T], wanted: Sequence[str], dialect: Dialect
) -> T:
    if dialect.sheet is not None:
        named = [grid for grid in grids if grid.sheet.casefold() == str(dialect.sheet).casefold()]
        if not named:
            raise unknown_name("sheet", dialect.sheet, (grid.sheet for grid in grids))
        return pick(_table(named[0], wanted, dialect))
    filled = [grid for grid in grids if grid.rows]
    with_data = [grid for grid in filled if Table(grid, None).numeric_columns()]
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
