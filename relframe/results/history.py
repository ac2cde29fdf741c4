"""How a result was reached: the points that were run, and the method's stages."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array
from .rendering import Table


def _no_rows() -> Array:
    return np.empty((0, 0))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class History:
    """The evaluated points in order, and the method's own path. Its length is the points kept.

    A long run keeps only its first points, so that memory stays flat.

    Attributes
    ----------
    u, x
        A row for each point: the random variables in u-space, and all variables as the model saw
        them, in declared order.
    g
        A row for each point and a column for each of `responses`. NaN marks an invalid run.
    margin
        The responses at each point joined into g, as the analysis took them.
    iterates_u, iterates_x
        The points that a design-point search went through.
    estimates
        Rows of (evaluations so far, pf, low, high).
    details
        Arrays particular to the method, such as its chains or its surrogate.
    """

    u: Array
    x: Array
    g: Array
    responses: tuple[str, ...]
    margin: Array | None = None
    iterates_u: Array = field(default_factory=_no_rows)
    iterates_x: Array = field(default_factory=_no_rows)
    estimates: Array = field(default_factory=_no_rows)
    details: dict[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.g)

    def __repr__(self) -> str:
        return f"History({len(self):,} points)"


@dataclass(frozen=True)
class Step:
    """One stage: what was done, why, and the model evaluations that it alone spent."""

    name: str
    reason: str
    n_evals: int


class StepCounter:
    """Charges evaluations to the step in hand. Steps may be nested, and taken up again."""

    def __init__(self, count: Callable[[], int]) -> None:
        self._count, self._start = count, count()
        self._steps: dict[str, Step] = {}

    @property
    def n_evals(self) -> int:
        return self._count() - self._start

    @property
    def steps(self) -> list[Step]:
        return [step for step in self._steps.values() if step.n_evals]

    @contextlib.contextmanager
    def step(self, name: str, reason: str) -> Iterator[None]:
        self._steps.setdefault(name, Step(name, reason, 0))
        before = self._uncharged()
        try:
            yield
        finally:
            step = self._steps[name]
            self._steps[name] = replace(step, n_evals=step.n_evals + self._uncharged() - before)

    def explain(self, name: str, reason: str) -> None:
        self._steps[name] = replace(self._steps[name], reason=reason)

    def _uncharged(self) -> int:
        return self.n_evals - sum(step.n_evals for step in self._steps.values())


def table_of_steps(steps: Sequence[Step]) -> Table:
    rows = [(step.name, int(step.n_evals), step.reason) for step in steps]
    return Table(["step", "evaluations", "why"], rows, ends_in_prose=True)
