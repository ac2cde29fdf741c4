"""Design points at many values of a constant, each starting from what its neighbours found."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....arrays import Array, norm
from ..attempt import Attempt
from ..options import SearchOptions
from ..search.solution import TangentPlane
from .branches import follow_branches
from .interpolation import Prediction, polynomial

MOST_KNOTS = 6  # a polynomial through more swings between them
SAME_BRANCH = 0.3  # normals that are further apart may belong to different modes of failure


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
