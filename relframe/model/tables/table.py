"""A grid understood as a header and columns of numbers."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from ...errors import InputError, unknown_name
from .grid import Grid, Row
from .numbers import Cell, is_number, only_mark, parse

_UNIT = re.compile(r"\s*[(\[].*[)\]]$")
_SPOILT_VALUE = re.compile(
    r"[-+<>~=(]?\s*[.,]?\d[\d.,]*\s*\S{0,4}|(about|approx\.?|ca?\.|over|under)\s*\d.*|[-?*.]+"
    r"|n/?\.?[ad]\.?|nan|-?inf|null|none|missing|broken?|failed|invalid|void|tbd|#\S+[!?a]",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(mean|average|avg|total|sum|std|stdev|sd|median|min|max|평균|합계|표준편차)[.:]?", re.I
)


class NoSuchColumn(InputError):
    """Another sheet, or another code page, may still have it."""


def plain(name: Cell) -> str:
    """A column's name without regard to case, spacing or Unicode form."""
    text = f"{name:g}" if isinstance(name, float) else name
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


class Table:
    """The data rows of a grid, under their header if they have one.

    `wanted` names a column, which settles where the header is.
    """

    def __init__(self, grid: Grid, decimal: str | None, wanted: str | None = None) -> None:
        self.grid, self._decimal = grid, decimal
        rows = grid.rows
        first = self._below_name(wanted) if wanted is not None else None
        first = self._first_data_row() if first is None else first
        if first > 1 and _is_units(rows[first - 1]):
            first -= 1
        self.header = rows[first - 1] if first else None
        self.rows = rows[first + (0 < first < len(rows) and _is_units(rows[first])) :]
        self.width = max((len(row.cells) for row in rows[max(first - 1, 0) :]), default=0)

    def _below_name(self, wanted: str) -> int | None:
        named = [bool(_matches(row, wanted)) for row in self.grid.rows[:1000]] + [False]
        # A title may repeat the name just above the header
        return next((i + 1 for i in range(len(named) - 1) if named[i] and not named[i + 1]), None)

    def _first_data_row(self) -> int:
        rows = self.grid.rows
        counts = Counter(k for row in rows[-200:] for k, c in enumerate(row.cells) if is_number(c))
        if not counts:
            return min(len(rows), 1)
        numeric = [k for k, count in counts.items() if 2 * count >= max(counts.values())]
        first = next(i for i, row in enumerate(rows) if any(is_number(row[k]) for k in numeric))
        # A spoilt first row is data, to be reported, and must not pass for the header
        while first and _is_spoilt(rows[first - 1], rows[first], numeric):
            first -= 1
        return first

    @property
    def names(self) -> list[str]:
        return [str(self.header[k]) if self.header else "" for k in range(self.width)]

    def label(self, column: int) -> str:
        return repr(self.names[column] or column)

    def numeric_columns(self) -> list[int]:
        """The columns in which a fair share of the filled cells are numbers."""
        tallies = (
            Counter(is_number(row[k]) for row in self.rows[:500] if row[k] != "")
            for k in range(self.width)
        )
        return [k for k, tally in enumerate(tallies) if 3 * tally[True] > tally[False]]

    def find(self, column: str | int) -> int:
        if not isinstance(column, str):
            if not 0 <= column < self.width:
                raise InputError(
                    f"there is no column {column}: they count from 0 to {self.width - 1}."
                )
            return column
        if self.header is None:
            raise NoSuchColumn(
                f"it has no header, so no column {column!r}. Give a position from 0."
            )
        found = _matches(self.header, column)
        if not found:
            raise NoSuchColumn(*unknown_name("column", column, filter(None, self.names)).args)
        if len(found) > 1:
            raise InputError(
                f"{len(found)} columns are named {column!r}. Give one of the positions {found}."
            )
        return found[0]

    def numbers(self, column: int, skip_blanks: bool = False, prefix: str = "") -> list[float]:
        """A column's values down to its last filled cell. `prefix` holds signs to pass over."""
        rows = list(self.rows)
        while rows and rows[-1][column] == "":
            self._check_shape(rows.pop())
        rows = [row for row in rows if row[column] != "" or not skip_blanks]
        if not rows:
            raise InputError(f"column {self.label(column)} is empty.")
        cells = [
            c.removeprefix("+/-").lstrip(prefix) if prefix and isinstance(c, str) else c
            for c in (row[column] for row in rows)
        ]
        mark, values = self._decimal_mark(cells, rows), []
        for row, cell in zip(rows, cells, strict=True):
            self._check_shape(row)
            value = parse(cell, mark)
            if value is None:
                raise InputError(
                    f"row {row.number} of column {self.label(column)} {_fault(cell, mark)}"
                )
            values.append(value)
        return values

    def _check_shape(self, row: Row) -> None:
        if (
            isinstance(row[0], str)
            and _SUMMARY.fullmatch(label := str(row[0]))
            and len(row.cells) > 1
        ):
            raise InputError(
                f"row {row.number} is labelled {label!r}, so it is no measurement. Remove it."
            )
        named = len(self.header.cells) if self.header else 0
        # Where commas or spaces part the columns, one too many or too few shifts the values
        spaced = self.grid.delimiter == " " and len(row.cells) != len(self.rows[0].cells)
        if spaced or (self.grid.delimiter == "," and 1 < named < len(row.cells)):
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells, unlike the rows above it, so its "
                "columns cannot be told apart. Is a separator missing, or is one inside a value?"
            )

    def _decimal_mark(self, cells: Sequence[Cell], rows: Sequence[Row]) -> str:
        if self._decimal:
            return self._decimal
        proven = Counter(filter(None, map(only_mark, cells[:5000])))
        doubtful = next((i for i, c in enumerate(cells) if parse(c, ".") != parse(c, ",")), None)
        if proven or doubtful is None:
            return proven.most_common(1)[0][0] if proven else "."
        elsewhere = {only_mark(cell) for row in self.rows[:500] for cell in row.cells} - {None}
        seen = "." if "." in str(cells[doubtful]) else ","
        if len(elsewhere) == 1:
            return str(elsewhere.pop())
        if seen == ("," if self.grid.delimiter == ";" else "."):
            return seen
        raise InputError(
            f"{cells[doubtful]!r} in row {rows[doubtful].number} could have a decimal mark or a "
            'thousands separator. Give decimal="." or decimal=",".'
        )


def _matches(row: Row, name: str) -> list[int]:
    """The columns with this name or, failing that, with this name before a unit in brackets."""
    names = [plain(cell) if isinstance(cell, str) or row.number == 1 else "" for cell in row.cells]
    exact = [k for k, found in enumerate(names) if found == plain(name)]
    return exact or [
        k for k, found in enumerate(names) if found and _UNIT.sub("", found) == plain(name)
    ]


def _is_spoilt(row: Row, data: Row, numeric: list[int]) -> bool:
    """Whether a row without a number is like the data row below it all the same."""

    def shape(cell: Cell) -> str:
        return re.sub(r"\d+", "0", str(cell))

    labels = [k for k, cell in enumerate(data.cells) if k not in numeric and cell != ""]
    if labels and all("0" in shape(data[k]) == shape(row[k]) for k in labels):  # as S01 is like S02
        return True
    values = [str(row[k]) for k in numeric if row[k] != ""]
    if not values:  # a blank value, or else a title: only a blank has its fellows filled in
        return bool(labels) and all(0 < len(str(row[k])) <= len(str(data[k])) + 2 for k in labels)
    return all(_SPOILT_VALUE.fullmatch(value) for value in values)


def _is_units(row: Row) -> bool:
    return all(isinstance(c, str) and re.fullmatch(r"|[(\[][^\d].*[)\]]", c) for c in row.cells)


def _fault(cell: Cell, mark: str) -> str:
    if cell == "":
        return "is blank. Fill it in, or give skip_blanks=True."
    if is_number(cell):
        return f"is {cell!r}, but the decimal mark of the other rows is {mark!r}."
    return f"is {str(cell)[:40]!r}, which is not a number."
