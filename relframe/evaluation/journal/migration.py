"""Bringing a journal of format 1 up to date."""

import sqlite3
from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array
from ...model.problem import Problem
from ..calls import Outcome
from ..solvers.decks.number_widths import fit_number
from ..solvers.external import ExternalModel
from . import schema
from .fingerprint.digest import fingerprint
from .fingerprint.format_1 import missed_code, old_fingerprint
from .schema import Entry, gradient_kind

AGREEMENT = 1e-9  # looser lets a small edit through; tighter trips on a parallel solver's rounding


def is_same_model(
    db: sqlite3.Connection, stored: str, problem: Problem, run_again: Callable[[Array], Outcome]
) -> bool:
    """Whether a journal of format 1 is this model's.

    Where its fingerprint was blind to some of the code, one of its runs is repeated.
    """
    if stored != old_fingerprint(problem.limit_state):
        return False
    if not missed_code(problem.limit_state):
        return True
    entries = [e for e in schema.entries_of_format_1(db) if e.kind == schema.RUN]
    entries = [e for e in entries if e.outcome.values is not None]
    if not entries:
        return True
    # Far from the middle in every variable, where an edit is least likely to make no difference
    points = np.array([entry.point for entry in entries])
    distances = np.abs(points - np.median(points, axis=0)) / (points.std(axis=0) + 1e-300)
    entry = entries[np.argmax(np.sqrt(distances).sum(axis=1))]
    then, now = entry.outcome, run_again(_in_declared_order(entry, problem))
    if now.values is None or then.values is None or now.responses != then.responses:
        return False
    return np.allclose(now.values, then.values, rtol=AGREEMENT, atol=0, equal_nan=True)


def migrate(db: sqlite3.Connection, problem: Problem) -> None:
    """Rewrite the tables in today's format, within a transaction."""
    db.execute("ALTER TABLE runs RENAME TO old_runs")
    for table in schema.TABLES:
        db.execute(table)
    runs, new_kinds = schema.Runs(db), _new_gradient_kinds(db, problem)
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
    values = dict(zip(problem.arguments, _in_declared_order(entry, problem).tolist(), strict=True))
    return any(
        new.render(values).decode(errors="replace").split() != old.render(values).split()
        for new, old in templates
    )


def _in_declared_order(entry: Entry, problem: Problem) -> Array:
    row = np.empty(len(problem.arguments))
    row[np.argsort(problem.arguments)] = entry.point
    return row
