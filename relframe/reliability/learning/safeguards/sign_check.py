"""Checking that points just either side of the limit state really are on those sides."""

import math
from dataclasses import dataclass

import numpy as np

from ....arrays import Array
from ..assessment import Assessment
from ..stopping import Stage
from .base import no_points

# The points lie where the probability would be these multiples of the estimate. Nearer to 1, a
# good surrogate fails the check; farther, a poor one passes.
MULTIPLES = (0.85, 1.18)
MOST_DRIFT = 0.1  # of log pf, after which a check that was passed is made again


@dataclass(frozen=True)
class _Check:
    point: Array
    level: float
    predicted_to_fail: bool
    rare: float
    sampling_error: float

    def stands(self, now: Assessment) -> bool:
        """Whether the run bore out the prediction, and the estimate has not moved far since."""
        value, k = now.metamodel.runs.value_at(self.point), now.rarest
        passed = math.isnan(value) or (value <= self.level) == self.predicted_to_fail
        noise = 3 * math.hypot(self.sampling_error, now.sampling_error[k])
        return passed and abs(math.log(now.rare[k] / self.rare)) < MOST_DRIFT + noise


class SignCheck:
    """Runs a likely point on each side, and both again if either was not as predicted.

    Runs on the limit state cannot show that the surrogate has the wrong slope across it.
    """

    stage = Stage.NEARLY_DONE

    def __init__(self) -> None:
        self._checks: list[_Check] = []

    def __call__(self, assessment: Assessment, most: int) -> Array:
        if not assessment.seen.any():
            return no_points(assessment)
        if not all(check.stands(assessment) for check in self._checks):
            self._checks = []
        new = [_check(assessment, m) for m in MULTIPLES[len(self._checks) :][:most]]
        self._checks += new
        return np.vstack([no_points(assessment), *(check.point for check in new)])


def _check(assessment: Assessment, multiple: float) -> _Check:
    population, k = assessment.population, assessment.rarest
    level, side, rare = assessment.levels[k], assessment.side[k], assessment.rare[k]
    rows = np.flatnonzero(~population.invalid)
    rows = rows[np.argsort(side * population.margin(level)[rows])]
    valid_part = max(rare - (side > 0) * (population.weights @ population.invalid), 0.01 * rare)
    # Of a few points there, the one where the surrogate is least sure
    wanted = valid_part * (multiple + assessment.metamodel.g.rng.uniform(-0.03, 0.03, 4))
    near = rows[
        np.searchsorted(np.cumsum(population.weights[rows]), wanted).clip(max=len(rows) - 1)
    ]
    row = near[np.abs(population.certainty(level)[0][near]).argmin()]
    fails = bool(population.value[row] <= level)
    return _Check(population.u[row].copy(), level, fails, rare, assessment.sampling_error[k])
