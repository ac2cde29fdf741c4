"""The cells of one sheet, before any meaning is given to them."""

from dataclasses import dataclass, replace

from ...errors import InputError
from .numbers import Cell

MOST_BYTES = 20_000_000
MOST_CELLS = 2_000_000
MOST_ROWS_ABOVE_DATA = 1000  # titles and notes; more would slow the refusal of a file of prose


class Unsettled(InputError):
    """A doubt that an option settles. A caller without that option gives other advice."""

    def __init__(self, doubt: str, advice: str = "") -> None:
        super().__init__(f"{doubt} {advice}".strip())
        self.doubt = doubt


@dataclass(frozen=True, slots=True)
class Row:
    """`number` is the one that an editor or a spreadsheet shows."""

    number: int
    cells: list[Cell]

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

    def turned(self) -> "Grid":
        """The first row as a column."""
        row = self.rows[0]
        return replace(self, rows=[Row(row.number, [cell]) for cell in row.cells])


def tidy(number: int, cells: list[Cell]) -> list[Row]:
    """The row with stray spaces removed, in a list that is empty if the row is blank."""
    cells = [c.strip().strip("\ufeff\u200b\x1a") if isinstance(c, str) else c for c in cells]
    while cells and cells[-1] == "":
        cells.pop()
    return [Row(number, cells)] if cells else []


def check_size(cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError(f"it has more than {MOST_CELLS:,} cells, which is the limit.")
