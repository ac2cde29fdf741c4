"""The stages that a method went through."""

from collections.abc import Sequence
from dataclasses import dataclass

from .display.rendering import Table


@dataclass(frozen=True)
class Step:
    """One stage: what was done, why, and the model evaluations that it alone spent."""

    name: str
    reason: str
    n_evals: int


def table_of_steps(steps: Sequence[Step]) -> Table:
    rows = [(step.name, int(step.n_evals), step.reason) for step in steps]
    return Table(["step", "evaluations", "why"], rows, ends_in_prose=True)
