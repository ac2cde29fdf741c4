"""A table's header: where it is, how it names the columns, and the units under it."""

import itertools
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from .cells import MOST_ROWS_ABOVE_DATA, Cell, Row, is_number

LONGEST_NAME = 500  # characters. A longer cell is prose, and slow to search for a unit
_UNIT_IN_BRACKETS = re.compile(r"\s*(\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\])$")
_PARAMETER = re.compile(r"(P\d+) - (.+?)(?=\s+P\d+ - |$)")  # Ansys Workbench's "P1 - R [MPa]"

# Each spelling of a length, in lower case, with its size in metres
LENGTHS = {
    r"nm|nanomet(er|re)s?": 1e-9,
    r"[μu]m|μ|microns?|mi[ck]romet(er|re)s?|мкм": 1e-6,
    r"mm|millimet(er|re)s?|мм": 1e-3,
    r"cm|[cz]entimet(er|re)s?|см": 1e-2,
    r"dm": 0.1,
    r"m|met(er|re)s?|м": 1.0,
    r"[μu]in": 0.0254e-6,
    r"mils?|thou": 0.0254e-3,
    r"in\.?|inch(es)?|zoll|\"": 0.0254,
    r"ft|feet": 0.3048,
}
_SYMBOL = (
    r"[GMkhdcmμun]?(?:Pa|Nmm|Nm|N|m|g|s|Hz|J|W|V|A|K|bar|rad|ε|strain)"
    r"|(?i:[gmk]pa|[mk]nm?|kgf?|tf?|tonnes?|[km]?[pk]si|psf|lbf?s?|kips?|h|hrs?|hours?|min|sec"
    r"|d|days?|yrs?|years?|cycles?|rpm|deg[cf]?|ppm|h[bv]\d*|hr[bc]|%|‰|°[cf]?|"
    + "|".join(LENGTHS)
    + ")"
)
_FACTOR = rf"(?:{_SYMBOL})(?:(?:\^|\*\*)?[-\u2212]?\d(?:\.5)?)?"
_UNIT = re.compile(rf"(?:1/|(?:10\^?|1[eE])-?\d+ ?)?{_FACTOR}(?: ?[/*·.√ -] ?{_FACTOR}){{0,3}}")
_LONGEST_UNIT = 30  # characters
_NO_UNIT = re.compile(r"[-=\u2013\u2014]*|/")
_SPOILT_VALUE = re.compile(
    r"[-+<>~=(]?\s*[.,]?\d[\d.,]*+\s*\S{0,4}|(about|approx\.?|ca?\.|over|under)\s*\d.*|[-?*.]+"
    r"|n/?\.?[ad]\.?|nan|-?inf|null|none|missing|broken?|failed|invalid|void|tbd|#\S+[!?a]|=.+",
    re.IGNORECASE,
)


def tidied(name: Cell) -> str:
    text = f"{name:g}" if isinstance(name, float) else name[:LONGEST_NAME]
    # A leading apostrophe tells a spreadsheet that the cell is text
    return " ".join(unicodedata.normalize("NFKC", text).removeprefix("'").split())


def plain(text: str) -> str:
    """Without regard to case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def is_bare_unit(cell: Cell) -> bool:
    text = tidied(cell)
    return len(text) <= _LONGEST_UNIT and _UNIT.fullmatch(text) is not None


def columns_of(
    headings: Sequence[Cell], names: Sequence[str], by_case: bool = True
) -> dict[str, list[int]]:
    """The columns of each name that is there. The closest spelling wins, so that E is not e."""
    index: dict[tuple[bool, int, str], list[int]] = defaultdict(list)
    for k, heading in enumerate(headings):
        for distance, spellings in enumerate(_spellings(tidied(heading))):
            for spelling in set(spellings) - {""}:
                index[False, distance, spelling].append(k)
                index[True, distance, spelling.casefold()].append(k)
    found: dict[str, list[int]] = {}
    taken: set[int] = set()
    for folded, distance in itertools.product([False, True] if by_case else [True], range(3)):
        for name in (name for name in names if name not in found):
            key = folded, distance, tidied(name).casefold() if folded else tidied(name)
            if columns := sorted(set(index.get(key, ())) - taken):
                found[name] = columns
                taken.update(columns)
    return found


def _spellings(heading: str) -> tuple[list[str], list[str], list[str]]:
    """As it stands; without its units; and without what Workbench or Dakota puts before it."""
    bare = [heading]
    while (shorter := _UNIT_IN_BRACKETS.sub("", bare[-1])) != bare[-1]:
        bare.append(shorter)
    parameters = filter(None, map(_PARAMETER.fullmatch, bare))
    parts = [part for match in parameters for part in match.groups()]
    return bare[:1], bare[1:], parts or re.findall(r"^[%#](\w+)$", bare[-1])


def with_parameter_names(rows: list[Row]) -> list[Row]:
    """Workbench's `Name,P1,P2` with the names that the comments above it give, in their place."""
    names: dict[Cell, str] = {}
    for i, row in enumerate(rows[:MOST_ROWS_ABOVE_DATA]):
        if any(cell in names for cell in row.cells):
            return [replace(row, cells=[names.get(c, c) for c in row.cells]), *rows[i + 1 :]]
        if len(row.cells) > 1 and any(map(is_number, row.cells)):
            break
        names |= {m[1]: m[0] for cell in row.cells for m in _PARAMETER.finditer(tidied(cell))}
    return rows


def locate(rows: Sequence[Row], wanted: Sequence[str]) -> tuple[int | None, bool]:
    """The position of the header, if any, and whether a row of units follows it.

    `wanted` names columns, which settles where the header is.
    """
    header = _row_with_names(rows, wanted)
    if header is None:
        header = _first_data_row(rows) - 1
        if header > 0 and _only_units(rows[header], rows[header - 1]):
            return header - 1, True
    if header < 0:
        return None, False
    below = rows[header + 1 : header + 3]
    return header, bool(below) and _gives_units(below[0], below[1:])


def _row_with_names(rows: Sequence[Row], wanted: Sequence[str]) -> int | None:
    """The first row that has most of the names."""
    best, most = None, 0
    for i, row in enumerate(rows[:MOST_ROWS_ABOVE_DATA] if wanted else ()):
        words = [cell if row.number == 1 or not is_number(cell) else "" for cell in row.cells]
        count = len(columns_of(words, wanted)) if any(words) else 0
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
    if not values:  # a data row with a blank value still has its labels; a title does not
        return bool(labels) and all(0 < len(str(row[k])) <= len(str(data[k])) + 2 for k in labels)
    return all(_SPOILT_VALUE.fullmatch(value[:100]) for value in values)


def _numbered_alike(one: Cell, other: Cell) -> bool:
    """As S01 is like S02."""
    shapes = [re.sub(r"\d+", "0", str(cell)) for cell in (one, other)]
    return "0" in shapes[0] and shapes[0] == shapes[1]


def _is_unit(cell: Cell) -> bool:
    """Whether a cell is a known unit, or any words in brackets."""
    return is_bare_unit(cell) or re.fullmatch(r"[(\[]\D.*[)\]]", tidied(cell)) is not None


def _gives_units(row: Row, below: Sequence[Row]) -> bool:
    """For the row under the header: whether it has units, a rule, or the columns' numbers."""
    if len(row.cells) > 1 and all(cell == f"({k})" for k, cell in enumerate(row.cells, 1)):
        return True
    if any(is_number(cell) and cell not in ("1", 1.0) for cell in row.cells):  # 1 is a unit too
        return False
    only_units = all(_NO_UNIT.fullmatch(str(cell)) or _is_unit(cell) for cell in row.cells)
    if not below or (only_units and sum(cell != "" for cell in row.cells) > 1):
        return only_units
    pairs = list(zip(row.cells, below[0].cells, strict=False))
    if any(_numbered_alike(cell, datum) for cell, datum in pairs):
        return False
    over_numbers = [str(cell) for cell, datum in pairs if cell != "" and is_number(datum)]
    if any(map(_is_unit, row.cells if only_units else over_numbers)):
        return True
    # Words that we do not know are units too, if they have no specimen's name beside them
    words = [cell[:100] for cell in over_numbers if not _NO_UNIT.fullmatch(cell)]
    is_nameless = row[0] == "" and below[0][0] != ""
    return is_nameless and bool(over_numbers) and not any(map(_SPOILT_VALUE.fullmatch, words))


def _only_units(row: Row, above: Row) -> bool:
    """For a row that could itself be the header, under a title: whether it holds units instead."""
    filled = [cell for cell in row.cells if not _NO_UNIT.fullmatch(str(cell))]
    if not filled or not all(map(_is_unit, filled)):
        return False
    return not any(map(is_bare_unit, filled)) or len(above.cells) >= len(row.cells)
