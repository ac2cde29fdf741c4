"""The stages that a method went through."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from .display.rendering import Table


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
