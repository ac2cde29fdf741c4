"""Finding the edge of a region in which the model is invalid."""

import numpy as np

from ....arrays import Array
from ..assessment import TINY, Assessment
from ..stopping import Stage
from .base import no_points


class InvalidEdge:
    """Runs likely points that count as failing only for being near an invalid run."""

    stage = Stage.EARLY

    def __init__(self, target_error: float) -> None:
        self._target_error = target_error
        self._spent = 0

    def __call__(self, assessment: Assessment, most: int) -> Array:
        population, g = assessment.population, assessment.metamodel.g
        shares = assessment.unsure / np.maximum(assessment.rare, TINY)
        # Where the region really is that likely, no number of runs would shrink it
        if shares.max() <= self._target_error / 2 or self._spent >= 10 + 4 * g.active.sum():
            return no_points(assessment)
        self._spent += 1
        level = assessment.levels[shares.argmax()]
        weights = population.weights * (population.invalid & (population.value > level))
        return population.u[[g.rng.choice(len(weights), p=weights / weights.sum())]]
