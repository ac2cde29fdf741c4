"""A spreadsheet, a journal, a dict of arrays or a data frame, each as the same kind of table."""

import os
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
from ...model.tables.numbers import only_mark, parse
from ...model.tables.reader import read_table
from ...model.tables.summary_rows import find_summaries
from ...model.tables.table import Table, columns_named
from ..journal.reader import is_journal, read_journal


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
            raise InputError(f"Cannot use {self.title}: {error}") from None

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
                f"Cannot read {self.title}: {getattr(error, 'doubt', error)}"
            ) from None
        return values


def read_runs(source: Any, variables: Sequence[str], layout: Layout) -> RunTable:
    """`variables` are the columns that the table must have."""
    if isinstance(source, str | os.PathLike):
        if os.path.isfile(source) and is_journal(source):
            return _from_journal(source)
        title = os.fspath(source)
        return read_table(source, lambda table: _from_sheet(table, title, variables), variables)
    if isinstance(source, np.ndarray) and source.dtype.names:
        return _from_columns([(name, source[name]) for name in source.dtype.names], layout)
    if isinstance(source, Mapping) or (hasattr(source, "columns") and hasattr(source, "items")):
        return _from_columns(list(source.items()), layout)
    if hasattr(source, "columns"):
        return _from_columns([(name, source[name]) for name in source.columns], layout)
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


def _from_sheet(table: Table, title: str, variables: Sequence[str]) -> RunTable:
    columns = list(table.find_each(variables).values())
    table.check_for_split_numbers()
    summaries = _summary_rows(table, columns[:3])
    kept = [i for i in range(len(table.rows)) if i not in summaries]
    numbers = np.array([table.rows[i].number for i in kept], dtype=int)
    return RunTable(title, table.names, lambda k: table.results(k)[kept], numbers, len(summaries))


def _summary_rows(table: Table, columns: Sequence[int]) -> set[int]:
    """The rows that sum up the others in each of these columns."""
    found = []
    for column in columns:
        values = table.results(column)
        filled = np.flatnonzero(np.isfinite(values))
        summaries = find_summaries([table.rows[i] for i in filled], values[filled], column)
        found.append({int(filled[i]) for i in summaries})
    return set.intersection(*found)


def _from_columns(given: Sequence[tuple[Any, Any]], layout: Layout) -> RunTable:
    arrays = [(str(name), _as_floats(str(name), values)) for name, values in given]
    size = _number_of_runs(arrays, layout)
    headings, columns = [], []
    for name, values in arrays:
        if values.ndim == 0 or values.shape == (size,):
            headings.append(name)
            columns.append(np.broadcast_to(values, size))
        elif values.ndim == 2 and size in values.shape:
            # Either way round; a square array has its runs on the last axis, as in a model
            parts = values if values.shape[1] == size else values.T
            alone = len(parts) == 1 and name not in layout.arrays
            headings += [name] if alone else [element(name, i) for i in range(len(parts))]
            columns += list(parts)
        else:
            raise InputError(f"runs has {size} rows, but its {name!r} has shape {values.shape}.")
    return RunTable("the given table", headings, columns.__getitem__, np.arange(size) + 1)


def _number_of_runs(arrays: Sequence[tuple[str, Array]], layout: Layout) -> int:
    sizes = [len(values) for _, values in arrays if values.ndim == 1]
    for name, values in arrays:
        if values.ndim == 2 and name in layout.arrays:
            sizes.append(values.size // len(layout.arrays[name]))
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
