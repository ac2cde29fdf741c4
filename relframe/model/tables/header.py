"""Where a grid's titles end, and its header, its row of units and its data begin."""

import re
from collections import Counter
from collections.abc import Sequence

from .grid import MOST_ROWS_ABOVE_DATA, Row
from .names import Names
from .numbers import Cell, is_number
from .units import is_bare_unit, is_unit

_SPOILT_VALUE = re.compile(
    r"[-+<>~=(]?\s*[.,]?\d[\d.,]*+\s*\S{0,4}|(about|approx\.?|ca?\.|over|under)\s*\d.*|[-?*.]+"
    r"|n/?\.?[ad]\.?|nan|-?inf|null|none|missing|broken?|failed|invalid|void|tbd|#\S+[!?a]|=.+",
    re.IGNORECASE,
)
_NO_UNIT = ("", "-", "--", "\u2013", "\u2014", "/")


def locate(rows: Sequence[Row], wanted: Sequence[str]) -> tuple[int | None, int | None]:
    """The positions of the header and of the row of units, for each that there is.

    `wanted` names columns, which settles where the header is.
    """
    header = _row_with_names(rows, wanted)
    if header is not None:
        has_units = header + 1 < len(rows) and _gives_units(
            rows[header + 1], rows[header + 2 :][:1]
        )
        return header, header + 1 if has_units else None
    first = _first_data_row(rows)
    if first > 1 and _only_units(rows[first - 1], rows[first - 2]):
        return first - 2, first - 1
    if 0 < first < len(rows) and _only_units(rows[first], rows[first - 1]):
        return first - 1, first
    return first - 1 if first else None, None


def _row_with_names(rows: Sequence[Row], wanted: Sequence[str]) -> int | None:
    """The first row that has most of the names."""
    best, most = None, 0
    for i, row in enumerate(rows[:MOST_ROWS_ABOVE_DATA] if wanted else ()):
        words = [cell if row.number == 1 or not is_number(cell) else "" for cell in row.cells]
        count = len(Names(words).of_each(wanted)) if any(words) else 0
        # A title may repeat the name just above the header
        if count > most or (count == most and best == i - 1):
            best, most = i, count
        elif most == len(wanted):
            break
    return best


def _first_data_row(rows: Sequence[Row]) -> int:
    counts = Counter(k for row in rows[-200:] for k, c in enumerate(row.cells) if is_number(c))
    if not counts:
        return min(len(rows), 1)
    most = max(counts.values())
    numeric = {k for k, count in counts.items() if 2 * count >= most}
    first = next(
        i
        for i, row in enumerate(rows)
        if any(k in numeric and is_number(cell) for k, cell in enumerate(row.cells))
    )
    # A spoilt first row is data, to be reported, and must not pass for the header
    while first and _is_spoilt(rows[first - 1], rows[first], numeric):
        first -= 1
    return first


def _is_spoilt(row: Row, data: Row, numeric: set[int]) -> bool:
    """Whether a row without a number is like the data row below it all the same."""
    labels = [k for k, cell in enumerate(data.cells) if k not in numeric and cell != ""]
    if labels and all(_numbered_alike(row[k], data[k]) for k in labels):
        return True
    values = [str(cell) for k, cell in enumerate(row.cells) if k in numeric and cell != ""]
    if not values:  # a blank value, or else a title: only a blank has its fellows filled in
        return bool(labels) and all(0 < len(str(row[k])) <= len(str(data[k])) + 2 for k in labels)
    return all(_SPOILT_VALUE.fullmatch(value[:100]) for value in values)


def _numbered_alike(one: Cell, other: Cell) -> bool:
    """As S01 is like S02."""
    shapes = [re.sub(r"\d+", "0", str(cell)) for cell in (one, other)]
    return "0" in shapes[0] and shapes[0] == shapes[1]


def _gives_units(row: Row, below: Sequence[Row]) -> bool:
    """For the row under a known header: whether it has units where the data have numbers."""
    if any(is_number(cell) and cell not in ("1", 1.0) for cell in row.cells):  # 1 is a unit too
        return False
    only_units = all(cell in _NO_UNIT or is_unit(cell) for cell in row.cells)
    if not below or (only_units and sum(cell != "" for cell in row.cells) > 1):
        return only_units
    pairs = list(zip(row.cells, below[0].cells, strict=False))
    if any(_numbered_alike(cell, datum) for cell, datum in pairs):
        return False
    over_numbers = [str(cell) for cell, datum in pairs if cell != "" and is_number(datum)]
    if any(map(is_unit, over_numbers)) or (only_units and any(map(is_unit, row.cells))):
        return True
    # Words that we do not know are units too, if they have no specimen's name beside them
    is_nameless = row[0] == "" and below[0][0] != ""
    is_spoilt = any(_SPOILT_VALUE.fullmatch(c[:100]) for c in over_numbers if c not in _NO_UNIT)
    return is_nameless and bool(over_numbers) and not is_spoilt


def _only_units(row: Row, above: Row) -> bool:
    """For a row that could itself be the header, under a title: whether it holds units instead."""
    filled = [cell for cell in row.cells if cell not in _NO_UNIT]
    if not filled or not all(map(is_unit, filled)):
        return False
    return not any(map(is_bare_unit, filled)) or len(above.cells) >= len(row.cells)
