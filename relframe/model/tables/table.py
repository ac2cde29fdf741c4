"""A grid understood as a header and columns of numbers."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...errors import InputError, first_few, unknown_name
from .cells import Cell, Grid, Row, Unsettled, is_number, only_mark, parse, split_sign
from .header import LONGEST_NAME, columns_of, is_bare_unit, locate, with_parameter_names
from .workbook import NOT_CALCULATED, is_uncalculated

_INFINITE = {"inf": np.inf, "+inf": np.inf, "-inf": -np.inf}
_ROWS_SAMPLED = 500  # from which the nature of a column is judged


class NoSuchColumn(InputError):
    """Another sheet may still have it."""


@dataclass(frozen=True)
class Column:
    """Each value, with its row and the ">", "<" or "±" that stood before it."""

    values: Array
    signs: list[str]
    rows: list[Row]


class DataTable:
    """The data rows of a grid, under their header if they have one.

    `wanted` names columns, which settles where the header is.
    """

    def __init__(self, grid: Grid, decimal: str | None, wanted: Sequence[str] = ()) -> None:
        self.grid, self._decimal = grid, decimal
        rows = with_parameter_names(grid.rows)
        header, has_units = locate(rows, wanted)
        self.titles, self.rows = rows[: header or 0], rows[header or 0 :]
        self.width = max((len(row.cells) for row in self.rows), default=0)
        self.header = Row(0, []) if header is None else self.rows.pop(0)
        self.units = self.rows.pop(0) if has_units else Row(0, [])
        self.names = [str(self.header[k])[:LONGEST_NAME] for k in range(self.width)]

    def label(self, column: int) -> str:
        return repr(self.names[column] or column)

    def numeric_columns(self) -> list[int]:
        """The columns in which a fair share of the filled cells are numbers."""
        scores: Counter[int] = Counter()
        for row in self.rows[:_ROWS_SAMPLED]:
            for k, cell in enumerate(row.cells):
                if cell != "":
                    scores[k] += 3 if is_number(cell) or is_uncalculated(cell) else -1
        return sorted(k for k, score in scores.items() if score > 0)

    def find(self, column: str | int) -> int:
        if not isinstance(column, str):
            if not 0 <= column < self.width:
                raise InputError(
                    f"there is no column {column}: they count from 0 to {self.width - 1}."
                )
            return column
        if not self.header.cells:
            raise NoSuchColumn(
                f"it has no header, so no column {column!r}. Give a position from 0."
            )
        found = columns_of(self.header.cells, [column], by_case=False).get(column, [])
        if len(found) > 1:
            places = first_few(found, 20)
            raise InputError(
                f"{len(found)} columns are named {column!r}. Give a position: {places}."
            )
        if not found:
            unknown = unknown_name("column", column, filter(None, self.names[:1000]))
            raise NoSuchColumn(f"{unknown} {self.mismatch(self.width)}".strip())
        return self.under_its_name(found[0])

    def under_its_name(self, column: int) -> int:
        """The column, provided that it is certain to be the one that its heading is meant for."""
        if ambiguity := self.mismatch(column):
            raise InputError(f"the column named {self.label(column)} is in doubt. {ambiguity}")
        return column

    def mismatch(self, column: int) -> str:
        """Why the headings up to this one may not stand over their own values; else ""."""
        rows = [row for row in self.rows[:_ROWS_SAMPLED] if row.width > 1]
        named, widths = self.header.width, [row.width for row in rows]
        if not (self.grid.delimiter and named and rows):
            return ""
        if min(widths) > named:
            # Notes may follow the last column, but row names, as R writes them, precede the first
            counts = [parse(row[0], ".") for row in rows] == list(range(1, len(rows) + 1))
            is_shifted = any(is_number(r[named]) or (counts and r[named] != "") for r in rows[:20])
        else:
            # Blanks may be left off the end of a row, but a name may also have been cut in two
            is_shifted = max(widths) < min(named, len(self.header.cells)) and (
                (self.grid.delimiter == " " and column > 0)
                or any(map(_is_fragment, self.names[: column + 1]))
            )
        return is_shifted * (
            f"The header in row {self.header.number} has {named} cell{'s' * (named > 1)}, but row "
            f"{rows[0].number} has {rows[0].width}. Give each column one name, or ask for it by "
            "its position from 0."
        )

    def column(
        self, column: int, signs: str = "", skip_blanks: bool = False, hints: Mapping[str, str] = {}
    ) -> Column:
        """The numbers down to the column's last filled cell.

        `signs` are those that may stand before a number. `hints` has the caller's advice on
        a blank, under "", and on other signs.
        """
        rows = list(self.rows)
        while rows and rows[-1][column] == "":
            self._check_shape(rows.pop())
        rows = [row for row in rows if row[column] != "" or not skip_blanks]
        if not rows:
            raise InputError(f"column {self.label(column)} is empty.")
        mark = self.decimal_mark(column)
        values, found = [], []
        for row in rows:
            self._check_shape(row)
            sign, bare = split_sign(row[column])
            value = parse(bare, mark)
            if value is None or sign not in signs:
                hint = hints.get(sign, "") if value is not None or row[column] == "" else ""
                raise InputError(f"{self.fault(row, column, mark)} {hint}".strip())
            values.append(value)
            found.append(sign)
        return Column(np.array(values), found, rows)

    def results(self, column: int, grouping: bool = True) -> Array:
        """A value for each row of a table of runs: NaN for a blank, or a word such as "failed".

        Such a column is often part pasted and part typed, so each cell may have its own decimal
        mark. Without `grouping`, no cell is taken to have a thousands separator unless it must.
        """
        values = np.full(len(self.rows), np.nan)
        ambiguous, marks = [], set()
        for i, row in enumerate(self.rows):
            cell = row[column]
            if is_uncalculated(cell):
                raise InputError(self.fault(row, column, "."))
            if cell == "":
                continue
            if mark := only_mark(cell):
                marks.add(mark)
            elif _depends_on_mark(cell):
                ambiguous.append(i)
            value = parse(cell, mark or ".")
            values[i] = _INFINITE.get(str(cell).lower(), np.nan) if value is None else value
        mark = self.decimal_mark(column) if ambiguous else "."
        for i in ambiguous:
            row = self.rows[i]
            if len(marks) > 1 or not (grouping or mark in str(row[column])):
                raise InputError(
                    f"{row[column]!r} in row {row.number} of column {self.label(column)} could "
                    "have a decimal mark or a thousands separator. Add a 0 after a decimal "
                    "fraction, or take out the separator."
                )
            values[i] = parse(row[column], mark)
        return values

    def check_for_split_numbers(self) -> None:
        """For tables in which notes may follow the last column: a decimal comma must not."""
        for row in self.rows:
            self._check_shape(row, notes=True)

    def fault(self, row: Row, column: int, mark: str) -> str:
        """Why a cell is no plain number, as a sentence."""
        cell, where = row[column], f"row {row.number} of column {self.label(column)}"
        if cell == "":
            return f"{where} is blank."
        if is_uncalculated(cell):
            return (
                f"{where} is a formula that was never calculated "
                f"({str(cell).removeprefix(NOT_CALCULATED)[:40]}). Open the file in a spreadsheet "
                "program, recalculate (Ctrl+Shift+F9 in LibreOffice), and save it. If every "
                "formula is truly 0, paste them as values."
            )
        if is_number(cell) and parse(split_sign(cell)[1], mark) is None:
            return f"{where} is {cell!r}, but the decimal mark of the other rows is {mark!r}."
        return f"{where} is {str(cell)[:40]!r}, which is not a number."

    def _check_shape(self, row: Row, notes: bool = False) -> None:
        """Where commas or spaces part the columns, one too many or too few shifts the values."""
        named = len(self.header.cells)
        extra = 1 < named < len(row.cells) and (not notes or str(row[named]).isdecimal())
        uneven = len(row.cells) != len(self.rows[0].cells)
        if {",": extra, " ": uneven}.get(self.grid.delimiter):
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells, unlike the rows above it, so its "
                "columns cannot be told apart. Is a separator missing, or is one inside a value?"
            )

    def decimal_mark(self, column: int) -> str:
        if self._decimal:
            return self._decimal
        proven = Counter(filter(None, (only_mark(row[column]) for row in self.rows[:5000])))
        if proven:
            return proven.most_common(1)[0][0]
        ambiguous = next((row for row in self.rows if _depends_on_mark(row[column])), None)
        if ambiguous is None:
            return "."
        if len(self._proven_marks) == 1:
            return next(iter(self._proven_marks))
        seen = "." if "." in str(ambiguous[column]) else ","
        if seen == ("," if self.grid.delimiter == ";" else "."):
            return seen
        raise Unsettled(
            f"{ambiguous[column]!r} in row {ambiguous.number} could have a decimal mark or a "
            "thousands separator.",
            'Give decimal="." or decimal=",".',
        )

    @cached_property
    def _proven_marks(self) -> set[str]:
        """The decimal marks that cells anywhere in the table prove."""
        marks = (only_mark(cell) for row in self.rows[:_ROWS_SAMPLED] for cell in row.cells)
        return set(filter(None, marks))


def columns_named(
    headings: Sequence[str], required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, int]:
    """The position of each name among the headings."""
    found = columns_of(headings, [*required, *optional])
    missing = [name for name in required if name not in found]
    if missing:
        present = first_few([repr(heading) for heading in headings if heading], 12) or "not named"
        absent = first_few([repr(name) for name in missing], 12)
        raise NoSuchColumn(f"it has no column for {absent}. Its columns are {present}.")
    for name, columns in found.items():
        if len(columns) > 1:
            raise InputError(f"{len(columns)} columns are named {name!r}. Rename all but one.")
    return {name: columns[0] for name, columns in found.items()}


def _is_fragment(heading: str) -> bool:
    """Whether it is what a separator leaves of `Load, kN`, of `R (MPa, mean)` or of a comment."""
    is_open = any(heading.count(a) != heading.count(b) for a, b in ("()", "[]"))
    is_symbol = is_bare_unit(heading) and not re.fullmatch(r".|[A-Za-z][a-z]{2,}", heading)
    return heading in ("", "#", "%") or is_open or is_symbol


def _depends_on_mark(cell: Cell) -> bool:
    if isinstance(cell, float) or cell.isdecimal():
        return False
    _, bare = split_sign(cell)
    return parse(bare, ".") != parse(bare, ",")
