"""Searching for the rare side of a level that the surrogate does not reach."""

import numpy as np

from ....arrays import Array, norm
from ..assessment import Assessment
from ..metamodel import Metamodel
from ..runs import FARTHEST
from ..stopping import Stage
from .base import no_points

PROGRESS = 0.9  # the search goes on while the margin shrinks to this share of its earlier least


class RegionSearch:
    """Runs the point likeliest to come nearer to the level, for as long as the runs do."""

    stage = Stage.EARLY

    def __init__(self) -> None:
        self._spent = 0

    def __call__(self, assessment: Assessment, most: int) -> Array:
        if assessment.seen.all():
            return no_points(assessment)
        metamodel, k = assessment.metamodel, int(assessment.seen.argmin())
        runs, level, side = metamodel.runs, assessment.levels[k], assessment.side[k]
        margins = side * metamodel.margin_of(runs.values, level)
        patience = 8 + 2 * int(runs.g.active.sum())
        recent, earlier = margins[-patience:].min(), margins[:-patience].min(initial=np.inf)
        if self._spent >= patience and recent > PROGRESS * earlier:
            return no_points(assessment)
        self._spent += 1
        best = runs.u[np.argsort(margins)[:3]]
        # Kriging falls back to its mean away from the data, so it seldom points outwards by itself
        if self._spent % 3 == 0 and 1 < norm(best[0]) < FARTHEST:
            return best[:1] * (1 + runs.g.rng.uniform(1, 2) / norm(best[0]))
        return _least_lower_bound(metamodel, best, level, side)


def _least_lower_bound(metamodel: Metamodel, best: Array, level: float, side: float) -> Array:
    """A random search from the best points, on the mean less two deviations."""
    g, runs, surrogate = metamodel.g, metamodel.runs, metamodel.surrogate
    for spread in (2.0, 1.5, 1.0, 0.7, 0.4):
        steps = g.rng.standard_normal((len(best), 150, g.dim)) * (spread / g.dim**0.5)
        points = runs.within_reach((best[:, None] + steps * g.active).reshape(-1, g.dim))
        mean, std = surrogate.predict(points)
        bound = side * metamodel.margin_of(surrogate.unwarp(mean - 2 * side * std), level)
        best = points[np.argsort(np.where(runs.in_invalid_region(points), np.inf, bound))[:3]]
    return best[:1]
