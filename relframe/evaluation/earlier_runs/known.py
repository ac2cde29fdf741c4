"""Runs of this very model that an analysis can build on: its own so far, and stored ones."""

import numpy as np

from ...arrays import Array
from ...results.history import History
from ..journal.reader import read_journal
from ..limit_state import LimitState
from ..offline.model import OfflineModel
from .screening import Screening


class KnownRuns:
    """Those made so far, as by FORM before a check; and those in the journal or offline table.

    Stored runs count only up to the first that is one of `first_points`, the x that this analysis
    begins with. From there on they are its own from an earlier start, and will be replayed.
    """

    def __init__(self, g: "LimitState", first_points: Array) -> None:
        evaluator, problem = g.evaluator, g.evaluator.problem
        self._names = problem.arguments
        columns = [g.transform.names.index(name) for name in self._names]
        history = evaluator.cost.history(evaluator.responses)
        self._parts = [(history.x[:, columns], history)] if len(history.x) else []
        if stored := _stored(g, first_points[:, columns]):
            self._parts.append((stored.x, stored))

    def points(self, g: "LimitState") -> Array:
        """In u, for those that are runs of g. Their values are read once the model has run."""
        rows = self._screened(g)
        return rows.u[rows.kept]

    def runs(self, g: "LimitState") -> tuple[Array, Array]:
        """u, and what `g.components(u)` would give."""
        names, rows = g.evaluator.responses, self._screened(g)
        if not (names and len(rows.kept)):
            return rows.u[:0], np.empty((0, 1))
        values = np.vstack([_in_order(part, names) for _, part in self._parts])
        values = g.components_of(g.evaluator.interpreted(values))
        rows.leave_out("failed", np.isnan(values).any(axis=1))
        rows.leave_out_repeats(values, g.active)
        return rows.u[rows.kept], values[rows.kept]

    def _screened(self, g: "LimitState") -> Screening:
        x = np.vstack([np.empty((0, len(self._names))), *(x for x, _ in self._parts)])
        return Screening(g.transform, dict(zip(self._names, x.T, strict=True)), self._names, len(x))


def _stored(g: "LimitState", first_points: Array) -> History | None:
    problem, journal = g.evaluator.problem, g.evaluator.journal
    if isinstance(model := problem.limit_state, OfflineModel):
        x, values = model.runs_before(problem.arguments, first_points)
        return History(u=x[:, :0], x=x, g=values, responses=model.responses)
    if journal is None or not len((runs := read_journal(journal.path)).x):
        return None
    x = runs.x[:, [runs.arguments.index(name) for name in problem.arguments]]
    own = {row.tobytes() for row in first_points + 0.0}
    end = next((k for k, row in enumerate(x + 0.0) if row.tobytes() in own), len(x))
    rows = [k for k in range(end) if not (journal.retry_failed and np.isnan(runs.values[k]).any())]
    return History(u=x[rows, :0], x=x[rows], g=runs.values[rows], responses=runs.responses)


def _in_order(runs: History, names: tuple[str, ...]) -> Array:
    if not set(names) <= set(runs.responses):  # none of them had worked
        return np.full((len(runs.x), len(names)), np.nan)
    column = {name: k for k, name in enumerate(runs.responses)}
    return runs.g[:, [column[name] for name in names]]
