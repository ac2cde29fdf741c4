"""The cells of one sheet, before any meaning is given to them."""

from dataclasses import dataclass

from .numbers import Cell

MOST_BYTES = 20_000_000
MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class Row:
    """`number` is the one that an editor or a spreadsheet shows."""

    number: int
    cells: list[Cell]

    def __getitem__(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank, each without its trailing blanks."""

    rows: list[Row]
    delimiter: str = ""
    sheet: str = ""

    def turned(self) -> "Grid":
        """The first row as a column."""
        row = self.rows[0]
        return Grid([Row(row.number, [cell]) for cell in row.cells], self.delimiter, self.sheet)


def tidy(number: int, cells: list[Cell]) -> list[Row]:
    """The row with stray spaces removed, in a list that is empty if the row is blank."""
    cells = [c.strip().strip("\ufeff\u200b\x1a") if isinstance(c, str) else c for c in cells]
    while cells and cells[-1] == "":
        cells.pop()
    return [Row(number, cells)] if cells else []
