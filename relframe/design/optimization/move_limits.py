"""How far the design may move on one set of gradients."""

import numpy as np

from ...arrays import Array
from .scaled_problem import ScaledProblem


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
