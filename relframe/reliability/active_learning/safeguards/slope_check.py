"""Checking the surrogate's slope across the limit state."""

import math
from dataclasses import dataclass

import numpy as np

from ....arrays import Array
from ..assessment import Assessment
from ..metamodel import Metamodel
from ..stopping import Stage
from .base import no_points

# The points lie where the probability would be these multiples of the estimate. Nearer to 1, a
# good surrogate fails the check; farther, or with one point, a poor one passes.
MULTIPLES = (1.18, 0.85)
MOST_DRIFT = 0.1  # of log pf, after which a check that was passed is made again


@dataclass(frozen=True)
class _Check:
    metamodel: Metamodel
    u: Array  # one row
    level: float
    predicted: float  # the margin
    rare: float
    sampling_error: float

    def stands(self, now: Assessment) -> bool:
        """Whether the run bore out the prediction, and the estimate has not moved far since."""
        found = self.metamodel.margin_of(self.metamodel.runs.values_at(self.u), self.level)[0]
        passed = math.isnan(found) or abs(found - self.predicted) <= abs(self.predicted)
        k = now.rarest
        noise = 3 * math.hypot(self.sampling_error, now.sampling_error[k])
        return passed and abs(math.log(now.rare[k] / self.rare)) < MOST_DRIFT + noise


class SlopeCheck:
    """Runs likely points just off the limit state, until one on each side holds its sign.

    Runs on the limit state cannot show that the surrogate has the wrong slope across it.
    """

    stage = Stage.NEARLY_DONE

    def __init__(self) -> None:
        self._checks: dict[float, _Check] = {}

    def __call__(self, assessment: Assessment, most: int) -> Array:
        if not assessment.seen.any():
            return no_points(assessment)
        if not all(check.stands(assessment) for check in self._checks.values()):
            self._checks.clear()
        due = [multiple for multiple in MULTIPLES if multiple not in self._checks][:most]
        self._checks |= {multiple: _check(assessment, multiple) for multiple in due}
        return np.vstack([no_points(assessment), *(self._checks[multiple].u for multiple in due)])


def _check(assessment: Assessment, multiple: float) -> _Check:
    population, k = assessment.population, assessment.rarest
    level, side, rare = assessment.levels[k], assessment.side[k], assessment.rare[k]
    rows, margins = np.flatnonzero(~population.invalid), population.margin(level)
    rows = rows[np.argsort(side * margins[rows])]
    valid_part = max(rare - (side > 0) * (population.weights @ population.invalid), 0.01 * rare)
    # Of a few points there, the one where the surrogate is least sure
    wanted = valid_part * (multiple + assessment.metamodel.g.rng.uniform(-0.03, 0.03, 8))
    reached = np.searchsorted(np.cumsum(population.weights[rows]), wanted)
    near = rows[reached.clip(max=len(rows) - 1)]
    row = near[np.abs(population.certainty(level)[0][near]).argmin()]
    sampling_error = assessment.sampling_error[k]
    return _Check(
        population.metamodel, population.u[[row]], level, margins[row], rare, sampling_error
    )
