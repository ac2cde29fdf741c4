"""A result's tables and sentences, rendered as text, as HTML or as CSV."""

import csv
import html
import io
import math
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

PAGE_WIDTH = 100

TableCell = str | float | int | bool | None


@dataclass(frozen=True)
class Table:
    """Rows of cells. An empty header makes it a list of labelled values.

    With `ends_in_prose`, the last column holds sentences, which are wrapped.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[TableCell]]
    ends_in_prose: bool = False

    @classmethod
    def of_columns(cls, columns: Mapping[str, Sequence[TableCell]]) -> "Table":
        return cls(list(columns), list(zip(*columns.values(), strict=True)))


Block = str | Table


def format_cell(cell: TableCell) -> str:
    if cell is None:
        return ""
    if isinstance(cell, bool):
        return "yes" if cell else "NO"
    if isinstance(cell, int):
        return f"{cell:,}"
    if isinstance(cell, float):
        return "-" if math.isnan(cell) else f"{cell + 0.0:.6g}"
    return cell


def format_probability(p: float) -> str:
    """Four significant digits of p, or of 1 - p when that is the small one."""
    if math.isnan(p):
        return "-"
    if 0.99 < p < 1:
        return f"{p:.{min(3 - math.floor(math.log10(1 - p)), 16)}f}"
    return f"{p:.3e}" if 0 < p < 0.01 else f"{p:#.4g}"


def format_interval(
    ends: Iterable[float], written: Callable[[float], str] = format_probability
) -> str:
    return " to ".join(map(written, ends))


def as_text(title: str, blocks: Sequence[Block], encoding: str = "utf-8") -> str:
    """Letters that the encoding lacks are escaped, as in `\\u03c3`."""

    def written(cell: TableCell) -> str:
        return format_cell(cell).encode(encoding, "backslashreplace").decode(encoding)

    parts = [
        textwrap.fill(written(block), PAGE_WIDTH)
        if isinstance(block, str)
        else _text_table(block, written)
        for block in blocks
        if block
    ]
    return "\n\n".join([written(title), *parts])


def _text_table(table: Table, written: Callable[[TableCell], str]) -> str:
    rows = [list(map(written, row)) for row in [table.header, *table.rows] if row]
    if table.ends_in_prose:
        rows = _with_last_column_wrapped(rows)
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    if table.header:
        rows.insert(1, ["-" * width for width in widths])
    labels_first = bool(table.rows) and isinstance(table.rows[0][0], str)

    def pad(column: int, text: str) -> str:
        gap = " " * (widths[column] - _width(text))
        is_label = not table.header or (column == 0 and labels_first)
        is_prose = table.ends_in_prose and column == len(widths) - 1
        return text + gap if is_label or is_prose else gap + text

    lines = ("  ".join(pad(column, text) for column, text in enumerate(row)) for row in rows)
    return "\n".join(f"  {line}".rstrip() for line in lines)


def _with_last_column_wrapped(rows: list[list[str]]) -> list[list[str]]:
    *others, _ = zip(*rows, strict=True)
    taken = 2 + sum(2 + max(map(_width, column)) for column in others)
    wrapped = []
    for *cells, prose in rows:
        first, *rest = textwrap.wrap(prose, max(PAGE_WIDTH - taken, PAGE_WIDTH // 3)) or [""]
        wrapped += [[*cells, first], *([""] * len(cells) + [line] for line in rest)]
    return wrapped


def _width(text: str) -> int:
    return len(text) + sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)


def as_html(title: str, blocks: Sequence[Block]) -> str:
    def row(tag: str, cells: Sequence[TableCell]) -> str:
        inner = "".join(f"<{tag}>{html.escape(format_cell(cell))}</{tag}>" for cell in cells)
        return f"<tr>{inner}</tr>" if cells else ""

    parts = [f"<p><strong>{html.escape(title)}</strong></p>"]
    for block in filter(None, blocks):
        if isinstance(block, str):
            parts.append(f"<p>{html.escape(block)}</p>")
        else:
            body = "".join(row("td", cells) for cells in block.rows)
            parts.append(f"<table>{row('th', block.header)}{body}</table>")
    return "\n".join(parts)


def as_csv(table: Table) -> str:
    """Numbers at full precision, and text that no spreadsheet will run as a formula."""

    def safe(cell: TableCell) -> TableCell:
        if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
            return "'" + cell
        return cell

    text = io.StringIO()
    csv.writer(text).writerows(map(safe, row) for row in [table.header, *table.rows])
    return text.getvalue()
