"""Where a surrogate's rare side comes nearest to the origin, in each of its modes.

With many variables, a sample alone neither finds every mode nor locates one well. Slopes do both,
and a surrogate's cost nothing.
"""

import numpy as np

from ....arrays import Array
from ...active_learning.metamodel import Metamodel
from ...grouping import leading_points
from ..question import Question

FAR_STARTS = 24
MOST_RESPONSES = 300  # whose tangent planes give a point each
STEPS = 3
STEP = 0.1  # of differences: wide, since the points need not be exact
SAME = 0.7  # the distance within which two points serve as one
BEYOND_BETA = 2.0


def likely_points(metamodel: Metamodel, question: Question, starts: Array, beta: float) -> Array:
    """By the HL-RF iteration, from these rows of u and from far rare points in all directions."""
    g = metamodel.g

    def margin(u: Array) -> Array:
        return question.margin(metamodel.surrogate.values(u), metamodel.spread)

    far = g.rng.standard_normal((10 * FAR_STARTS, g.dim)) * g.active * max(0.7 * beta, 1)
    u = np.vstack([starts, far[margin(far) <= 0][:FAR_STARTS]])
    stencil = np.vstack([np.zeros(g.dim), STEP * np.eye(g.dim)])
    for _ in range(STEPS):
        if len(u):
            margins = margin((u[:, None] + stencil).reshape(-1, g.dim)).reshape(len(u), -1)
            u = _distinct(_nearest_on_planes(u, margins), 2 * beta + BEYOND_BETA)
    structure = g.structure if question.side > 0 else g.structure.dual
    if structure.is_series and structure.size > 1:
        margins = (metamodel.surrogate.values(stencil) - question.level).T
        planes = _nearest_on_planes(np.zeros((len(margins), g.dim)), margins)
        u = np.vstack([u, planes[np.argsort(np.linalg.norm(planes, axis=1))[:MOST_RESPONSES]]])
    return _distinct(u, beta + BEYOND_BETA)


def _nearest_on_planes(u: Array, margins: Array) -> Array:
    """For each row of u, with the margins on its stencil: the design point of its tangent plane."""
    with np.errstate(all="ignore"):
        slopes = (margins[:, 1:] - margins[:, :1]) / STEP
        lengths = ((slopes * u).sum(axis=1) - margins[:, 0]) / (slopes**2).sum(axis=1)
        return lengths[:, None] * slopes


def _distinct(u: Array, radius: float) -> Array:
    """The rows within the radius, each once."""
    u = u[np.linalg.norm(u, axis=1) < radius]
    return u[leading_points(u, SAME)[0]]
