"""Runs of this very model that an analysis can build on: its own so far, and stored ones."""

import functools
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from ...arrays import Array, distinct_rows
from ...results.history import History
from ..evaluator import Evaluator, key_of
from ..journal.reader import read_journal
from ..limit_state import LimitState
from ..offline import worklist
from ..offline.model import OfflineModel
from .screening import Screening


class KnownRuns:
    """Those made so far, as by FORM before a check; and those in the journal or offline table.

    Stored runs count only up to the first that is one of `first_points`, the x that this analysis
    begins with. From there on they are its own from an earlier start, and will be replayed. If
    those points follow from a `question`, the replay is given up should it leave the stored runs.
    """

    def __init__(self, g: LimitState, first_points: Array, question: int | None = None) -> None:
        evaluator = g.evaluator
        self._names = evaluator.problem.arguments
        columns = [g.transform.names.index(name) for name in self._names]
        history = evaluator.history(evaluator.cost)
        self._parts = [(history.x[:, columns], history)] if len(history.x) else []
        self._n_own, self._used = len(history.x), np.arange(0)
        stored, keys, key_at, usable = _stored(evaluator)
        own = set(map(key_at, first_points[:, columns]))
        first = next((k for k, key in enumerate(keys) if key in own), len(keys))
        if question is not None:
            evaluator.replay.follow(question, keys, first, key_at)
        if len(rows := np.flatnonzero(usable[:first])):
            self._parts.append((stored.x[rows], _rows_of(stored, rows)))

    @property
    def n_used(self) -> int:
        """How many of the stored runs `runs` has given."""
        return int((self._used >= self._n_own).sum())

    def points(self, g: LimitState) -> Array:
        """In u, for those that are runs of g. Their values are read once the model has run."""
        rows = self._screened(g)
        return rows.u[rows.kept]

    def runs(self, g: LimitState) -> tuple[Array, Array]:
        """u, and what `g.components(u)` would give."""
        names, rows = g.evaluator.responses, self._screened(g)
        if not (names and len(rows.kept)):
            return rows.u[:0], np.empty((0, 1))
        values = np.vstack([_in_order(part, names) for _, part in self._parts])
        values = g.components_of(g.evaluator.responses_from(rows.x, values))
        if g.evaluator.problem.on_error != "failure":
            rows.leave_out("failed", np.isnan(values).any(axis=1))
        rows.leave_out_repeats(values, g.active)
        self._used = np.union1d(self._used, rows.kept)
        return rows.u[rows.kept], values[rows.kept]

    def _screened(self, g: LimitState) -> Screening:
        x = np.vstack([np.empty((0, len(self._names))), *(x for x, _ in self._parts)])
        return Screening(g.transform, dict(zip(self._names, x.T, strict=True)), self._names, len(x))


def all_known_runs(g: LimitState, may_run: bool = True) -> tuple[Array, Array, tuple[str, ...]]:
    """u, the responses and their names: of `runs=`, of the stored runs, and of this analysis."""
    evaluator, names = g.evaluator, g.evaluator.problem.arguments
    parts = []
    if evaluator.earlier is not None and not may_run:
        parts.append(evaluator.earlier.unchecked(g))
    elif evaluator.earlier is not None:
        u, values = evaluator.earlier.usable(g)
        parts += [] if values is None else [(u, values, evaluator.responses)]
    own, stored = evaluator.history(evaluator.cost), stored_runs(evaluator)
    rows = Screening(g.transform, dict(zip(names, stored.x.T, strict=True)), names, len(stored))
    parts += [
        (rows.u[rows.kept], stored.g[rows.kept], stored.responses),
        (own.u, own.g, own.responses),
    ]
    parts = [part for part in parts if len(part[0]) and part[2]]
    responses = tuple(dict.fromkeys(name for part in parts for name in part[2]))
    u, values = np.empty((0, g.dim)), np.empty((0, len(responses)))
    for points, given, headings in parts:
        block = np.full((len(points), len(responses)), np.nan)
        block[:, [responses.index(name) for name in headings]] = given
        u, values = np.vstack([u, points * g.active]), np.vstack([values, block])
    first = distinct_rows(u, 6)
    evaluator.cost.n_earlier = max(len(first) - len(own), 0)
    return u[first], values[first], responses


def stored_runs(evaluator: Evaluator) -> History:
    """The finished runs in the journal or offline table, with the model's arguments as x."""
    stored, _, _, usable = _stored(evaluator)
    return _rows_of(stored, np.flatnonzero(usable))


def _stored(
    evaluator: Evaluator,
) -> tuple[History, Sequence[Hashable], Callable[[Array], Hashable], Array]:
    """All stored runs in order, their keys, what gives a point's key, and which runs count."""
    names, model, journal = (
        evaluator.problem.arguments,
        evaluator.problem.limit_state,
        evaluator.journal,
    )
    if isinstance(model, OfflineModel):
        keys, x, values, is_done = model.worklist(names).runs()
        runs = History(u=x[:, :0], x=x, g=values, responses=model.responses)
        return runs, keys, functools.partial(worklist.key_of, names), is_done
    if journal is None:
        x = np.empty((0, len(names)))
        return History(u=x, x=x, g=x[:, :1], responses=()), [], key_of, np.empty(0, bool)
    read = read_journal(journal.path)
    x = read.x[:, [read.arguments.index(name) for name in names]]
    has_point = ~np.isnan(x).any(axis=1)
    x, values = x[has_point], read.values[has_point]
    runs = History(u=x[:, :0], x=x, g=values, responses=read.responses)
    is_retried = np.isnan(values).any(axis=1) & journal.retry_failed
    return runs, list(map(key_of, x)), key_of, ~np.asarray(is_retried)


def _rows_of(runs: History, rows: Array) -> History:
    return History(u=runs.u[rows], x=runs.x[rows], g=runs.g[rows], responses=runs.responses)


def _in_order(runs: History, names: tuple[str, ...]) -> Array:
    if not set(names) <= set(runs.responses):  # none of them had worked
        return np.full((len(runs.x), len(names)), np.nan)
    column = {name: k for k, name in enumerate(runs.responses)}
    return runs.g[:, [column[name] for name in names]]
