"""Design points at many levels, or values of a constant, each started from its neighbours'."""

import itertools
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array, norm
from ..errors import NotConverged
from ..estimate import Target
from .attempt import Attempt, Prediction
from .options import SearchOptions
from .paths import Path, follow_branches, polynomial, turns
from .search import DesignPointSearch
from .tangent_plane import TangentPlane

STRIDE = 0.8  # the step in beta between levels that get a search of their own, with shortcuts
# With shortcuts, a search ends on a Newton step of up to so many times `tol` with no gradient after
# it. Along a path such a step leaves a fraction of its length; a longer one would show in beta.
FINAL_STEP = 5
AGREEMENT = 0.2  # times `tol`, between an interpolated level and its run; less wastes searches
MOST_KNOTS = 6  # a polynomial through more swings between them
SAME_BRANCH = 0.3  # normals that are further apart may belong to different modes of failure


class LevelSweep:
    """Solves one response at every level. A level that fails does not hinder the others."""

    def __init__(self, searcher: DesignPointSearch, options: SearchOptions) -> None:
        self._searcher = searcher
        self._u0, self._warm, self._shortcuts = options.u0, options.warm, options.shortcuts
        self._path = Path()

    def run(self, attempts: Sequence[Attempt]) -> None:
        if not self._warm or len(attempts) == 1:
            for attempt in attempts:
                self._search(attempt, {}, check_saddle=True)
            return
        try:
            with self._searcher.g.evaluator.charging(attempts[0].cost):
                sides = self._sides(attempts)
        except NotConverged as failure:
            for attempt in attempts:
                attempt.failure = failure
            return
        for side in sides:
            self._follow(side)
        for side in sides:
            if self._shortcuts:
                self._fill(side)
        for side in sides:
            self._check_outermost(side)
            follow_branches(side, [attempt.target.value for attempt in side])
            solved = [attempt.solution for attempt in reversed(side) if attempt.solution]
            for outer, inner in itertools.pairwise(solved):
                if not turns(outer, inner):
                    inner.borrow_evidence(outer)

    def _sides(self, attempts: Sequence[Attempt]) -> list[list[Attempt]]:
        """The levels with positive beta and those with negative, from the origin outwards."""
        searcher = self._searcher
        if self._u0 is not None:
            searcher.g(self._u0)
        median = float(np.nan_to_num(searcher.at_origin()))
        if self._u0 is None and norm(searcher.g.gradient(searcher.origin)) > 0:
            self._path.add(searcher.solve(Target(beta=0.0)))

        def outwards(attempt: Attempt) -> float:
            level = attempt.target.level
            return attempt.target.value if level is None else median - level

        ordered = sorted(attempts, key=lambda attempt: abs(outwards(attempt)))
        return [
            [a for a in ordered if (outwards(a) >= 0) == positive] for positive in (True, False)
        ]

    def _follow(self, side: list[Attempt]) -> None:
        """Search outwards. With shortcuts, pass over the levels that lie within a stride."""
        memory: dict[str, Any] = {}
        reached = 0.0
        for attempt, following in itertools.zip_longest(side, side[1:]):
            skippable = self._shortcuts and self._path and following is not None
            if skippable and abs(self._path.rough_beta(following.target) - reached) <= STRIDE:
                continue
            self._search(attempt, memory)
            reached = attempt.solution.beta if attempt.solution else reached

    def _fill(self, side: list[Attempt]) -> None:
        """Solve the levels passed over, the middle of each gap first since it is the hardest."""
        gaps = [
            list(group) for done, group in itertools.groupby(side, lambda a: a.done) if not done
        ]
        memory: dict[str, Any] = {}
        while gaps:
            gap = gaps.pop()
            middle = len(gap) // 2
            if not self._confirm(gap[middle]):
                self._search(gap[middle], memory)
            gaps += [part for part in (gap[:middle], gap[middle + 1 :]) if part]

    def _confirm(self, attempt: Attempt) -> bool:
        guess = self._path.predict(attempt.target)
        if not guess.inside or guess.error > 2 * self._searcher.tol:
            return False
        return attempt.confirm(guess, within=AGREEMENT * self._searcher.tol)

    def _search(self, attempt: Attempt, memory: dict[str, Any], check_saddle: bool = False) -> None:
        warm = self._warm and self._path
        start = self._predicted_start(attempt) if warm else self._u0
        tol = FINAL_STEP * self._searcher.tol if warm and self._shortcuts else None
        attempt.search(start, memory, check_saddle, others_worked=bool(self._path), tol=tol)
        if attempt.solution:
            self._path.add(attempt.solution)

    def _predicted_start(self, attempt: Attempt) -> Array:
        """The path's prediction, brought to the level by a run, which may spare a gradient."""
        guess, searcher = self._path.predict(attempt.target), self._searcher
        if attempt.target.level is None:
            return guess.u
        try:
            with searcher.g.evaluator.charging(attempt.cost):
                miss = (searcher.g(guess.u) - attempt.target.level) / guess.slope
        except NotConverged:
            return guess.u
        if not searcher.tol / 2 < abs(miss) < STRIDE / 2:
            return guess.u
        return self._path.predict(Target(beta=guess.beta + miss)).u

    def _check_outermost(self, side: list[Attempt]) -> None:
        """Check for a saddle at the outermost level, where the surface is likeliest to have one."""
        searcher = self._searcher
        solved = [(attempt, attempt.solution) for attempt in side if attempt.solution]
        trail = [solution.point.u for _, solution in solved]
        for attempt, solution in reversed(solved):
            searcher.iterates, solution.iterates = [], [*solution.iterates, *trail]
            try:
                with searcher.g.evaluator.charging(attempt.cost):
                    attempt.solution = searcher.improve(attempt.target, solution)
            except NotConverged as failure:
                attempt.solution, attempt.failure = None, failure
            attempt.iterates += searcher.iterates
            if attempt.solution:
                attempt.interpolated &= attempt.solution is solution
                return


class ConstantSweep:
    """Solves the first and the last value afresh, and then the middle of each gap in turn.

    Starting afresh at both ends finds a mode of failure that takes over on the way.
    """

    def __init__(self, values: Array, options: SearchOptions) -> None:
        self._values = values.tolist()
        self._u0, self._shortcuts = options.u0, options.shortcuts
        self._searched: dict[int, TangentPlane] = {}
        self._memory: dict[str, Any] = {}

    def run(self, attempts: Sequence[Attempt]) -> None:
        last = len(attempts) - 1
        for k in sorted({0, last}):
            self._memory = {}
            self._search(k, attempts[k], self._u0, afresh=True)
        gaps = deque([(0, last)])
        while gaps:
            left, right = gaps.popleft()
            if right - left > 1:
                middle = (left + right) // 2
                self._solve(middle, attempts[middle])
                gaps += [(left, middle), (middle, right)]
        follow_branches(attempts, self._values)

    def _solve(self, k: int, attempt: Attempt) -> None:
        neighbours = self._neighbours(k)
        if len(neighbours) < 2 or _differ(*neighbours):
            self._memory = {}
            self._search(k, attempt, self._u0, afresh=True)
            return
        guess, tol = self._predict(k, attempt, neighbours[0]), attempt.searcher.tol
        # Beta is interpolated without its slope, so less closely than in a sweep over levels
        if not (self._shortcuts and guess.error <= 2 * tol and attempt.confirm(guess, 2 * tol)):
            self._search(k, attempt, guess.u)
        if attempt.solution and not _differ(attempt.solution, neighbours[0]):
            attempt.solution.borrow_evidence(neighbours[0])
            attempt.solution.beta_noise = max(attempt.solution.beta_noise, neighbours[0].beta_noise)

    def _neighbours(self, k: int) -> list[TangentPlane]:
        """The nearest solution that was searched for on each side, where there is one."""
        before = max((j for j in self._searched if j < k), default=None)
        after = min((j for j in self._searched if j > k), default=None)
        return [self._searched[j] for j in (before, after) if j is not None]

    def _predict(self, k: int, attempt: Attempt, neighbour: TangentPlane) -> Prediction:
        at = self._values[k]
        branch = [j for j, found in self._searched.items() if not _differ(found, neighbour)]
        nearest = sorted(branch, key=lambda j: abs(self._values[j] - at))[:MOST_KNOTS]
        known = [self._searched[j] for j in nearest]
        rows = [np.array([s.beta, s.level, np.log(s.slope), *s.point.alpha]) for s in known]
        row, last_term = polynomial([self._values[j] for j in nearest], rows, at)
        error = abs(row[0]) * norm(last_term[3:])
        if not abs(row[0] - known[0].beta) < 1 + np.ptp([s.beta for s in known]) or error > 1:
            row, error = rows[0], np.inf  # the polynomial has run wild
        target = attempt.target
        beta = row[0] if target.beta is None else target.beta
        level = row[1] if target.level is None else target.level
        alpha = row[3:] / norm(row[3:])
        return Prediction(beta * alpha, alpha, beta, level, np.exp(row[2]), error, inside=True)

    def _search(self, k: int, attempt: Attempt, start: Array | None, afresh: bool = False) -> None:
        if "curvature" in self._memory:
            self._memory["curvature"].carry_over()
        attempt.search(start, self._memory, afresh, others_worked=bool(self._searched))
        if attempt.solution:
            self._searched[k] = attempt.solution


def _differ(one: TangentPlane, other: TangentPlane) -> bool:
    return norm(one.point.alpha - other.point.alpha) > SAME_BRANCH
