"""Checks an optimum of the planes on the model, and corrects each constraint by what it finds."""

import math

import numpy as np
from scipy import special

from ...arrays import Array
from ...model.transform import Transform
from ...results.design_result import Verified
from ..task import DesignTask
from .constraints import LinearisedConstraints
from .true_beta import CheckedBeta, TrueBeta

CLEAR = 1.0  # in beta: a constraint with this margin is not checked, since its pf is 40 times less
# Past this many checks, a constraint is also clear by three times the largest bias that they found.
# So the runs do not grow with the number of responses.
ENOUGH_CHECKS = 40
FURTHEST = 31.0  # no target is higher, and further out the weights of a sample underflow


class BiasCorrection:
    """`target_error` is the half-width that is wanted in the 95 % interval of each pf.

    Attributes
    ----------
    checked
        What the latest check found, by the constraint's index.
    """

    def __init__(
        self, task: DesignTask, constraints: LinearisedConstraints, target_error: float
    ) -> None:
        self.checked: dict[int, CheckedBeta] = {}
        self._task, self._constraints, self._target_error = task, constraints, target_error
        self._checks = [
            TrueBeta(task, constraints.modes, name, target_error) for name in task.names
        ]

    def check(self) -> list[str] | None:
        """Check the present design. Gives the constraints that proved to be off, so that it must
        move; or None if the runs came upon a new mode."""
        task, constraints = self._task, self._constraints
        joined = constraints.joined_modes()
        margins = constraints.margins(constraints.modes.s)
        self._planes = constraints.betas_of(joined, constraints.modes.transform)
        self._betas = self._planes + constraints.bias
        self.checked, off = {}, []
        for k in np.argsort(margins).tolist():
            if self._is_clear(k, margins[k]) or not abs(self._betas[k]) < FURTHEST:
                continue
            check = self._checks[k]
            check.begin(joined[k], self._betas[k])
            if constraints.exploration.learn_from(check.points, joined[k].modes):
                return None
            found = self.checked[k] = check.refine(self._undecided(k, margins[k]))
            if not self._agrees(k, found, margins[k]):
                off.append(task.names[k])
            constraints.bias[k] += found.beta - (task.targets[k] + margins[k])
            self._betas[k] = found.beta
        return off

    def betas(self, transform: Transform) -> Array:
        """The corrected betas, under the last design's transform or one close to it."""
        constraints, present = self._constraints, self._constraints.modes.transform
        if transform is present:
            return self._betas
        joined = [
            own.with_modes([mode.under(transform, present) for mode in own.modes])
            for own in constraints.joined_modes()
        ]
        planes = constraints.betas_of(joined, transform)
        finite = np.isfinite(planes) & np.isfinite(self._planes)
        return planes + np.subtract(
            self._betas, self._planes, out=0 * self._task.targets, where=finite
        )

    def verified(self) -> dict[str, Verified]:
        """A constraint that was clear of its target is only known to be well over it."""
        task, verified = self._task, {}
        for k, (name, beta) in enumerate(zip(task.names, self._betas, strict=True)):
            least = task.required[k] + min((beta - task.required[k]) / 2, CLEAR)
            found = self.checked.get(k, CheckedBeta(beta, (least, math.inf), math.inf, 0))
            low, high = special.ndtr(found.interval).tolist()
            verified[name] = Verified(
                reliability=float(special.ndtr(beta)),
                interval=(low, high),
                samples=found.runs,
                missed=False,
            )
        return verified

    def _is_clear(self, k: int, margin: float) -> bool:
        if k == len(self._task.columns):
            return False  # the system
        if len(self.checked) < ENOUGH_CHECKS:
            return margin > CLEAR
        largest = np.abs(self._constraints.bias[list(self.checked)]).max()
        return margin > min(0.05 + 3 * largest, CLEAR)

    def _is_free(self, k: int) -> bool:
        """Whether the objective or a deterministic constraint takes this beta."""
        return k == len(self._task.columns) and self._task.space.takes_reliability

    def _holds_back(self, k: int, margin: float) -> bool:
        return self._is_free(k) or margin < 3 * self._constraints.tol

    def _undecided(self, k: int, margin: float) -> tuple[float, float]:
        """The betas between which a check must be precise. Outside them, it is plain what to do."""
        target = self._task.targets[k]
        if self._is_free(k):
            return target + margin - 0.1, target + margin + 0.1
        return target - 0.1, target + 0.1 * self._holds_back(k, margin)

    def _agrees(self, k: int, found: CheckedBeta, margin: float) -> bool:
        target = self._task.targets[k] + margin * self._is_free(k)
        if found.interval[0] > target and not self._holds_back(k, margin):
            return True
        side = 1 if target >= 0 else -1
        excess = side * (special.log_ndtr(-side * found.beta) - special.log_ndtr(-side * target))
        allowed = self._target_error / 2 + 4 * self._constraints.tol
        too_safe = self._holds_back(k, margin) and excess < -allowed
        return found.error <= self._target_error and excess <= allowed and not too_safe
