"""Visiting places where the surrogate comes close to failing, apart from the known region."""

import numpy as np
from scipy.spatial import distance

from ....arrays import Array, resample
from ..assessment import Assessment
from ..stopping import Stage
from .base import directions, no_points

MOST_RUNS = 6
BEYOND = 0.7  # how far past beta to look: a region farther out adds under a tenth to pf
CLOSE = 0.4  # as a share of the margin at the origin: more costs runs, less misses blunted modes


class NearMiss:
    """Runs unvisited points where g nears the level, behind a ridge from the known region.

    Kriging rounds off kinks, so it may show a separate failure region as no more than a hollow.
    Where there are several regions, kinks are likely, and their flanks are tried too.
    """

    stage = Stage.NEARLY_DONE

    def __init__(self) -> None:
        self._spent = 0

    def __call__(self, assessment: Assessment, most: int) -> Array:
        metamodel, population, k = assessment.metamodel, assessment.population, assessment.rarest
        g, level, side = metamodel.g, assessment.levels[k], assessment.side[k]
        if not assessment.seen[k] or assessment.reach(k) <= 2 or self._spent >= MOST_RUNS:
            return no_points(assessment)
        radius = assessment.reach(k) + BEYOND
        unit = max(abs(metamodel.margin(np.zeros((1, g.dim)), level)[0]), 1e-12)

        def margin(u: Array) -> Array:
            return side * metamodel.margin(radius * directions(u), level) / unit

        weights = population.weights * population.on_side(level, side)
        rare = directions(population.u[resample(weights, 200, g.rng)] * g.active)
        trials = directions(g.rng.permutation(population.u)[:1500] * g.active)
        margins, towards = margin(trials), _nearest_in_bulk(trials, rare) - trials
        ridges = np.max([margin(trials + t * towards) for t in (0.25, 0.5, 0.75)], axis=0)
        points = radius * trials
        gaps = distance.cdist(points, metamodel.runs.visited).min(axis=1)
        doubtful = (gaps > 0.5) & (ridges > np.maximum(margins, 0) + 0.05)
        if np.mean(rare @ rare.mean(axis=0) < 0) > 0.02:  # there are several regions
            doubtful |= (gaps > 0.7) & (margins > -0.1)
        doubtful &= (margins < CLOSE) & ~metamodel.runs.in_invalid_region(points)
        chosen: list[int] = []
        while doubtful.any() and len(chosen) < min(most, MOST_RUNS - self._spent):
            chosen.append(int(np.where(doubtful, margins, np.inf).argmin()))
            doubtful &= np.linalg.norm(points - points[chosen[-1]], axis=1) > 0.7
        self._spent += len(chosen)
        return points[chosen]


def _nearest_in_bulk(trials: Array, rare: Array) -> Array:
    """For each trial direction, the nearest of the rare ones that have many neighbours."""
    bulk = rare[(rare @ rare.T > 0.85).mean(axis=1) >= 0.1]
    if not len(bulk):  # in many dimensions all directions differ, and only their mean is common
        bulk = directions(rare.mean(axis=0, keepdims=True))
    return bulk[(trials @ bulk.T).argmax(axis=1)]
