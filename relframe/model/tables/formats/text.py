"""Text files: what separates their columns."""

import csv
import itertools
import re
from collections.abc import Iterator

from ....errors import InputError
from ..grid import MOST_ROWS_ABOVE_DATA, Grid, Unsettled, check_size, tidy
from ..numbers import Cell, is_number

LONGEST_LINE = 2_000_000  # characters: room for the most variables that a problem may have
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r"\s*#(?!N/A|DIV/0|VALUE|REF|NAME|NUM|NULL|#*\s*$)")
WHITESPACE, ONE_COLUMN = " ", ""


def split(text: str, delimiter: str | None, decimal: str | None) -> Grid:
    lines = _lines(text)
    if hint := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" ")):  # Excel's own marker
        delimiter, lines[0] = delimiter or hint[1], ""
    # A comment above the data may be the header; one among the data is only a comment
    filled = itertools.islice((i for i, line in enumerate(lines) if line), MOST_ROWS_ABOVE_DATA)
    first = next((i for i in filled if _is_data(lines[i])), len(lines))
    for i, line in enumerate(lines):
        if "#" in line and _COMMENT.match(line) and not _is_data(line):
            lines[i] = "" if i > first else re.sub(r"^\s*#+ (?![,;|])", "", line)
    if delimiter is None:
        delimiter = _find_delimiter(lines, first, decimal)
    if delimiter == WHITESPACE:
        check_size(sum(len(line.split()) for line in lines))
    elif delimiter != ONE_COLUMN:
        check_size(len(lines) + text.count(delimiter))
    rows = [row for number, cells in _cells(lines, delimiter, first) for row in tidy(number, cells)]
    return Grid(rows, delimiter)


def _lines(text: str) -> list[str]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_size(text.count("\n"))
    lines = text.split("\n")
    if max(map(len, lines)) > LONGEST_LINE:
        raise InputError(f"a line has more than {LONGEST_LINE:,} characters, which is the limit.")
    return lines


def _is_data(line: str) -> bool:
    specimen = re.match(r"\s*#\d+\s*[\t;,|]", line)  # "#1" may be a name, not a comment
    if _COMMENT.match(line) and not specimen:
        return False
    if not re.search(r"\d", line):
        return False
    return any(is_number(part.strip(' "')) for part in re.split(r"[\t;,|]", line)) or all(
        map(is_number, line.split())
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
    def unquoted(part: list[str]) -> Iterator[str]:
        return (_QUOTED.sub('""', line)[:10_000] for line in part if line.strip())

    body = list(itertools.islice(unquoted(lines[first:] or lines), 500))
    header = next(unquoted(lines[:first][::-1]), None)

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
    raise Unsettled(
        f"{with_commas[0]!r} could be one number or two columns.",
        'Give decimal="," for one number with a decimal comma, or delimiter="," for two columns.',
    )
