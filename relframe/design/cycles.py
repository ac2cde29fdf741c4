"""Cycles of refreshing the reliability constraints and optimizing on them, within move limits."""

import numpy as np

from ..arrays import Array, norm
from ..errors import NotConverged
from .constraints import Constraints, InvalidDesign
from .subproblem import ScaledProblem, Subproblem, TypicalSlopes
from .task import DesignTask, Infeasible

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


class MoveLimits:
    """A box around the design at which the latest round, with its new gradients, began.

    The margins may lack curvature, so the rounds may zigzag. A variable that turns back is reined
    in, and one that goes on the same way is given more room.

    Attributes
    ----------
    rounds, idle
        How many there have been, and how many of the latest have gained next to nothing.
    """

    def __init__(self, start: Array) -> None:
        self.rounds = self.idle = 0
        self._centre, self._objective = start, np.inf
        self._reach, self._step = np.ones(len(start)), np.zeros(len(start))

    @property
    def box(self) -> tuple[Array, Array]:
        return self._centre - self._reach, self._centre + self._reach

    def recentre(self, s: Array, problem: ScaledProblem, trusted: tuple[Array, Array]) -> None:
        step, objective = s - self._centre, problem.objective(s)
        length = np.abs(step)
        turned = step * self._step < -0.3 * self._step**2 - 1e-12
        # A variable that merely trembles while others travel must not be tied down
        reined = np.maximum(0.4 * length, np.minimum(0.1 * length.max(initial=0), self._reach))
        if (width := trusted[1] - trusted[0]).min(initial=1) < 1:
            # Margins with a trust region are approximations. A variable also turns back when they
            # are merely corrected, which must not end the search.
            reined = np.maximum(reined, 0.4 * np.minimum(self._reach, width / 2))
        growth = np.where(length > 0.99 * self._reach, 2.0, 1.3)
        self._reach = np.where(turned, reined, np.minimum(growth * self._reach, 1))
        gain = abs(objective - self._objective) / problem.objective_scale
        self.idle = self.idle + 1 if gain < problem.tol / 10 else 0
        self._centre, self._step, self._objective = s, step, objective
        self.rounds += 1

    def restrict(self, step: Array) -> None:
        self._reach = np.minimum(self._reach, np.abs(step).max(initial=0) or 1.0)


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
