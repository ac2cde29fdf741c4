"""The cells of one sheet, and numbers as people write them there."""

import math
import re
from dataclasses import dataclass
from decimal import Context, Decimal

from ...errors import InputError

Cell = str | float

MOST_BYTES = 20_000_000
MOST_CELLS = 2_000_000
MOST_ROWS_ABOVE_DATA = 1000  # titles and notes; more would slow the refusal of a file of prose

_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'"}
    | dict.fromkeys("\u00a0\u202f\u2009", " ")
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
)
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}([{grouping} '])[0-9]{{3}}(?:\1[0-9]{{3}})*)"
        rf"(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eEdD][+-]?[0-9]+)?"
    )
    for decimal, grouping in (".,", ",.")
}
_ACCOUNTING = re.compile(r"\( *([\d.,][^()]*?) *\)|([\d.,].*?) ?-")  # (189.57) and 189.57-
_FOOTNOTE = re.compile(r"\(\d\d?\)|\d\d?-")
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


class Unsettled(InputError):
    """An ambiguity that an option settles. A caller without that option gives other advice."""

    def __init__(self, ambiguity: str, advice: str = "") -> None:
        super().__init__(f"{ambiguity} {advice}".strip())
        self.ambiguity = ambiguity


@dataclass(frozen=True, slots=True)
class Row:
    """`number` is the one that an editor shows. `width` counts the trailing blanks too."""

    number: int
    cells: list[Cell]
    width: int = 0

    def __getitem__(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank, each without its trailing blanks.

    A text file has a `delimiter` and an `encoding`. A workbook has the name of the `sheet`, and
    the `part` of its archive that holds it.
    """

    rows: list[Row]
    delimiter: str = ""
    encoding: str = ""
    sheet: str = ""
    part: str = ""


def tidy(number: int, cells: list[Cell]) -> list[Row]:
    """The row with stray spaces removed, in a list that is empty if the row is blank."""
    cells = [c.strip().strip("\ufeff\u200b\x1a") if isinstance(c, str) else c for c in cells]
    width = len(cells)
    while cells and cells[-1] == "":
        cells.pop()
    return [Row(number, cells, width)] if cells else []


def check_size(cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError(f"it has more than {MOST_CELLS:,} cells, which is the limit.")


def parse(cell: Cell, decimal: str) -> float | None:
    """The cell's value under this decimal mark, or None if it is no finite number."""
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    if len(cell) > _LONGEST_NUMBER:
        return None
    text = cell if cell.isascii() else cell.translate(_PLAIN)
    if text.endswith((")", "-")) and (negative := _ACCOUNTING.fullmatch(text)):
        text = f"-{negative[1] or negative[2]}"
    match = _NUMBER[decimal].fullmatch(text)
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
    """Whether the cell is a number under either mark, with or without a sign such as ">".

    The like of (1) is as often a label, so it is no evidence of where a table's numbers are.
    """
    _, cell = split_sign(cell)
    if isinstance(cell, str) and _FOOTNOTE.fullmatch(cell):
        return False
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
