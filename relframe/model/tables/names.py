"""Finding columns by name, however the header spells them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from .numbers import Cell

LONGEST_NAME = 500  # characters. A longer cell is prose, and slow to search for a unit
_UNIT_IN_BRACKETS = re.compile(r"\s*(\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\])$")


def plain(name: Cell) -> str:
    """A column's name without regard to case, spacing or Unicode form."""
    return _tidied(name).casefold()


def _tidied(name: Cell) -> str:
    text = f"{name:g}" if isinstance(name, float) else name
    # A leading apostrophe tells a spreadsheet that the cell is text
    return " ".join(unicodedata.normalize("NFKC", text).removeprefix("'").split())


class Names:
    """The cells of a row that may be a header."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self._spelt: dict[str, list[int]] = defaultdict(list)
        self._without_unit: dict[str, list[int]] = defaultdict(list)
        self._folded: dict[str, list[int]] = defaultdict(list)
        self._folded_without_unit: dict[str, list[int]] = defaultdict(list)
        for k, cell in enumerate(cells):
            if cell == "" or len(str(cell)) > LONGEST_NAME:
                continue
            name = _tidied(cell)
            self._spelt[name].append(k)
            self._folded[name.casefold()].append(k)
            while (bare := _UNIT_IN_BRACKETS.sub("", name)) not in (name, ""):
                self._without_unit[bare].append(k)
                self._folded_without_unit[bare.casefold()].append(k)
                name = bare

    def in_any_case(self, name: str) -> list[int]:
        """The columns with this name or, failing that, with this name before a unit in brackets."""
        folded = plain(name)
        return self._folded.get(folded) or self._folded_without_unit.get(folded, [])

    def of_each(self, names: Sequence[str]) -> dict[str, list[int]]:
        """The columns of each name that is there. Case decides where it can, as E is not e."""
        found: dict[str, list[int]] = {}
        taken: set[int] = set()
        for index, key in (
            (self._spelt, _tidied),
            (self._without_unit, _tidied),
            (self._folded, plain),
            (self._folded_without_unit, plain),
        ):
            for name in names:
                columns = [k for k in index.get(key(name), ()) if k not in taken]
                if columns and name not in found:
                    found[name] = columns
                    taken.update(columns)
        return found
