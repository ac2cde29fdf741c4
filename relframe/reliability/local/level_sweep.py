"""Design points at many levels, each search starting from what the others found."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Array, norm
from ...errors import ModelError, ModelOutputError, NotConverged
from ...evaluation.cost import Cost
from ..estimate import Located, Target
from .design_point_search import DesignPointSearch, Solution
from .path import Path

STRIDE = 0.8  # the step in beta between levels that get a search of their own, with shortcuts


@dataclass
class Stop:
    """One level of a walk: its design point or the reason for none, and what it cost."""

    target: Target
    cost: Cost = field(default_factory=Cost)
    solution: Solution | None = None
    failure: NotConverged | None = None
    iterates: list[Array] = field(default_factory=list)
    interpolated: bool = False

    @property
    def done(self) -> bool:
        return self.solution is not None or self.failure is not None


class LevelSweep:
    """Solves every stop. One that fails does not hinder the others."""

    def __init__(
        self, finder: DesignPointSearch, u0: Array | None, warm: bool, shortcuts: bool
    ) -> None:
        self._finder = finder
        self._u0 = u0
        self._warm = warm
        self._shortcuts = shortcuts
        self._path = Path()

    def run(self, stops: Sequence[Stop]) -> None:
        if not self._warm or len(stops) == 1:
            for stop in stops:
                self._search(stop, self._u0, {}, check_saddle=True)
            return
        try:
            with self._finder.g.evaluator.charging(stops[0].cost):
                sides = self._sides(stops)
        except NotConverged as failure:
            for stop in stops:
                stop.failure = failure
            return
        for side in sides:
            self._follow(side)
        for side in sides:
            if self._shortcuts:
                self._fill(side)
        for side in sides:
            self._second_look(side)

    def _sides(self, stops: Sequence[Stop]) -> list[list[Stop]]:
        """The stops with positive beta and those with negative, each from the origin outwards."""
        finder = self._finder
        if self._u0 is not None:
            finder.g(self._u0)
        median = float(np.nan_to_num(finder.at_origin()))
        if self._u0 is None and norm(finder.g.gradient(finder.origin)) > 0:
            self._path.add(finder.solve(Target(beta=0.0)))

        def outwards(stop: Stop) -> float:
            level = stop.target.level
            return stop.target.value if level is None else median - level

        ordered = sorted(stops, key=lambda stop: abs(outwards(stop)))
        return [
            [s for s in ordered if (outwards(s) >= 0) == positive] for positive in (True, False)
        ]

    def _follow(self, side: list[Stop]) -> None:
        """Search outwards. With shortcuts, pass over the levels that lie within a stride."""
        memory: dict[str, Any] = {}
        reached = 0.0
        for stop, following in itertools.zip_longest(side, side[1:]):
            skippable = self._shortcuts and self._path and following is not None
            if skippable and abs(self._path.rough_beta(following.target) - reached) <= STRIDE:
                continue
            self._search(stop, self._start(stop), memory)
            reached = stop.solution.beta if stop.solution else reached

    def _fill(self, side: list[Stop]) -> None:
        """Solve the levels passed over, the middle of each gap first since it is the hardest."""
        gaps = [
            list(group) for done, group in itertools.groupby(side, lambda s: s.done) if not done
        ]
        memory: dict[str, Any] = {}
        while gaps:
            gap = gaps.pop()
            middle = len(gap) // 2
            if not self._confirm(gap[middle]):
                self._search(gap[middle], self._start(gap[middle]), memory)
            gaps += [part for part in (gap[:middle], gap[middle + 1 :]) if part]

    def _confirm(self, stop: Stop) -> bool:
        """Accept the interpolated design point if one evaluation there bears it out.

        The level along the path is interpolated from other data than the point is, so a value that
        agrees with it checks both. Beta's error is then of second order in that of the point.
        """
        finder, guess = self._finder, self._path.predict(stop.target)
        if not guess.inside or guess.error > 2 * finder.tol:
            return False
        try:
            with finder.g.evaluator.charging(stop.cost):
                value = finder.g(guess.u)
        except NotConverged:
            return False
        if not abs(value - guess.level) <= 0.05 * finder.tol * guess.slope:
            return False
        level = value if stop.target.level is None else stop.target.level
        beta = guess.beta + (value - level) / guess.slope
        point = Located(beta * guess.alpha, guess.alpha, finder.g.response)
        stop.solution = Solution(point, level, guess.slope, [guess.u], guess.u)
        stop.iterates, stop.interpolated = [guess.u], True
        return True

    def _start(self, stop: Stop) -> Array | None:
        return self._path.predict(stop.target).u if self._path else self._u0

    def _search(
        self, stop: Stop, start: Array | None, memory: dict[str, Any], check_saddle: bool = False
    ) -> None:
        finder = self._finder
        stop.solution, stop.failure, stop.interpolated = None, None, False
        try:
            with finder.g.evaluator.charging(stop.cost):
                stop.solution = finder.solve(stop.target, start, memory, check_saddle)
            self._path.add(stop.solution)
        except NotConverged as failure:
            stop.failure = failure
            memory.clear()
        except ModelError as error:
            if isinstance(error, ModelOutputError) or not self._path:
                raise
            stop.failure = NotConverged(str(error))
        stop.iterates += finder.iterates

    def _second_look(self, side: list[Stop]) -> None:
        """Check the outermost level for a saddle, and carry any better branch back inwards.

        A sudden turn in the path means that the outer levels found a branch that the inner ones
        may have missed.
        """
        finder, outer = self._finder, None
        solved = [(stop, stop.solution) for stop in side if stop.solution]
        trail = [solution.point.u for _, solution in solved]
        for stop, solution in reversed(solved):
            finder.iterates = []
            try:
                with finder.g.evaluator.charging(stop.cost):
                    if outer is None:
                        solution.iterates = [*solution.iterates, *trail]
                        stop.solution = finder.improve(stop.target, solution)
                    elif _turns(outer, solution):
                        start = solution.beta * outer.point.alpha
                        stop.solution = finder.rival(stop.target, solution, start)
            except NotConverged as failure:
                stop.solution, stop.failure = None, failure
            if stop.solution and stop.solution is not solution:
                stop.interpolated = False
                stop.solution.mirrors += (
                    [m * (stop.solution.beta / outer.beta) for m in outer.mirrors] if outer else []
                )
            stop.iterates += finder.iterates
            outer = stop.solution or outer


def _turns(outer: Solution, inner: Solution) -> bool:
    turn = norm(outer.point.alpha - inner.point.alpha)
    return abs(inner.beta) > 0.1 and turn > (
        0.15 if outer.mirrors else 0.15 + 0.1 * abs(outer.beta - inner.beta)
    )
