"""What `auto` asks of a way to estimate pf."""

from collections.abc import Sequence
from typing import Protocol

from ...arrays import Array
from ..estimate import Estimate
from .hidden_regions.search import Expectation
from .question import Question


class Estimator(Protocol):
    """Spends runs in rounds, each of which adds an unbiased estimate to the questions.

    Attributes
    ----------
    name, purpose
        For the result's list of steps.
    search_below
        The error in pf at which it knows enough for a search for hidden regions to begin.
    basis, assurance
        For its message: what the answer was found by, and what its interval rests on.
    """

    name: str
    purpose: str
    search_below: float
    basis: str
    assurance: str

    def run_round(self, questions: Sequence[Question]) -> None:
        """A question whose rare side is out of sight gets no estimate."""

    def obstacle(self, questions: Sequence[Question]) -> str:
        """Why it should not go on with these questions, if there is a reason."""

    def expectation(self, question: Question) -> Expectation: ...

    def learn_from(self, question: Question, region_runs: Sequence[tuple[Array, Array]]) -> None:
        """Take in runs, as pairs of u and responses, that were made in hidden regions."""

    def explain(self, question: Question, estimate: Estimate) -> None:
        """Add what drives the answer: design points, shares and a sample."""
