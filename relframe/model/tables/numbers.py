"""Numbers as they are written with a decimal point or a decimal comma."""

import math
import re

Cell = str | float

_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'"}
    | dict.fromkeys("\u00a0\u202f\u2009", " ")
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
)


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}([{grouping} '])[0-9]{{3}}(?:\1[0-9]{{3}})*)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eEdD][+-]?[0-9]+)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse(cell: Cell, decimal: str) -> float | None:
    """The cell's value under this decimal mark, or None if it is no finite number."""
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    text = cell if cell.isascii() else cell.translate(_PLAIN)
    match = _PATTERNS[decimal].fullmatch(text)
    if match is None:
        return None
    text = text.replace(match[1], "") if match[1] else text
    value = float(text.replace(decimal, ".").lower().replace("d", "e"))
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def only_mark(cell: Cell) -> str | None:
    """The decimal mark that this cell proves, by being a number under no other."""
    if isinstance(cell, float) or not re.search("[.,\uff0c\uff0e]", cell):
        return None
    marks = [mark for mark in ".," if parse(cell, mark) is not None]
    return marks[0] if len(marks) == 1 else None
