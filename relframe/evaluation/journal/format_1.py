"""Journals of format 1: how their model is recognised once, and how they are brought up to date.

Every step of the old fingerprint must stay as it is, weak as some are: a change would lock users
out of their journals.
"""

import dataclasses
import dis
import functools
import hashlib
import inspect
import sqlite3
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ...model.problem import Problem
from ..fingerprint.digest import FileContents, fingerprint
from ..solvers.external import ExternalModel
from ..solvers.number_widths import fit_number
from ..user_code import PACKAGE, is_users_file
from . import schema
from .schema import Entry, gradient_kind

_INSTALLED = tuple(sysconfig.get_path(n) for n in ("stdlib", "platstdlib", "purelib", "platlib"))
_PLAIN = (bool, int, float, complex, str, bytes, type(None), np.generic)
_MUTATORS = {"append", "add", "extend", "update", "setdefault", "insert", "pop"}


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


def old_fingerprint(model: Any) -> str:
    return _OldTraversal(mended=False).digest(model)


def missed_code(model: Any) -> bool:
    """Whether the old fingerprint passed over some of this model's own code."""
    return _OldTraversal(mended=True).digest(model) != old_fingerprint(model)


class _OldTraversal:
    """With `mended`, it sees slices, and code whose path only looks like that of a library."""

    def __init__(self, mended: bool) -> None:
        self._mended = mended

    def digest(self, model: Any) -> str:
        digest = hashlib.sha256()
        for piece in self._pieces(model, set(), mutable=True):
            digest.update(piece if isinstance(piece, bytes) else piece.encode("utf-8", "replace"))
            digest.update(b"\0")
        return digest.hexdigest()

    def _is_users_file(self, file: str) -> bool:
        if self._mended:
            return is_users_file(file)
        installed = file.startswith((*_INSTALLED, "<frozen")) or "-packages" in file
        return not (installed or PACKAGE in Path(file).parents)

    def _is_users_module(self, module: ModuleType) -> bool:
        file = vars(module).get("__file__")
        return isinstance(file, str) and self._is_users_file(file) and file.endswith(".py")

    def _pieces(
        self, value: Any, seen: set[int], mutable: bool, names: frozenset[str] = frozenset()
    ) -> Iterator[str | bytes]:
        """`mutable` says whether a list, dict or object is a setting, and not a running record."""
        if isinstance(value, _PLAIN):
            yield repr(value.item() if isinstance(value, np.generic) else value)
            return
        if id(value) in seen:
            return
        seen = seen | {id(value)}
        parts: Any = ()
        if isinstance(value, ModuleType):
            parts = (
                [vars(value).get(name) for name in sorted(names)]
                if self._is_users_module(value)
                else ()
            )
        elif isinstance(value, slice) and self._mended:
            yield repr(value)
        elif isinstance(value, ExternalModel):
            parts = _solver_parts(value)
        elif hasattr(type(value), "fingerprint_parts"):
            parts = value.fingerprint_parts()
        elif isinstance(value, FunctionType) and self._is_users_file(value.__code__.co_filename):
            yield from self._function(value, seen)
        elif isinstance(value, functools.partial):
            parts = (value.func, value.args, value.keywords)
        elif inspect.ismethod(value):
            parts = (value.__func__, value.__self__)
        elif hasattr(value, "__wrapped__") or hasattr(
            value, "pyfunc"
        ):  # a decorator, numpy.vectorize
            parts = (getattr(value, "__wrapped__", None) or value.pyfunc,)
        elif isinstance(value, FunctionType | np.ufunc) or inspect.isbuiltin(value):
            yield value.__name__
        elif isinstance(value, tuple | frozenset):
            parts = value if isinstance(value, tuple) else sorted(value, key=repr)
        elif mutable and isinstance(value, np.ndarray):
            yield value.tobytes() if value.dtype != object else b""
        elif mutable and isinstance(value, list | dict):
            parts = value.items() if isinstance(value, dict) else value
        else:
            parts = self._attributes(value, mutable)
        for part in parts:
            yield from self._pieces(part, seen, mutable, names)

    def _attributes(self, value: Any, mutable: bool) -> list[Any]:
        """The methods and settings of an object of the user's own class."""
        kind = value if isinstance(value, type) else type(value)
        members = [member for base in kind.__mro__ for member in vars(base).values()]
        methods = [
            m
            for m in members
            if isinstance(m, FunctionType) and self._is_users_file(m.__code__.co_filename)
        ]
        if not (methods or dataclasses.is_dataclass(kind) or kind.__name__ == "SimpleNamespace"):
            return []
        steps = [
            step
            for m in methods
            if not m.__name__.endswith("init__")
            for step in _steps(m.__code__)
        ]
        changing = {step.argval for step in steps if step.opname == "STORE_ATTR"}
        recording = _records(steps)
        state = {} if isinstance(value, type) or not mutable else getattr(value, "__dict__", {})
        settings = [
            (n, v)
            for n, v in state.items()
            if n not in changing and not (recording and isinstance(v, list | dict))
        ]
        return [*methods, *settings]

    def _function(self, function: FunctionType, seen: set[int]) -> Iterator[str | bytes]:
        steps = list(_steps(function.__code__))
        for step in steps:
            if step.opname not in ("NOP", "EXTENDED_ARG") and not isinstance(step.argval, CodeType):
                yield step.opname
                yield from self._pieces(step.argval, seen, mutable=True)
        used = frozenset(
            s.argval for s in steps if isinstance(s.argval, str) and s.opname != "LOAD_CONST"
        )
        assigned = {s.argval for s in steps if s.opname in ("STORE_GLOBAL", "STORE_DEREF")}
        scope = {
            s.argval: function.__globals__.get(s.argval) for s in steps if s.opname == "LOAD_GLOBAL"
        }
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            try:
                scope[name] = cell.cell_contents
            except ValueError:  # a variable that has no value yet
                continue
        written = _written(steps, set(scope))
        for name, value in scope.items():
            if name not in assigned:
                yield from self._pieces(value, seen, name not in written, used)
        yield from self._pieces(
            (function.__defaults__, function.__kwdefaults__), seen, not _records(steps)
        )


def _solver_parts(model: ExternalModel) -> tuple[Any, ...]:
    decks = [(name, t.source, t.width) for name, t in sorted(model.templates.items())]
    files = [(name, FileContents(path).digest()) for name, path in sorted(model.files.items())]
    scripts = [w.digest() if isinstance(w, FileContents) else w for w in model.command_arguments()]
    return Path(model.command[0]).name, scripts, decks, files, model.env, model.read


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _steps(constant)


def _records(steps: list[dis.Instruction]) -> bool:
    return any(map(_changes_an_object, steps))


def _changes_an_object(step: dis.Instruction) -> bool:
    calls_mutator = step.opname in ("LOAD_METHOD", "LOAD_ATTR") and step.argval in _MUTATORS
    return calls_mutator or step.opname in ("STORE_SUBSCR", "STORE_ATTR")


def _written(steps: list[dis.Instruction], outer: set[str]) -> set[str]:
    """The outer variables that the code alters in place, such as a counter or a log of calls.

    In `name[key] += 1` or `name.append(x)`, the name and the change begin at the same column.
    """

    def place(step: dis.Instruction) -> Any:
        return step.positions and (step.positions.lineno, step.positions.col_offset)

    changes = {place(step) for step in steps if _changes_an_object(step)}
    return {
        s.argval
        for s in steps
        if isinstance(s.argval, str) and s.argval in outer and place(s) in changes
    }
