"""One column of measurements from a file."""

from typing import Any

import numpy as np
from scipy import stats

from ... import checks
from ...errors import InputError
from ...files import FilePath
from ...wording import first_few
from .reader import Dialect, read_table
from .summary_rows import find_summaries
from .table import Column, Table

_CENSORED = "If it marks a run-out or a value under a limit, give censored=True."
_HINTS = {"": "Fill it in, or give skip_blanks=True.", ">": _CENSORED, "<": _CENSORED}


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

    def pick(table: Table) -> Column:
        rows = table.grid.rows
        if column is None and len(rows) == 1 and len(rows[0].cells) > 2:
            table = Table(table.grid.turned(), decimal)  # all the values on one line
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


def _only_column(table: Table) -> int:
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
