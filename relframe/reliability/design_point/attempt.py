"""The work on one level of one limit state."""

from dataclasses import dataclass, field
from typing import Any

from ...arrays import Array
from ...errors import ModelError, ModelOutputError, NotConverged
from ...evaluation.cost import Cost
from ..estimate import Located, Target
from .search.checked_search import DesignPointSearch
from .search.further_points import all_design_points, with_mirrors
from .search.solution import Solution
from .sweeps.interpolation import Prediction


@dataclass(eq=False)
class Attempt:
    """A target, its design point or the reason for none, and what it cost."""

    searcher: DesignPointSearch
    target: Target
    cost: Cost = field(default_factory=Cost)
    solution: Solution | None = None
    failure: NotConverged | None = None
    iterates: list[Array] = field(default_factory=list)
    interpolated: bool = False

    @property
    def done(self) -> bool:
        return self.solution is not None or self.failure is not None

    def search(
        self,
        start: Array | None,
        memory: dict[str, Any],
        check_saddle: bool,
        others_worked: bool = False,
        tol: float | None = None,
    ) -> None:
        """Search from `start`. Once `others_worked`, a broken model costs only this attempt."""
        self.solution, self.failure, self.interpolated = None, None, False
        try:
            with self.searcher.g.evaluator.charging(self.cost):
                self.solution = self.searcher.solve(self.target, start, memory, check_saddle, tol)
        except NotConverged as failure:
            self.failure = failure
            memory.clear()
        except ModelError as error:
            if isinstance(error, ModelOutputError) or not others_worked:
                raise
            self.failure = NotConverged(str(error))
        self.iterates += self.searcher.iterates

    def design_points(self, most: int) -> list[Solution]:
        """The solution and any twins of it, and if `most` is above 1, what else can be found."""
        if self.solution is None:
            raise self.failure or NotConverged()
        if most > 1:
            return all_design_points(self.searcher, self.target, self.solution, most)
        return with_mirrors(self.searcher, self.target, self.solution)

    def confirm(self, guess: Prediction, within: float) -> bool:
        """Accept an interpolated design point if one evaluation there bears it out.

        The value of g is interpolated from other data than the direction is, so a value that
        agrees `within` so many standard deviations checks both. Beta's error is then of second
        order in that of the point.
        """
        g = self.searcher.g
        try:
            with g.evaluator.charging(self.cost):
                value = g(guess.u)
        except NotConverged:
            return False
        if not abs(value - guess.level) <= within * guess.slope:
            return False
        level = value if self.target.level is None else self.target.level
        beta = guess.beta + (value - level) / guess.slope
        point = Located(beta * guess.alpha, guess.alpha, g.response)
        self.solution = Solution(point, level, guess.slope, [guess.u], guess.u)
        self.iterates, self.interpolated = [guess.u], True
        return True
