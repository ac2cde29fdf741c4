"""Bringing a journal of format 1 up to date."""

import sqlite3
from typing import Any

from ...model.problem import Problem
from ..solvers.decks.number_widths import fit_number
from ..solvers.external import ExternalModel
from . import schema
from .fingerprint.digest import fingerprint
from .fingerprint.format_1 import missed_code, old_fingerprint
from .schema import Entry, gradient_kind


def migrate(db: sqlite3.Connection, problem: Problem) -> None:
    """Rewrite the tables in today's format, within a transaction."""
    db.execute("ALTER TABLE runs RENAME TO old_runs")
    for table in schema.TABLES:
        db.execute(table)
    runs, new_kinds = schema.RunsTable(db), _new_gradient_kinds(db, problem)
    templates = _old_templates(problem.limit_state)
    for entry in schema.entries_of_format_1(db, "old_runs"):
        assert entry.point is not None
        if _had_other_deck(entry, problem, templates):
            continue
        kind = new_kinds.get(entry.kind, entry.kind)
        runs.write([schema.key_of(kind, entry.point)], [entry])
    db.execute("DROP TABLE old_runs")
    db.execute(f"PRAGMA user_version = {schema.FORMAT_VERSION}")


def _new_gradient_kinds(db: sqlite3.Connection, problem: Problem) -> dict[bytes, bytes]:
    if problem.gradient is None or missed_code(problem.gradient):
        return {}
    lists = {entry.outcome.responses for entry in schema.entries_of_format_1(db, "old_runs")}
    return {
        gradient_kind(problem, names, old_fingerprint): gradient_kind(problem, names, fingerprint)
        for names in lists
    }


def _old_templates(model: Any) -> list[tuple[Any, Any]]:
    """Each of a solver's templates, with its like as it was filled in for format 1."""
    if not isinstance(model, ExternalModel):
        return []
    import jinja2

    def as_it_was(source: bytes, width: int) -> Any:
        environment = jinja2.Environment(
            comment_start_string="\0",
            finalize=lambda value: fit_number(value, width) if isinstance(value, float) else value,
        )
        environment.filters["field"] = lambda value, width: fit_number(value, width).rjust(width)
        return environment.from_string(source.decode(errors="replace"))

    # One that includes others could not be filled in at all
    whole = [template for template in model.templates.values() if len(template.sources) == 1]
    return [(template, as_it_was(template.source, template.width)) for template in whole]


def _had_other_deck(entry: Entry, problem: Problem, templates: list[tuple[Any, Any]]) -> bool:
    """Some numbers used to overrun their width, and a solver may have cut off their exponent."""
    if not templates or entry.kind != schema.RUN or entry.outcome.values is None:
        return False
    assert entry.point is not None
    values = dict(zip(sorted(problem.arguments), entry.point.tolist(), strict=True))
    return any(
        new.render(values).decode(errors="replace").split() != old.render(values).split()
        for new, old in templates
    )
