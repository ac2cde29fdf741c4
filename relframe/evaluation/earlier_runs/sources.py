"""A spreadsheet, a journal, a dict of arrays or a data frame, each as the same kind of table."""

import itertools
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import checks
from ...arrays import Array
from ...errors import InputError
from ...files import FilePath
from ...model.layout import SINGLE_RESPONSE, Layout, element
from ...model.tables.cells import is_number, only_mark, parse
from ...model.tables.header import columns_of
from ...model.tables.reader import read_table
from ...model.tables.summary_rows import find_summaries
from ...model.tables.table import DataTable, columns_named
from ..journal.reader import is_journal, read_journal

MOST_HEADERS = 100  # rows of text that are compared with the header
_ADVICE = 'columns= gives the heading for each of our names, as in {"R": "P1"}.'
Columns = dict[str, str | int]  # the heading or the position of a variable's or response's column


@dataclass(frozen=True)
class RunTable:
    """Named columns with a row for each run, and NaN wherever there is no number.

    `read` gives the column at a position. `row_numbers` are those that the user sees.
    """

    title: str
    headings: Sequence[str]
    read: Callable[[int], Array]
    row_numbers: Array
    n_summaries: int = 0  # rows that were left out, as the mean of the others or the like
    responses: Sequence[int] = ()  # the columns that hold them, if the source knows
    fingerprint: str = ""  # of the model that made the runs, if the source knows

    def __len__(self) -> int:
        return len(self.row_numbers)

    def find(self, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, int]:
        try:
            return columns_named(self.headings, required, optional)
        except InputError as error:
            raise InputError(f"Cannot use {self.title}: {error} {_ADVICE}") from None

    def renamed(self, columns: Columns) -> "RunTable":
        """The same table under the problem's names. An array's name stands for its elements."""
        names: dict[int, str] = {}
        for name, heading in self._with_elements(columns).items():
            k = self._position(name, heading)
            if k in names:
                raise InputError(f"columns= gives {names[k]!r} and {name!r} the same column.")
            names[k] = name
        taken = set(names.values())
        headings = [
            names.get(k, "" if old in taken else old) for k, old in enumerate(self.headings)
        ]
        return replace(self, headings=headings)

    def _with_elements(self, columns: Columns) -> Columns:
        found: Columns = {}
        for name, heading in columns.items():
            element_of = re.compile(rf"{re.escape(str(heading))}(\[\d+\])")
            matches = filter(None, map(element_of.match, self.headings))
            elements: Columns = {name + match[1]: match.string for match in matches}
            found |= elements or {name: heading}
        return found

    def _position(self, name: str, heading: str | int) -> int:
        if isinstance(heading, str):
            return self.find([heading])[heading]
        if not 0 <= heading < len(self.headings):
            raise InputError(
                f"columns= puts {name!r} in column {heading}, but those of {self.title} count "
                f"from 0 to {len(self.headings) - 1}."
            )
        return heading

    def known_responses(self, variables: Sequence[str]) -> Sequence[int]:
        """The columns that must not be taken for a variable of the same name, such as G or g."""
        single = [k for k, heading in enumerate(self.headings) if heading == SINGLE_RESPONSE]
        return self.responses or single[SINGLE_RESPONSE in variables :][-1:]

    def with_only(self, columns: Iterable[int]) -> "RunTable":
        """The same table, in which no other column can be found."""
        wanted = set(columns)
        headings = [name if k in wanted else "" for k, name in enumerate(self.headings)]
        return replace(self, headings=headings)

    def numbers(self, columns: Sequence[int | None]) -> Array:
        """A row for each run. A column that is None is all NaN."""
        values = np.full((len(self), len(columns)), np.nan)
        try:
            for k, column in enumerate(columns):
                if column is not None:
                    values[:, k] = self.read(column)
        except InputError as error:
            raise InputError(
                f"Cannot read {self.title}: {getattr(error, 'ambiguity', error)}"
            ) from None
        return values


def checked_columns(given: Any) -> Columns:
    """What `columns=` gave, with a list of columns spread over an array's elements."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"columns must be a dict, not {given!r}. {_ADVICE}")
    columns: Columns = {}
    for name, value in (given or {}).items():
        listed = isinstance(value, list | tuple | range)
        for i, heading in enumerate(value if listed and value else [value]):
            is_position = isinstance(heading, int | np.integer) and not isinstance(heading, bool)
            if not isinstance(name, str) or not (is_position or isinstance(heading, str)):
                raise InputError(f"columns= cannot have {name!r}: {value!r}. {_ADVICE}")
            columns[element(name, i) if listed else name] = heading
    return columns


def read_runs(source: Any, variables: Sequence[str], layout: Layout, columns: Columns) -> RunTable:
    """`variables` are the columns that the table must have, once `columns` has renamed them."""
    if not isinstance(source, str | os.PathLike):
        arrays = {str(columns.get(name, name)): len(parts) for name, parts in layout.arrays.items()}
        return _from_columns(_named_columns(source), arrays).renamed(columns)
    if os.path.isfile(source) and is_journal(source):
        return _from_journal(source).renamed(columns)
    wanted = [_heading(name, columns) for name in variables]
    return read_table(
        source,
        lambda table: _from_sheet(table, os.fspath(source), wanted, columns),
        [heading for heading in wanted if isinstance(heading, str)],
    ).renamed(columns)


def _heading(name: str, columns: Columns) -> str | int:
    array, bracket, index = name.partition("[")
    return columns.get(name, f"{columns.get(array, array)}{bracket}{index}")


def _named_columns(source: Any) -> list[tuple[Any, Any]]:
    if isinstance(source, np.ndarray) and source.dtype.names:
        return [(name, source[name]) for name in source.dtype.names]
    if isinstance(source, Mapping) or (hasattr(source, "columns") and hasattr(source, "items")):
        return list(source.items())
    if hasattr(source, "columns"):
        return [(name, source[name]) for name in source.columns]
    raise InputError(
        "runs must be the path of a table or of a journal, a dict of arrays by name, or a data "
        f"frame, not a {type(source).__name__}."
    )


def _from_journal(path: FilePath) -> RunTable:
    runs = read_journal(path)
    columns = [*runs.x.T, *runs.values.T]
    headings = [*runs.arguments, *runs.responses]
    numbers, responses = np.arange(len(runs.x)) + 1, range(len(runs.arguments), len(headings))
    return RunTable(
        os.fspath(path),
        headings,
        columns.__getitem__,
        numbers,
        responses=responses,
        fingerprint=runs.fingerprint,
    )


def _from_sheet(
    table: DataTable, title: str, variables: Sequence[str | int], renamed: Columns
) -> RunTable:
    def read(column: int) -> Array:
        return table.results(column if column in renamed.values() else table.under_its_name(column))

    try:
        named = columns_named(table.names, [v for v in variables if isinstance(v, str)])
    except InputError as error:
        raise type(error)(f"{error} {table.mismatch(table.width) or _ADVICE}") from None
    columns = [table.under_its_name(column) for column in named.values()]
    columns += [v for v in variables if not isinstance(v, str) and 0 <= v < table.width]
    table.check_for_split_numbers()
    _refuse_second_header(table)
    summaries = _summary_rows(table, columns[:3])
    kept = [i for i in range(len(table.rows)) if i not in summaries]
    numbers = np.array([table.rows[i].number for i in kept], dtype=int)
    return RunTable(title, table.names, lambda k: read(k)[kept], numbers, len(summaries))


def _refuse_second_header(table: DataTable) -> None:
    """Studies that were joined in one file need not have their columns in the same order."""
    texts = (row for row in table.rows if not any(map(is_number, row.cells)))
    for row in itertools.islice(texts, MOST_HEADERS):
        found = columns_of(table.names, [str(cell) for cell in row.cells])
        in_place = [k in found.get(str(cell), ()) for k, cell in enumerate(row.cells) if cell != ""]
        if len(found) > 1 and not all(in_place):
            raise InputError(
                f"row {row.number} is a second header, unlike that in row {table.header.number}. "
                "Put all the runs under one."
            )


def _summary_rows(table: DataTable, columns: Sequence[int]) -> set[int]:
    """The rows that sum up the others in each of these columns."""
    found = []
    for column in columns:
        values = table.results(column)
        filled = np.flatnonzero(np.isfinite(values))
        summaries = find_summaries([table.rows[i] for i in filled], values[filled], column)
        found.append({int(filled[i]) for i in summaries})
    return set.intersection(*found or [set()])


def _from_columns(given: Sequence[tuple[Any, Any]], lengths: Mapping[str, int]) -> RunTable:
    """`lengths` are those of the problem's lists and fields."""
    arrays = [(str(name), _as_floats(str(name), values)) for name, values in given]
    size = _number_of_runs(arrays, lengths)
    headings, columns = [], []
    for name, values in arrays:
        if values.ndim == 0 or values.shape == (size,):
            headings.append(name)
            columns.append(np.broadcast_to(values, size))
        elif values.ndim == 2 and size in values.shape:
            # Either way round; a square array has its runs on the last axis, as in a model
            parts = values if values.shape[1] == size else values.T
            alone = len(parts) == 1 and name not in lengths
            headings += [name] if alone else [element(name, i) for i in range(len(parts))]
            columns += list(parts)
        else:
            raise InputError(f"runs has {size} rows, but its {name!r} has shape {values.shape}.")
    return RunTable("the given table", headings, columns.__getitem__, np.arange(size) + 1)


def _number_of_runs(arrays: Sequence[tuple[str, Array]], lengths: Mapping[str, int]) -> int:
    sizes = [len(values) for _, values in arrays if values.ndim == 1]
    for name, values in arrays:
        if values.ndim == 2 and name in lengths:
            sizes.append(values.size // lengths[name])
    if not sizes:
        raise InputError(
            "runs needs an array for each variable and each response "
            f"({SINGLE_RESPONSE!r} for a single one), with a value for each run."
        )
    return Counter(sizes).most_common(1)[0][0]


def _as_floats(name: str, values: Any) -> Array:
    """NaN stands for whatever is masked, missing or a word."""
    try:
        return checks.masked_array(name, values).filled(np.nan)
    except InputError:
        if isinstance(values, str) or not np.iterable(values):
            text = values.strip() if isinstance(values, str) else ""
            number = parse(text, only_mark(text) or ".")
            return np.array(np.nan if number is None else number)
    cells = [_as_floats(name, cell) for cell in values]
    shapes = {cell.shape for cell in cells if cell.ndim}
    if len(shapes) > 1:
        raise InputError(f"In runs, the arrays of {name!r} differ in length.")
    shape = shapes.pop() if shapes else ()
    return np.array([cell if cell.shape == shape else np.full(shape, np.nan) for cell in cells])
