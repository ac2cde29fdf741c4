"""The problem as it was stated. What several results share is given once."""

import itertools
import re
from collections.abc import Iterator, Sequence

from ..errors import first_few
from ..results.inputs import Inputs
from ..results.record import Record
from ..results.rendering import Table
from .parts import Code, Heading, Part

MOST_VARIABLES = 300  # rows, or about six pages
MOST_LINES = 40  # of correlations, or of cut sets
HEADER = "input", "as stated", "unit", "source"

Row = tuple[str, ...]


def statement(results: Sequence[tuple[str, Record]]) -> Iterator[Part]:
    """The inputs of the first problem in full, how the others differ, and each model's source."""
    problems: dict[tuple[Row, ...], list[str]] = {}
    sources: dict[str, list[str]] = {}
    for stem, record in results:
        problems.setdefault(tuple(_rows(record.inputs)), []).append(stem)
        sources.setdefault(record.inputs.source, []).append(stem)

    first = next(iter(problems))
    for rows, stems in problems.items():
        if len(problems) > 1:
            yield Heading(f"Of {first_few(stems, most=6)}")
        differing = [row for row in rows if row not in first] if rows != first else rows
        if len(differing) < len(rows) and {r[0] for r in first} <= {r[0] for r in rows}:
            yield f"As for {problems[first][0]}, except:"
            rows = tuple(differing)
        used = [k for k in range(len(HEADER)) if any(row[k:] and row[k] for row in rows)]
        cells = [[(*row, "", "")[k] for k in used] for row in rows]
        yield Table([HEADER[k] for k in used] * (len(used) > 2), cells)
    for source, stems in sources.items():
        whose = f" of {first_few(stems, most=6)}" if len(sources) > 1 else ""
        yield Heading(f"The model{whose}")
        yield Code(source) if source else "The saved result does not hold the model's source."


def _rows(inputs: Inputs) -> Iterator[Row]:
    yield from _first(list(_variables(inputs)), MOST_VARIABLES, "variables")
    for kind, pairs in (
        ("correlation", inputs.correlation),
        ("rank correlation", inputs.rank_correlation),
    ):
        strongest = sorted(pairs, key=lambda pair: -abs(pair[2]))
        rows: list[Row] = [(f"{kind} of {a} and {b}", f"{rho:.6g}") for a, b, rho in strongest]
        yield from _first(rows, MOST_LINES, f"{kind}s, none stronger")
    yield from _numbered("copula", inputs.copulas)
    yield from _numbered("evidence", inputs.evidence)
    if inputs.system:
        yield "system", inputs.system
    yield from _numbered("cut set", [", ".join(cut) for cut in inputs.cut_sets])


def _variables(inputs: Inputs) -> Iterator[Row]:
    """A row for each variable, but one for a run of like elements of a list."""

    def kind(name: str) -> Row:
        text = inputs.variables.get(name, "an output")
        return re.sub(r"\[\d+\]$", "[]", name), text, inputs.unit_of(name), inputs.note_on(name)

    listed = {name.partition("[")[0] for name in inputs.variables}
    outputs = [n for n in inputs.units | inputs.notes if n.partition("[")[0] not in listed]
    for (_, text, *rest), group in itertools.groupby([*inputs.variables, *outputs], kind):
        first, *others = group
        yield (
            (f"{first} to {others[-1]}", f"each {text}", *rest) if others else (first, text, *rest)
        )


def _numbered(label: str, lines: Sequence[str]) -> list[Row]:
    rows: list[Row] = [
        (f"{label} {k}" if len(lines) > 1 else label, line) for k, line in enumerate(lines, 1)
    ]
    return _first(rows, MOST_LINES, f"({label})")


def _first(rows: list[Row], most: int, what: str) -> list[Row]:
    if len(rows) <= most:
        return rows
    return [*rows[:most], (f"{len(rows) - most:,} more {what}", "in the saved result")]
