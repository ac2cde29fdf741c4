"""Cycles of refreshing the reliability constraints and optimizing on them."""

import numpy as np

from ...arrays import Array, norm
from ...errors import NotConverged
from ..task import DesignTask, Infeasible
from .constraints import Constraints, InvalidDesign
from .move_limits import MoveLimits
from .scaled_problem import ScaledProblem, TypicalSlopes
from .subproblem import Subproblem

MOST_ROUNDS = 40  # a round begins with new gradients, and takes a few cycles at most
LARGEST_GAP = 0.1  # in optimality, that is put down to noise in the gradients
# Cycles in a row that find no feasible design, and do not even expect to cut the violation to the
# share PROGRESS. A trust region needs several to cross the box, unless the design has come to rest.
PROGRESS = 0.9
MOST_INFEASIBLE_CYCLES, MOST_AT_REST = 10, 2
REST = 0.01  # of the box
HIGHEST_WORKING_BETA = 10.0  # a larger beta is extrapolated: samples reach no further
UNSETTLED = (
    "The design did not settle. If a response is the worst of several, return them apart. "
    "Otherwise the model may be rough: try another start or method."
)


class Cycles:
    """Finds the optimum under a method's `Constraints`.

    Attributes
    ----------
    last
        The latest design, which outlives a failure.
    """

    def __init__(
        self, task: DesignTask, constraints: Constraints, most_rounds: int = MOST_ROUNDS
    ) -> None:
        self.last = task.space.start
        self._task, self._constraints = task, constraints
        self._most_rounds = most_rounds
        self._slopes = TypicalSlopes.of(task.space)

    def solve(self, start: Array) -> Array:
        """The optimum. A start that leads nowhere feasible is followed by others."""
        others = [np.full(len(start), share) for share in (0.5, 0.8, 0.2)]
        failures: list[Infeasible] = []
        for s in [start, *(other for other in others if not np.allclose(other, start))]:
            try:
                return self._from(s)
            except Infeasible as failure:
                if any(failure.names == earlier.names for earlier in failures):
                    raise
                failures.append(failure)
        raise min(failures, key=lambda failure: len(failure.names))

    def _from(self, s: Array) -> Array:
        limits, infeasible, at_rest = MoveLimits(s), 0, 0
        for _ in range(3 * self._most_rounds):
            s, problem = self._refresh(s, limits)
            trusted = self._constraints.trust_region(s)
            if self._constraints.has_new_gradients:
                limits.recentre(s, problem, trusted)
            if limits.rounds > self._most_rounds:
                break
            # The longer rounds gain nothing, the likelier that what is left is noise
            enough = max(3 * problem.tol, min(0.01 * limits.idle, LARGEST_GAP))
            if problem.is_feasible(s) and problem.optimality_gap(s) < enough:
                if not self._follow_beta(problem, s) and self._constraints.confirm(s):
                    return s
                continue
            following, solvable = Subproblem(problem, trusted).improve(s, limits.box)
            before, after = (-problem.constraints(t).min() for t in (s, following))
            infeasible = 0 if solvable or after < PROGRESS * before else infeasible + 1
            at_rest = at_rest + 1 if not solvable and norm(following - s) < REST else 0
            if infeasible >= MOST_INFEASIBLE_CYCLES or at_rest >= MOST_AT_REST:
                raise Infeasible(problem.culprits(following))
            self._follow_beta(problem, following)
            s = following
        raise NotConverged(UNSETTLED)

    def _refresh(self, s: Array, limits: MoveLimits) -> tuple[Array, ScaledProblem]:
        """The problem as it is seen from s, or from part of the way there if s is invalid."""
        for _ in range(8):
            try:
                self._task.record(s, self._constraints.refresh(s))
            except InvalidDesign:
                s = (s + self.last) / 2
                limits.restrict(s - self.last)
            else:
                self.last = s
                return s, ScaledProblem(self._task, self._constraints, self._slopes, s)
        raise NotConverged("The model is invalid at the designs that lie ahead. Narrow the bounds.")

    def _follow_beta(self, problem: ScaledProblem, s: Array) -> bool:
        """Move the system's working target to its beta at s, if that is free. True if it moved."""
        task = self._task
        if not task.space.takes_reliability:
            return False
        least = task.required[-1]
        beta = np.clip(problem.beta(s), least, max(least, HIGHEST_WORKING_BETA))
        if moved := bool(abs(beta - task.targets[-1]) > 0.03):
            task.targets[-1] = beta
        return moved
