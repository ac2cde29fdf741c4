"""The table of an offline model: which runs were asked for, and what has come back.

An id such as run0012-3fa9c2d1e07b ends in a digest of the exact point. So a row is found again
however the table was sorted or its inputs were rounded, and nothing is kept outside the table.
"""

import csv
import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...model.tables.cells import Cell, Row, is_number, only_mark, parse, tidy
from ...model.tables.reader import read_table
from ...model.tables.table import DataTable, columns_named
from ...model.tables.workbook import is_workbook
from ..rounding import is_rounding
from . import writing

ID = "id"
_ID = re.compile(r"'?run(\d{1,9})-([0-9a-f]{12})", re.IGNORECASE)
_NOT_YET = re.compile(
    r"|\?+|\.{2,}|…|pending|running|queued?|waiting|submitted|started|in progress|to ?do|tb[cd]",
    re.IGNORECASE,
)
_MISTYPED_NUMBER = re.compile(r"\W*\d|=")


def key_of(names: Sequence[str], point: Array) -> str:
    """The digest of a point, whatever the order in which its variables were declared."""
    pairs = sorted(zip(names, (point + 0.0).tolist(), strict=True))
    return hashlib.blake2b(ascii(pairs).encode(), digest_size=6).hexdigest()


class Worklist:
    """The file as it was at one moment. `data` is None if there is no file yet."""

    def __init__(
        self,
        path: Path,
        data: bytes | None,
        names: tuple[str, ...],
        responses: tuple[str, ...],
        decimal: str,
    ) -> None:
        self.data, self.names = data, names
        self._path, self._responses = path, responses
        self._headings = [ID, *names, *responses]
        is_blank = data is None or not data.strip(b"\xef\xbb\xbf \r\n")
        self._start = writing.new_table(path, self._headings, decimal) if is_blank else data or b""
        self._table, self._is_folded, self._values, self.strays = read_table(
            path, self._understand, self._headings, data=self._start
        )
        self._columns = columns_named(self._table.names, self._headings)
        self._rows: dict[str, list[int]] = {}
        self._last_number = 0
        for i, row in enumerate(self._table.rows):
            number, key = self._id_in(row)
            self._rows.setdefault(key, []).append(i)
            self._last_number = max(self._last_number, number)

    def _understand(self, found: DataTable) -> tuple[DataTable, bool, Array, list[int]]:
        """The rows with an id, whether they are folded, their responses, and the stray rows.

        A stray has a number for each input, but no id of ours.
        """
        rows = _unfolded(found.grid.rows, self._headings, len(self._responses))
        table = (
            found
            if rows is None
            else DataTable(replace(found.grid, rows=rows), None, self._headings)
        )
        columns = columns_named(table.names, self._headings)
        # Careless sorting leaves runs above the header
        runs = [row for row in table.grid.rows if _ID.fullmatch(str(row[columns[ID]]))]
        strays = [
            row.number
            for row in table.grid.rows
            if not _ID.fullmatch(str(row[columns[ID]]))
            and all(is_number(row[columns[name]]) for name in self.names)
        ]
        table = DataTable(replace(table.grid, rows=[table.header, *runs]), None, self._headings)
        table.check_for_split_numbers()
        values = [table.results(columns[name], grouping=False) for name in self._responses]
        return table, rows is not None, np.array(values).T, strays

    def _id_in(self, row: Row) -> tuple[int, str]:
        match = _ID.fullmatch(str(row[self._columns[ID]]))
        assert match is not None
        return int(match[1]), match[2].lower()

    # Reading

    def __contains__(self, key: str) -> bool:
        return key in self._rows

    def id_of(self, key: str) -> str:
        return str(self._table.rows[self._rows[key][0]][self._columns[ID]])

    def responses(
        self, key: str, point: Array, get_spreads: Callable[[], Array]
    ) -> dict[str, float] | None:
        """What has come back for a point; None while it is pending.

        Of rows that were copied, one with numbers counts before one that is marked as failed.
        """
        for i in self._rows[key]:
            self._check_inputs(self._table.rows[i], point, get_spreads)
        done = [i for i in self._rows[key] if self._is_done(i)]
        whole = [i for i in done if not np.isnan(self._values[i]).any()]
        for i in whole[1:]:
            if (self._values[i] != self._values[whole[0]]).any():
                other = self._table.rows[whole[0]].number
                raise self._error(self._table.rows[i], f"differs from row {other}. Delete one.")
        if not done:
            return None
        return dict(zip(self._responses, self._values[(whole or done)[0]].tolist(), strict=True))

    def runs(self) -> tuple[list[str], Array, Array, Array]:
        """In the order asked for: each row's key, inputs and responses, and whether it is done."""
        ids = [self._id_in(row) for row in self._table.rows]
        rows = sorted(range(len(ids)), key=ids.__getitem__)
        x = [self._table.results(self._columns[name], grouping=False) for name in self.names]
        is_done = np.array([self._is_done(i) for i in rows], dtype=bool)
        return [ids[i][1] for i in rows], np.array(x).T[rows], self._values[rows], is_done

    def _check_inputs(self, row: Row, point: Array, get_spreads: Callable[[], Array]) -> None:
        for k, (name, exact) in enumerate(zip(self.names, point.tolist(), strict=True)):
            cell = row[self._columns[name]]
            readings = [value for mark in ".," if (value := parse(cell, mark)) is not None]
            if exact in readings or any(is_rounding(v, exact, get_spreads()[k]) for v in readings):
                continue
            raise self._error(
                row,
                f"has {name} = {str(cell)[:40] or 'nothing'}, but the run was asked for at "
                f"{exact!r}. {_likely_cause(cell, exact)} Put the value back if the run was made "
                "with it, or else delete the row, and it will be asked for again.",
            )

    def _is_done(self, i: int) -> bool:
        """Whether every response is there, or any is marked as failed by a word."""
        row, failed = self._table.rows[i], False
        missing = [self._responses[k] for k in np.flatnonzero(np.isnan(self._values[i]))]
        for name in missing:
            text = str(row[self._columns[name]])
            if _MISTYPED_NUMBER.match(text):
                raise self._error(
                    row, f'has {name} = {text[:40]!r}. Write a plain number, or "failed".'
                )
            failed = failed or not _NOT_YET.fullmatch(text)
        return failed or not missing

    def _error(self, row: Row, fault: str) -> InputError:
        return InputError(f"In {self._path}, row {row.number} ({row[self._columns[ID]]}) {fault}")

    # Writing

    def ids_for(self, keys: Sequence[str]) -> list[str]:
        return [f"run{n:04d}-{key}" for n, key in enumerate(keys, self._last_number + 1)]

    def cells_with(self, more_rows: int) -> int:
        return (len(self._table.rows) + more_rows) * self._table.width

    def extended(self, ids: Sequence[str], points: Sequence[Array]) -> bytes:
        """The whole file with a row for each point added, in the way that it was last saved."""
        rows = []
        for name, point in zip(ids, points, strict=True):
            cells: list[Cell] = [""] * len(self._table.header.cells)
            for heading, cell in zip([ID, *self.names], [name, *point.tolist()], strict=True):
                cells[self._columns[heading]] = cell
            if self._is_folded:
                cells = [",".join(writing.as_text(cell, ".") for cell in cells)]
            rows.append(cells)
        if is_workbook(self._start):
            return writing.workbook_with(self._start, self._table.grid.part, rows)
        return writing.text_with(self._start, self._table.grid, rows, self._decimal_mark())

    def _decimal_mark(self) -> str:
        """That of the inputs that are there, or else the one that goes with the delimiter."""
        cells = [row[self._columns[n]] for row in self._table.rows[:100] for n in self.names[:100]]
        proven = set(filter(None, map(only_mark, cells)))
        marks = proven or set(".,").intersection("".join(map(str, cells)))
        if len(marks) == 1:
            return marks.pop()
        return "," if self._table.grid.delimiter == ";" else "."


def _unfolded(rows: Sequence[Row], headings: Sequence[str], n_responses: int) -> list[Row] | None:
    """The rows, if a spreadsheet that expects semicolons has put each line in its first column.

    The responses are then in that cell too, or in the columns after it.
    """

    def parts(row: Row) -> list[Cell]:
        line = " ".join(str(row[0]).splitlines())
        return list(next(csv.reader([line[: csv.field_size_limit()]]), []))

    start = f"{ID},"
    if not any(str(row[0]).startswith(start) and len(parts(row)) == len(headings) for row in rows):
        return None
    unfolded = []
    for row in rows:
        cells, n_given = parts(row), len(headings) - n_responses
        if not any(cells[n_given:]):
            cells = cells[:n_given] + row.cells[1:]
        unfolded += tidy(row.number, cells)
    return unfolded


def _likely_cause(cell: Cell, exact: float) -> str:
    texts = (writing.as_text(value, ".") for value in (cell, exact))
    digits, meant = (re.sub(r"\D", "", text).lstrip("0")[:9] for text in texts)
    if len(digits) == 9 and digits == meant and is_number(cell):
        return (
            "A spreadsheet may have taken its decimal point for a thousands separator: a table "
            'that is made as xlsx, or with decimal=",", is safe from that.'
        )
    return "It was edited, or rounded to too few digits."
