"""The sheets of an xlsx workbook."""

import io
import itertools
import warnings
import zipfile
from typing import Any

from ...errors import InputError
from .grid import MOST_BYTES, MOST_CELLS, Grid, Row, tidy
from .numbers import Cell


def sheets(data: bytes) -> list[Grid]:
    import openpyxl

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 5 * MOST_BYTES
        ):
            raise InputError(
                f"it unpacks to more than {5 * MOST_BYTES // 10**6} MB, which is the limit."
            )
        with warnings.catch_warnings(action="ignore"):  # openpyxl's, about styles and extensions
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
                for only in (True, False)
            )
            pairs = zip(values.worksheets, formulas.worksheets, strict=True)
            return [Grid(_rows(*pair), sheet=pair[0].title) for pair in pairs]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets all kinds through on a damaged file
        raise InputError(f"it is damaged, or no xlsx workbook ({error!r}).") from None


def _rows(values: Any, formulas: Any) -> list[Row]:
    values.reset_dimensions()  # some programs state a wrong size, which would hide rows
    formulas.reset_dimensions()
    rows, cells = [], 0
    for number, shown, typed in zip(itertools.count(1), values.values, formulas.values):
        cells += len(shown) + 1
        if cells > MOST_CELLS:
            raise InputError(f"it has more than {MOST_CELLS:,} cells, which is the limit.")
        rows += tidy(number, list(map(_cell, shown, typed)))
    return rows


def _cell(value: Any, formula: Any) -> Cell:
    if value is None:  # a formula that was never calculated is not a blank
        return "" if formula is None else str(formula)
    return float(value) if type(value) in (int, float) else str(value)
