"""What was asked, as text, so that a saved result can be traced to its driver."""

import contextlib
import functools
import hashlib
import inspect
import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..model.dependence.conditional import Conditional
from ..model.layout import SINGLE_RESPONSE, element
from ..model.problem import Problem

LONGEST_OPTION = 200  # characters: an option may be a whole table of runs
LONGEST_SOURCE = 20_000
LONGEST_DECK, MOST_SIDE_FILES = 5000, 100  # bytes of a template that is shown; files of a folder


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """The problem and the options behind a result.

    Attributes
    ----------
    variables
        Each one's distribution or value.
    random
        The names of the components of u.
    correlation, rank_correlation
        Pairs of variables, with Pearson's or Spearman's coefficient.
    copulas, evidence
        A line for each.
    system
        How the responses are joined: "series", "parallel", or the rule in words.
    cut_sets
        The sets of responses, if the system was given as such.
    field_points
        The points of each random field, a row for each.
    source
        The text of the model and of the problem's other functions or, failing that, their names.
        For an external solver, its templates and the hashes of its files too.
    title, units, notes, reference_period, on_error
        As the problem gave them.
    """

    variables: dict[str, str]
    random: tuple[str, ...]
    correlation: tuple[tuple[str, str, float], ...]
    system: str | None
    options: dict[str, str]
    rank_correlation: tuple[tuple[str, str, float], ...] = ()
    copulas: tuple[str, ...] = ()
    cut_sets: tuple[tuple[str, ...], ...] = ()
    evidence: tuple[str, ...] = ()
    field_points: dict[str, Array] = field(default_factory=dict, compare=False)
    source: str = ""
    title: str = ""
    units: dict[str, str] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    reference_period: str = ""
    on_error: str = ""

    @classmethod
    def of(cls, problem: Problem, options: dict[str, Any]) -> "Inputs":
        return cls(
            variables=problem.describe(),
            random=problem.transform.random,
            correlation=_triples(problem.correlation),
            rank_correlation=_triples(problem.rank_correlation),
            copulas=tuple(map(repr, problem.copulas)),
            evidence=tuple(map(repr, problem.given)),
            field_points={
                name: np.asarray(declared.points, dtype=float)
                for name, declared in problem.fields.items()
            },
            options={name: _text(value) for name, value in options.items() if value is not None},
            source="\n\n".join(
                [*dict.fromkeys(map(_source, _functions_of(problem))), *_deck(problem)]
            ),
            title=problem.title,
            units=problem.units,
            notes=problem.notes,
            reference_period="one instant" if problem.loads else problem.reference_period,
            on_error=problem.on_error,
            **_system_fields(problem.system),
        )

    def unit_of(self, name: str) -> str:
        return self.units.get(name) or self.units.get(name.partition("[")[0], "")

    def note_on(self, name: str) -> str:
        return self.notes.get(name) or self.notes.get(name.partition("[")[0], "")

    @property
    def scattered(self) -> list[str]:
        """The random variables, and each field as a whole."""
        random = {*self.random, *self.field_points}
        return [name for name in self.variables if name in random]

    @property
    def columns(self) -> list[str]:
        """The columns of x: every variable, and each point of a field."""
        columns = []
        for name in self.variables:
            points = self.field_points.get(name)
            columns += [name] if points is None else [element(name, i) for i in range(len(points))]
        return columns


def _triples(pairs: Any) -> tuple[tuple[str, str, float], ...]:
    return tuple((a, b, float(rho)) for (a, b), rho in pairs.items())


def _system_fields(system: Any) -> dict[str, Any]:
    if system is None or isinstance(system, str):
        return {"system": system}
    if isinstance(system, int):
        return {"system": f"fails if any {system} responses fail"}
    cut_sets = tuple(
        tuple(name if isinstance(name, str) else element(SINGLE_RESPONSE, name) for name in cut)
        for cut in system
    )
    return {"system": "fails if all the responses of any cut set fail", "cut_sets": cut_sets}


def _text(value: Any) -> str:
    return _cut(getattr(value, "__name__", None) or str(value), LONGEST_OPTION)


def _functions_of(problem: Problem) -> list[Any]:
    """The model, what reads its solver's output, and what states distributions and evidence."""
    functions = [
        problem.has_limit_state and problem.limit_state,
        problem.solver,
        getattr(problem.of_solver.limit_state, "read", None),
        problem.low_fidelity,
        *(v.distribution for v in problem.variables.values() if isinstance(v, Conditional)),
        *(piece.quantity for piece in problem.given),
        *(getattr(piece, "pod", None) for piece in problem.given),
    ]
    return list(filter(callable, functions))


def _deck(problem: Problem) -> list[str]:
    """Of an external solver: each template with its hash, and the hash of each side file."""
    model: Any = problem.of_solver.limit_state
    found = []
    if not hasattr(model, "command_arguments"):
        return []
    for template in model.templates.values():
        for name, text in template.sources.items():
            shown = f"\n{text.decode(errors='replace')}" * (len(text) <= LONGEST_DECK)
            found.append(f"{name}: SHA-256 {hashlib.sha256(text).hexdigest()}{shown}".rstrip())
    for name, path in model.files.items():
        for part in sorted(path.rglob("*"))[:MOST_SIDE_FILES] if path.is_dir() else [path]:
            with contextlib.suppress(OSError), part.open("rb") as file:  # a folder has no hash
                digest = hashlib.file_digest(file, "sha256").hexdigest()
                found.append(f"{(name / part.relative_to(path)).as_posix()}: SHA-256 {digest}")
    return found


def _source(model: Any) -> str:
    while isinstance(model, functools.partial):
        model = model.func
    if not inspect.isroutine(model) and type(model).__repr__ is not object.__repr__:
        return _cut(repr(model), LONGEST_SOURCE)
    written = inspect.unwrap(model) if inspect.isroutine(model) else type(model).__call__
    with contextlib.suppress(AttributeError, OSError, TypeError):  # typed at a prompt, or compiled
        return _source_of_code(written.__code__, written.__code__.co_filename)
    return getattr(model, "__qualname__", type(model).__qualname__)


@functools.lru_cache(maxsize=64)  # reading it takes longer than a small analysis
def _source_of_code(code: Any, _filename: str) -> str:
    return _cut(textwrap.dedent(inspect.getsource(code)).strip(), LONGEST_SOURCE)


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[:most] + " ..."
