"""The sheets of an xlsx workbook."""

import io
import itertools
import re
import warnings
import zipfile
from typing import Any

from ...errors import InputError
from .cells import MOST_BYTES, MOST_CELLS, Cell, Grid, Row, check_size, tidy

NOT_CALCULATED = "=\0"  # begins the cell of a formula without a value; no text in XML has a NUL
MOST_UNPACKED = 5 * MOST_BYTES
MOST_PARTS = 2000
# openpyxl holds a whole row, or a whole part that is no sheet, as objects of some 500 bytes a tag
MOST_TAGS_HELD = 500_000
MOST_TAGS_OF_STYLES = 100_000  # which it reads at only some thousands a second
LONGEST_TAG = 1_000_000  # bytes, with its text. The XML parser's time grows with the square of it
_STRICT = {
    rb"http://purl\.oclc\.org/ooxml/spreadsheetml/main": (
        b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    ),
    rb"http://purl\.oclc\.org/ooxml/officeDocument/relationships": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}
_ITEM = re.compile(rb"<(?:\w+:)?(?:row|si)[\s>]")  # what openpyxl reads one at a time
_CONTENT = re.compile(rb"<(?:\w+:)?(?:f[\s/>]|[vt](?:\s[^<>]*)?(?<!/)>[^<])")  # formula or value
_LEFT_TO_CALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false)""")
_RESULT = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\s[^<>]*/>)\s*<(?:\w+:)?v>([^<]*)")
FEWEST_TELLING_ZEROS = 3  # one or two formulas may well be 0
_BLANK_IF_BLANK = re.compile(
    r'=IF\((?:\$?([A-Z]+)\$?(\d+)=""|ISBLANK\(\$?([A-Z]+)\$?(\d+)\)),"",', re.IGNORECASE
)


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def is_uncalculated(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.startswith(NOT_CALCULATED)


def sheets(data: bytes) -> list[Grid]:
    try:
        parts = _parts(data)
        with warnings.catch_warnings(action="ignore"):  # openpyxl's, about styles and extensions
            return _Workbook(parts).grids()
    except InputError:
        raise
    except Exception as error:  # openpyxl lets all kinds through on a damaged file
        raise InputError(f"it is damaged, or no xlsx workbook ({error!r:.200}).") from None


def spare_rows(sheet: bytes) -> tuple[int, int]:
    """Where a sheet's XML has the rows, after the last that holds something, with only a format."""
    end = re.search(rb"</(\w+:)?sheetData>", sheet)
    if end is None:
        return 0, 0
    row, start = b"<%srow" % (end[1] or b""), end.start()
    while (before := sheet.rfind(row, 0, start)) >= 0 and not _CONTENT.search(sheet, before, start):
        start = before
    return start, end.start()


def _parts(data: bytes) -> dict[str, bytes]:
    """The archive's files, within the limits, and with Strict Open XML's names made usual."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = archive.infolist()
    if len(members) > MOST_PARTS:
        raise InputError(f"it has more than {MOST_PARTS:,} parts, which is the limit.")
    if sum(member.file_size for member in members) > MOST_UNPACKED:
        raise InputError(f"it unpacks to more than {MOST_UNPACKED // 10**6} MB, the limit.")
    if "content.xml" in archive.namelist():
        raise InputError("it is an OpenDocument file. Save it as xlsx or CSV.")
    parts = {}
    for member in members:
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile("it is packed as no workbook is")
        if member.filename.endswith("calcChain.xml"):  # long, and only for recalculating
            continue
        with archive.open(member) as file:
            part = file.read(member.file_size)  # and no more, should the stated size be false
        for strict, usual in _STRICT.items():
            part = re.sub(strict, usual, part)
        _check_tags(member.filename, part)
        parts[member.filename] = part
    check_size(sum(part.count(b"<") for part in parts.values()) // 5)  # a cell takes 4 or more
    return parts


def _check_tags(name: str, part: bytes) -> None:
    if b"<!ENTITY" in part:  # which could expand to any size
        raise InputError("it defines XML entities, as no workbook does.")
    tags = part.count(b"<")
    check_size(tags // 5)
    if name.endswith(("styles.xml", "workbook.xml")) and tags > MOST_TAGS_OF_STYLES:
        raise InputError("it has too many styles or names. Copy the values to a new workbook.")
    stretches = range(0, len(part) - LONGEST_TAG, LONGEST_TAG) if name.endswith(".xml") else ()
    if any(part.find(b"<", start, start + LONGEST_TAG) < 0 for start in stretches):
        raise InputError("it has a cell or a tag that is too long to read.")
    if tags <= MOST_TAGS_HELD:
        return
    starts = itertools.chain([0], (item.start() for item in _ITEM.finditer(part)), [len(part)])
    for items, (start, end) in enumerate(itertools.pairwise(starts)):
        if items > MOST_CELLS or part.count(b"<", start, end) > MOST_TAGS_HELD:
            raise InputError("it has a row, or another part, that is too long to read.")


class _Workbook:
    """A workbook's values, which tell a calculated formula from one that never was."""

    def __init__(self, parts: dict[str, bytes]) -> None:
        self._parts, self._archive = parts, io.BytesIO()
        with zipfile.ZipFile(self._archive, "w") as archive:
            for name, part in parts.items():
                start, end = spare_rows(part)  # openpyxl would step through a million to reach one
                archive.writestr(name, part[:start] + part[end:])
        self._zeros_are_placeholders = _has_placeholder_zeros(parts)
        self._cells = 0

    def grids(self) -> list[Grid]:
        values = self._sheets(data_only=True)
        has_formulas = any(re.search(rb"<(?:\w+:)?f[\s>]", part) for part in self._parts.values())
        formulas = self._sheets(data_only=False) if has_formulas else [None] * len(values)
        if len({sheet._worksheet_path for sheet in values}) < len(values):
            raise ValueError("several sheets share one part")
        return [
            Grid(self._rows(shown, typed), sheet=shown.title, part=shown._worksheet_path)
            for shown, typed in zip(values, formulas, strict=True)
        ]

    def _sheets(self, data_only: bool) -> list[Any]:
        import openpyxl

        book = openpyxl.load_workbook(
            self._archive, read_only=True, data_only=data_only, keep_links=False
        )
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state a wrong size, which would hide rows
        return book.worksheets

    def _rows(self, values: Any, formulas: Any) -> list[Row]:
        rows = []
        typed_rows = itertools.repeat(()) if formulas is None else formulas.rows
        for number, shown, typed in zip(itertools.count(1), values.rows, typed_rows):
            self._cells += len(shown) or 1
            check_size(self._cells)
            cells = [_cell(cell.value) for cell in shown]
            for k, cell in enumerate(typed):
                if cell.data_type == "f" and not self._is_calculated(shown[k]):
                    formula = str(getattr(cell.value, "text", cell.value))
                    blank = _gives_blank(formula, number, cells)
                    cells[k] = "" if blank else NOT_CALCULATED + formula
            rows += tidy(number, cells)
        return rows

    def _is_calculated(self, cell: Any) -> bool:
        if cell.value is None:
            return cell.data_type == "str"  # its result is the empty text
        return not (self._zeros_are_placeholders and cell.value == 0)


def _has_placeholder_zeros(parts: dict[str, bytes]) -> bool:
    """Programs that cannot calculate store 0 for each formula, and ask the next one to do it.

    LibreOffice drops that request and keeps the zeros, so formulas that are all 0 count as well.
    """
    settings = [part for name, part in parts.items() if name.endswith("workbook.xml")]
    if any(map(_LEFT_TO_CALCULATE.search, settings)):
        return True
    zeros = 0
    for part in parts.values():
        for result in _RESULT.finditer(part):
            if result[1] != b"0":
                return False
            zeros += 1
    return zeros >= FEWEST_TELLING_ZEROS


def _gives_blank(formula: str, number: int, cells: list[Cell]) -> bool:
    """Whether it is the like of =IF(A7="","",...), filled down past the data."""
    from openpyxl.utils import column_index_from_string

    match = _BLANK_IF_BLANK.match(formula.replace(" ", ""))
    if match is None or int(match[2] or match[4]) != number:
        return False
    return Row(number, cells)[column_index_from_string(match[1] or match[3]) - 1] == ""


def _cell(value: Any) -> Cell:
    if value is None:
        return ""
    return float(value) if type(value) in (int, float) else str(value)
