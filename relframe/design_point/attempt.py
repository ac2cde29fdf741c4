"""The work on one level of one limit state."""

from dataclasses import dataclass, field
from typing import Any

from ..arrays import Array
from ..errors import ModelError, ModelOutputError, NotConverged
from ..estimate import Mpp, Target
from ..evaluation.budget import Cost
from .further_points import all_design_points, is_among, is_negligible, with_mirrors
from .saddle import probe_for_saddle
from .search import DesignPointSearch
from .tangent_plane import TangentPlane


@dataclass(frozen=True)
class Prediction:
    """Where the path should pass, with an estimate of the error in that point."""

    u: Array
    alpha: Array
    beta: float
    level: float
    slope: float
    error: float
    inside: bool  # between solved levels, not beyond them


@dataclass(eq=False)
class Attempt:
    """A target, its design point or the reason for none, and what it cost.

    `others` are further design points, which a sweep has followed here from its other values.
    """

    searcher: DesignPointSearch
    target: Target
    cost: Cost = field(default_factory=Cost)
    solution: TangentPlane | None = None
    others: list[TangentPlane] = field(default_factory=list)
    failure: NotConverged | None = None
    iterates: list[Array] = field(default_factory=list)
    interpolated: bool = False

    @property
    def done(self) -> bool:
        return self.solution is not None or self.failure is not None

    @property
    def known(self) -> list[TangentPlane]:
        """The design points so far, the nearest first."""
        return [self.solution, *self.others] if self.solution else []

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

    def search_further(self, start: Array, memory: dict[str, Any]) -> TangentPlane | None:
        """A design point from another start, if it is new. The nearest becomes the solution.

        Only the first of the searches that share a `memory` is checked for a saddle.
        """
        searcher, lead = self.searcher, self.solution
        assert lead is not None
        with searcher.g.evaluator.charging(self.cost):
            found = searcher.try_solve(self.target, start, not memory, memory)
            if found is None or is_among(found.point.u, self.known):
                return None
            if not searcher.beats(found, lead):
                self.others.append(found)
                return found
            self.solution, self.interpolated = found, False
            self.iterates += found.iterates
            if probe_for_saddle(searcher.g, lead)[0] is None:
                self.others.append(lead)
        return found

    def design_points(self, most: int) -> list[TangentPlane]:
        """Those known that matter, any twins, and if `most` is above 1, what else is found."""
        if self.solution is None:
            raise self.failure or NotConverged()
        known = [point for point in self.known if not is_negligible(point, self.solution)]
        if most > 1:
            return all_design_points(self.searcher, self.target, known, most)
        return with_mirrors(self.searcher, self.target, known)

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
        point = Mpp(beta * guess.alpha, guess.alpha, g.response)
        self.solution = TangentPlane(point, level, guess.slope, [guess.u], guess.u)
        self.iterates, self.interpolated = [guess.u], True
        return True
