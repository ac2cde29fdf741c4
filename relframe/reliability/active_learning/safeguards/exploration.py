"""Exploring the directions that no run has covered, where another failure region could hide."""

import numpy as np
from scipy.spatial import distance

from ....arrays import Array, norm
from ..assessment import Assessment
from ..stopping import Stage
from .base import directions

BEYOND = 1.5  # how far past beta the runs go: nearer they see a narrow cone, farther models break
# Between runs, as a share of their radius. A response with kinks has several modes, so it gets a
# finer search. Narrower gaps cost runs on every problem.
WIDEST_GAP = {"smooth": 0.75, "rough": 0.5}


class Exploration:
    """Runs the middle of the widest gaps on a sphere beyond the design point.

    The rarer the failure and the more the variables, the more room there is to hide in.
    """

    stage = Stage.OUTLINED

    def __init__(self, most_runs: int) -> None:
        self._most_runs = most_runs
        self._spent = 0

    def __call__(self, assessment: Assessment, most: int) -> Array:
        metamodel, k = assessment.metamodel, int(assessment.rare.argmin())
        beta, rough = assessment.reach(k), metamodel.surrogate.is_rough
        allowed = round(min(beta, 4) * min(metamodel.g.active.sum(), 4) / 2) + rough
        most = min(most, min(allowed, self._most_runs) - self._spent)
        radius = beta + BEYOND
        points, gaps = _gaps(assessment, k, radius)
        chosen: list[int] = []
        while (
            len(chosen) < most and gaps.max() > radius * WIDEST_GAP["rough" if rough else "smooth"]
        ):
            chosen.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
        self._spent += len(chosen)
        return points[chosen]


def _gaps(assessment: Assessment, k: int, radius: float) -> tuple[Array, Array]:
    """Points at this radius, and how far each is from the outer runs: 0 on the rare side."""
    metamodel, g = assessment.metamodel, assessment.metamodel.g
    known = metamodel.runs.visited * g.active
    known = known[np.linalg.norm(known, axis=1) > 0.55 * radius]
    lopsided = len(known) and norm(known.mean(axis=0)) > 1e-6
    opposite = [-known.mean(axis=0)] if lopsided else []
    # Failure modes often hang on one or two variables, so directions near the axes are favoured
    near_axes = g.rng.standard_normal((600, g.dim)) ** 3
    points = radius * directions(np.vstack([near_axes, *opposite]) * g.active)
    gaps = distance.cdist(points, known).min(axis=1, initial=2 * radius)
    is_rare = assessment.side[k] * (metamodel(points) - assessment.levels[k]) <= 0
    return points, np.where(is_rare | metamodel.runs.in_invalid_region(points), 0, gaps)
