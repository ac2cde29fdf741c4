"""Numbers as they are written with a decimal point or a decimal comma."""

import math
import re
from decimal import Context, Decimal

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


# Signs that may stand before a number, under the one that stands for each meaning
_SIGNS = {
    ">": (">=", ">", "≥", "≧", "\uff1e"),
    "<": ("<=", "<", "≤", "≦", "\uff1c"),
    "±": ("±", "+/-", "+-"),
}
_SIGN_OF = {spelling: sign for sign, spellings in _SIGNS.items() for spelling in spellings}
_SIGN = re.compile("|".join(map(re.escape, _SIGN_OF)))
_EXACT = Context(prec=20)
_LONGEST_NUMBER = 400  # characters: the largest float, written out in full


def parse(cell: Cell, decimal: str) -> float | None:
    """The cell's value under this decimal mark, or None if it is no finite number."""
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    if len(cell) > _LONGEST_NUMBER:
        return None
    text = cell if cell.isascii() else cell.translate(_PLAIN)
    match = _PATTERNS[decimal].fullmatch(text)
    if match is None:
        return None
    text = text.replace(match[1], "") if match[1] else text
    value = float(text.replace(decimal, ".").lower().replace("d", "e"))
    return value if math.isfinite(value) else None


def split_sign(cell: Cell) -> tuple[str, Cell]:
    """The ">", "<" or "±" that a cell begins with, if any, and the rest of it."""
    if isinstance(cell, str) and (match := _SIGN.match(cell)):
        return _SIGN_OF[match[0]], cell[match.end() :].lstrip()
    return "", cell


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either mark, with or without a sign such as ">"."""
    _, cell = split_sign(cell)
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def only_mark(cell: Cell) -> str | None:
    """The decimal mark that this cell proves, by being a number under no other."""
    if isinstance(cell, float) or not re.search("[.,\uff0c\uff0e]", cell):
        return None
    marks = [mark for mark in ".," if parse(split_sign(cell)[1], mark) is not None]
    return marks[0] if len(marks) == 1 else None


def last_place(value: float) -> float:
    """The worth of the last digit other than 0: 0.01 for 3.25, and 100 for 4,200."""
    exponent = int(Decimal(f"{value:.15g}").normalize(_EXACT).as_tuple().exponent)
    return 10.0 ** max(exponent, -300)
