"""The report, in the order that a checking engineer reads it."""

import itertools
import platform
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from importlib import metadata, resources
from pathlib import Path
from typing import NamedTuple

import jinja2

from ..errors import InputError, first_few
from ..files import FilePath, write_atomically
from ..results.record import Record
from ..results.rendering import Table, format_cell
from ..version import __version__
from . import findings
from .answer import answer, overview
from .parts import Part
from .statement import statement
from .verdict import verdict

MOST_IN_DETAIL = 30  # results; the rest have their row in the overview

_FINDINGS = {
    "Service life": findings.service_life,
    "Fragility": findings.fragility,
    "What drives failure": findings.causes,
    "What is worth measuring": findings.worth_measuring,
    "What makes the response spread": findings.variance,
    "The estimate against runs spent": findings.progress,
    "The surrogate against the runs that checked it": findings.surrogate,
}
_FIGURE = re.compile(r"[-+\d.,e% ]*(inf|to [-+\d.e]+)?")


class Passage(NamedTuple):
    """The part of a section that is about one result, or about all if it has no name."""

    name: str
    parts: list[Part]


def write_report(path: FilePath, *results: Record) -> None:
    """Write the report on these results, as one HTML file."""
    if not results or not all(isinstance(result, Record) for result in results):
        raise InputError("write_report takes a path, and then one or more results.")
    named = [(f"{k}: {result.method}", result) for k, result in enumerate(results, 1)]
    write_atomically(path, render_report(Path(path).stem, named))


def render_report(title: str, results: Sequence[tuple[str, Record]], error: str = "") -> str:
    """The page for results, each with the stem of its saved files. `error` ended the run.

    The problems' own titles come before `title`.
    """
    titles = dict.fromkeys(filter(None, (record.inputs.title for _, record in results)))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"cell": format_cell, "runs": _grouped_by_type, "numeric": _numeric}
    source = resources.files(__package__).joinpath("page.html.j2").read_text(encoding="utf-8")
    versions = {"relframe": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("numpy", "scipy", "smt", "matplotlib")}
    return environment.from_string(source).render(
        title=first_few(list(titles), 3) or title,
        verdict=verdict([record for _, record in results], bool(error)) if results else None,
        error=error,
        sections=_sections(results) if results else {},
        versions=versions,
        written=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
    )


def _sections(results: Sequence[tuple[str, Record]]) -> dict[str, list[Passage]]:
    """The passages under each heading. A heading with nothing to show is left out."""
    # Where not all fit, those that are in doubt come before those that are not
    ranked = sorted(results, key=lambda item: item[1].converged and not item[1].warnings)
    chosen = {stem for stem, _ in ranked[:MOST_IN_DETAIL]}
    detailed = [item for item in results if item[0] in chosen]
    opening: list[Part] = [overview(results)] if len(results) > 1 else []
    if len(detailed) < len(results):
        opening.append(f"{len(detailed)} of these follow in detail. The saved files have all.")

    def passages(
        write: Callable[[Record], Iterable[Part]], among: Sequence[tuple[str, Record]] = detailed
    ) -> list[Passage]:
        written = [(stem, list(filter(None, write(record)))) for stem, record in among]
        return [Passage(stem if opening else "", parts) for stem, parts in written if parts]

    sections = {
        "The answers" if opening else "The answer": [Passage("", opening), *passages(answer)],
        "Inputs": [Passage("", list(statement(results)))],
        **{heading: passages(write) for heading, write in _FINDINGS.items()},
        "Invalid runs": passages(findings.invalid_runs, results) or [Passage("", ["None."])],
    }
    return {heading: found for heading, found in sections.items() if found}


def _grouped_by_type(parts: list[Part]) -> list[tuple[str, list[Part]]]:
    """Neighbouring parts of one type, under its name, so that pictures can stand side by side."""
    return [(kind.__name__, list(run)) for kind, run in itertools.groupby(parts, type)]


def _numeric(table: Table) -> list[bool]:
    """Which columns hold only figures, which are aligned right and never wrapped."""
    return [
        bool(table.header) and all(_FIGURE.fullmatch(format_cell(cell)) for cell in column)
        for column in zip(*table.rows, strict=True)
    ]
