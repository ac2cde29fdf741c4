"""Design points, roughly, from a sample of the true model."""

import contextlib

import numpy as np

from ....arrays import Array, norm
from ....errors import BudgetExhausted
from ...estimate import Located, WeightedSample
from ..hidden_regions.rays import Rays
from ..question import Question

MOST_DESIGN_POINTS = 4
BEYOND_NEAREST = 1.0  # a point farther out than this stands for next to nothing


def design_points(question: Question, sample: WeightedSample, batch: int) -> list[Located]:
    """Where the limit state crosses the ways to the modes' centres, and to the nearest planes."""
    planes = sorted(question.planes, key=lambda plane: plane.distance)[:2]
    ends = [1.3 * centre for centre in _mode_centres(sample, question.g.active)]
    found: list[Located] = []
    with contextlib.suppress(BudgetExhausted):
        for end in ends + [1.05 * plane.point for plane in planes]:
            found += _on_limit_state(question, end, batch)
    kept: list[Located] = []
    for point in sorted(found, key=lambda point: abs(point.beta)):
        is_near = not kept or abs(point.beta) < abs(kept[0].beta) + BEYOND_NEAREST
        if is_near and all(point.alpha @ other.alpha < 0.9 for other in kept):
            kept.append(point)
    return kept


def _mode_centres(sample: WeightedSample, active: Array) -> list[Array]:
    """The means of the likeliest groups of rare points that lie in one direction."""
    u, weights, centres = sample.u * active, sample.weights / sample.weights.sum(), list[Array]()
    while weights.sum() > 0.05 and len(centres) < MOST_DESIGN_POINTS:
        # From the point that has the most weight on its own side of the origin
        starts = u[np.argsort(-weights)[:100]]
        centre = starts[(np.maximum(starts @ u.T, 0) ** 2 @ weights / (starts**2).sum(1)).argmax()]
        for _ in range(6):
            along = u @ centre * (weights > 0)
            members = weights * (along >= 0.5 * np.quantile(along[weights > 0], 0.95))
            centre = members @ u / members.sum()
        centres.append(centre)
        weights = weights - members
    return centres


def _on_limit_state(question: Question, end: Array, batch: int) -> list[Located]:
    g = question.g
    if question.margin(g.components(end[None]))[0] > 0:
        return []
    u = Rays(question, 1.0, batch).crossing(end, bisections=8)
    values = g.components(u[None]) - question.level
    names = g.component_names
    response = names[int(g.structure.governing(values[0]))] if len(names) > 1 else None
    return [Located(u, question.side * u / norm(u), response)]
