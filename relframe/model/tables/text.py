"""Text files: their encoding, and what separates their columns."""

import codecs
import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from ...errors import InputError
from .cells import MOST_ROWS_ABOVE_DATA, Grid, Row, Unsettled, check_size, is_number, tidy
from .header import plain

CODE_PAGES = ("cp949", "cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp850", "mac_roman")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Symbols of tolerances and units, in their usual context. A wrong code page turns them to letters.
_TECHNICAL_SIGNS = re.compile(
    r"(?<![^\x00-\x7f])(?:±\s*[\d.,)\]]|±?[µ\u03bc][mε]|[≥≤≧≦]\s*\d|°[CF)\]]|[㎛㎜])|m[²³]"
)
_SAMPLE = 100_000  # bytes from which a code page is judged
LONGEST_LINE = 2_000_000  # characters: room for the most variables that a problem may have
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r"\s*#(?!N/A|DIV/0|VALUE|REF|NAME|NUM|NULL|#*\s*$)")
WHITESPACE, ONE_COLUMN = " ", ""
_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_FIELD = re.compile(r'(?:"[^"]*"|[^ \t])+(?: [^ \t]+)*')  # words with single spaces between them
_NAME = re.compile(r'"[^"]*"|[^ \t]+(?: (?:\([^()]*\)|\[[^\[\]]*\]))?')  # a word, and its unit


def decode(data: bytes, encoding: str | None, names: Sequence[str]) -> tuple[str, str]:
    """The text, and its encoding. `names` are those of columns that it is expected to have."""
    known = encoding or _marked_encoding(data)
    try:
        return data.decode(known or "utf-8").lstrip("\ufeff"), known or "utf-8"
    except (LookupError, TypeError):
        raise InputError(f"there is no encoding {encoding!r}.") from None
    except ValueError as error:
        if known:
            raise InputError(f"it is not valid {known} ({error}).") from None
    *likelier, last = _code_pages(data[:_SAMPLE], names)
    for name in likelier:
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode(name), name
    return data.decode(last, errors="replace"), last


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    start = data[:4096]
    if b"\0" not in start:
        return None
    even, odd = start[0::2].count(0), start[1::2].count(0)  # UTF-16 without its mark
    if max(even, odd) < len(start) / 8:
        raise InputError("it is no text file. Save it as CSV or xlsx.")
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_pages(sample: bytes, names: Sequence[str]) -> list[str]:
    """Likeliest first. Digits read the same in all, so only names, units and signs depend on it."""
    from charset_normalizer import from_bytes

    wanted = [plain(name) for name in names if not name.isascii()]

    def evidence(code_page: str) -> tuple[int, int]:
        text = sample.decode(code_page, errors="replace")
        folded = plain(text)
        return sum(name in folded for name in wanted), len(_TECHNICAL_SIGNS.findall(text))

    guesses = [match.encoding for match in from_bytes(sample, cp_isolation=list(CODE_PAGES))]
    candidates = dict.fromkeys(name for name in [*guesses, *CODE_PAGES] if name in CODE_PAGES)
    return sorted(candidates, key=evidence, reverse=True)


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
        return Grid(list(_spaced(lines)), delimiter)
    if delimiter == ONE_COLUMN:
        rows = [tidy(number, [line.strip().strip('"')]) for number, line in enumerate(lines, 1)]
        return Grid(list(itertools.chain(*rows)), delimiter)
    check_size(len(lines) + text.count(delimiter))
    return Grid(list(_delimited(lines, delimiter)), delimiter)


def _lines(text: str) -> list[str]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_size(text.count("\n"))
    lines = re.sub(r"(?m)^```\w*$", "", text).split("\n")  # the fence of text pasted from Markdown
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


def _delimited(lines: list[str], delimiter: str) -> Iterator[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        start = 1
        for cells in reader:
            if any(_is_data(line) for cell in cells for line in cell.splitlines()[1:]):
                raise csv.Error("a quotation mark there encloses the rows below it")
            yield from tidy(start, list(cells))
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {start} cannot be read: {error}.") from None


def _spaced(lines: list[str]) -> Iterator[Row]:
    """Columns with spaces between them, which may also stand inside names and labels."""
    data = [line for line in lines[:2000] if any(map(is_number, line.split()))][-500:] or [""]
    packed = sum(any(map(_holds_several, _FIELD.findall(line))) for line in data)
    widths = {p: Counter(len(p.findall(line)) for line in data) for p in (_FIELD, _WORD)}
    is_wide = 2 * packed < len(data) and 2 * widths[_FIELD][1] < len(data)
    pattern = _FIELD if is_wide else _WORD
    width = widths[pattern].most_common(1)[0][0]
    typical = next(line for line in data if len(pattern.findall(line)) == width)
    for number, line in enumerate(lines, 1):
        cells, fields = pattern.findall(line), _FIELD.findall(line)
        if any(map(_holds_several, fields)):
            cells = cells if len(cells) == width else _WORD.findall(line)
        elif not any(map(is_number, cells if len(cells) == width else fields)):
            cells = _names(line, list(pattern.finditer(typical)))
        yield from tidy(number, [cell.strip('"') for cell in cells])


def _holds_several(field: str) -> bool:
    """As `1 2` and `S1 351.2` do, and `DP 0` and `12.5 mm` do not."""
    *others, last = _WORD.findall(field)
    return bool(others) and is_number(last) and (not last.isdecimal() or is_number(others[-1]))


def _names(line: str, cells: list[re.Match[str]]) -> list[str]:
    """A line of text, parted in whichever way gives a name for each of a row's cells."""
    line = re.sub(r"^\s*(?:[%#!]+|//)\s", lambda mark: " " * len(mark[0]), line)  # of a comment
    fields, words = (
        _FIELD.findall(line),
        (_WORD if line.lstrip().startswith(("(", "[")) else _NAME).findall(line),
    )
    for names in (fields, words, _standing_over(line, cells)):
        if len(names) == len(cells) and not any(map(is_number, names)):
            return names
    return (
        fields
        if len(fields) > 1 or len(words) > len(cells) or any(map(is_number, words))
        else words
    )


def _standing_over(line: str, cells: list[re.Match[str]]) -> list[str]:
    """The names that are lined up with the cells, without those of columns that are empty."""
    names = list(_FIELD.finditer(line))
    by_start, by_end = (
        {edge(name): name[0] for name in names} for edge in (re.Match.start, re.Match.end)
    )
    pairs = zip(names, cells, strict=False)
    for found in (
        [by_start[cell.start()] for cell in cells if cell.start() in by_start],
        [by_end[cell.end()] for cell in cells if cell.end() in by_end],
    ):
        if len(found) == len(cells):
            return found
    return [
        name[0] for name, cell in pairs if name.start() < cell.end() and cell.start() < name.end()
    ]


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
    if 2 * sum(bool(re.search(r",[ \t]+\S", line)) for line in body) > len(body):
        return True  # no number has a space after its comma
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
