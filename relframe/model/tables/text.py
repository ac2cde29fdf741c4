"""Text files: their encoding, and what separates their columns."""

import codecs
import contextlib
import csv
import re
from collections.abc import Iterator

from ...errors import InputError
from .grid import MOST_CELLS, Grid, tidy
from .numbers import Cell, is_number

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ("cp949", "cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp850", "mac_roman")
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r"\s*#(?!N/A|DIV/0|VALUE|REF|NAME|NUM|NULL|#*\s*$)")
WHITESPACE, ONE_COLUMN = " ", ""


def decodings(data: bytes, encoding: str | None) -> Iterator[str]:
    """The texts that the bytes may be, likeliest first.

    There are several only for a legacy code page. Numbers read the same in all of them, so the
    choice matters only for finding a column by name.
    """
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if not (encoding or marked) and b"\0" in data[:4096]:  # UTF-16 without its mark
        even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
        if max(even, odd) < len(data[:4096]) / 8:
            raise InputError("it is no text file. Save it as CSV or xlsx.")
        marked = "utf-16-le" if odd > even else "utf-16-be"
    try:
        yield data.decode(encoding or marked or "utf-8").lstrip("\ufeff")
        return
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}.") from None
    except UnicodeError as error:
        if encoding or marked:
            raise InputError(f"it is not valid {encoding or marked} ({error}).") from None
    from charset_normalizer import from_bytes

    guesses = [
        match.encoding for match in from_bytes(data[:100_000], cp_isolation=list(_CODE_PAGES))
    ]
    for name in dict.fromkeys([*guesses, *_CODE_PAGES]):
        with contextlib.suppress(UnicodeDecodeError):
            yield data.decode(name)


def split(text: str, delimiter: str | None, decimal: str | None) -> Grid:
    lines = re.split(r"\r\n|\r|\n", text)
    if hint := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" ")):  # Excel's own marker
        delimiter, lines[0] = delimiter or hint[1], ""
    # A comment above the data may be the header; one among the data is only a comment
    first = next((i for i, line in enumerate(lines) if _is_data(line)), len(lines))
    for i, line in enumerate(lines):
        if "#" in line and _COMMENT.match(line) and not _is_data(line):
            lines[i] = "" if i > first else re.sub(r"^\s*#+ (?![,;|])", "", line)
    if delimiter is None:
        delimiter = _find_delimiter([_QUOTED.sub('""', line) for line in lines], first, decimal)
    if len(lines) + (text.count(delimiter) if delimiter.strip(" ") else 0) > MOST_CELLS:
        raise InputError(f"it has more than {MOST_CELLS:,} cells, which is the limit.")
    rows = [row for number, cells in _cells(lines, delimiter, first) for row in tidy(number, cells)]
    return Grid(rows, delimiter)


def _is_data(line: str) -> bool:
    specimen = re.match(r"\s*#\d+\s*[\t;,|]", line)  # "#1" may be a name, not a comment
    if _COMMENT.match(line) and not specimen:
        return False
    return any(is_number(part.strip(' "')) for part in re.split(r"[\t;,|]", line)) or all(
        map(is_number, line.split() or [""])
    )


def _cells(lines: list[str], delimiter: str, first: int) -> Iterator[tuple[int, list[Cell]]]:
    if delimiter in (WHITESPACE, ONE_COLUMN):
        width = len(lines[first].split()) if first < len(lines) else 1
        for number, line in enumerate(lines, 1):
            parts = re.findall(r'"[^"]*"|[^ \t]+', line) if delimiter else [line.strip()]
            if delimiter and len(parts) > width and number <= first:  # names with spaces in them
                parts = re.split(r"\s{2,}", line.strip())
            yield number, [part.strip('"') for part in parts]
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        start = 1
        for cells in reader:
            if any(_is_data(line) for cell in cells for line in cell.splitlines()[1:]):
                raise csv.Error("a quotation mark there encloses the rows below it")
            yield start, list(cells)
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {start} cannot be read: {error}.") from None


def _find_delimiter(lines: list[str], first: int, decimal: str | None) -> str:
    body = [line for line in lines[first:] or lines if line.strip()][:500]
    header = next((line for line in reversed(lines[:first]) if line.strip()), None)

    def usual(mark: str) -> bool:
        return 2 * sum(mark in line for line in body) >= max(len(body), 1)

    for mark in ";\t|":
        if usual(mark) and any(mark in line.strip() for line in [*body, header or ""]):
            return mark
    if usual(";"):
        return ";"
    if (usual(",") or "," in (header or "")) and _commas_separate(body, header, decimal):
        return ","
    widths = [len(re.split(r"[ \t]+", line.strip())) for line in body]
    named_once = header is not None and len(header.split()) == 1 and all(map(is_number, body))
    several = 2 * sum(width > 1 for width in widths) > len(widths)
    return WHITESPACE if several and not named_once else ONE_COLUMN


def _commas_separate(body: list[str], header: str | None, decimal: str | None) -> bool:
    """Whether commas part the columns, rather than being inside the numbers."""
    with_commas = [word for line in body for word in line.split() if "," in word]
    if not with_commas:
        return any(line.count('""') and "," in line for line in body)
    if 2 * sum(map(is_number, with_commas)) <= len(with_commas):
        return True
    if header is not None and re.search(r",\S|,$", header):
        return True
    if decimal is not None:
        return decimal == "." and (header is None or "," in header)
    if (header is not None and "," not in header) or not all("," in line for line in body):
        return False
    if not all(map(is_number, with_commas)):
        return True
    raise InputError(
        f'{with_commas[0]!r} could be one number or two columns. Give decimal="," for one number '
        'with a decimal comma, or delimiter="," for two columns.'
    )
