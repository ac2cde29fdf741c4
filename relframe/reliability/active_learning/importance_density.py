"""An importance density like some points on the rare side of a metamodel."""

import numpy as np

from ...arrays import Array
from ..sampling.mixture import Mixture
from .assessment import MANY_VARIABLES
from .metamodel import Metamodel

MOST_CLUSTERS = 8
CENTRES_PER_REGION = 8  # fewer miss some of a system's modes, and each costs a gradient
STEP = 0.05  # of differences: rounding in kriging's weights spoils a much finer one


def density_like(u: Array, regions: int, metamodel: Metamodel, level: float | None) -> Mixture:
    """A mixture that can follow so many `regions`.

    With many variables a cluster's centre is mostly noise, which multiplies the variance of the
    weights. Only the part of a point along the gradient of g bears on failure, so those parts then
    serve as centres too.
    """
    g = metamodel.g
    clusters = Mixture.fitted(u, min(regions, MOST_CLUSTERS), g.rng)
    if g.dim <= MANY_VARIABLES:
        return clusters
    points = g.rng.permutation(u)[: CENTRES_PER_REGION * regions]
    centres = np.array([_along_gradient(point, metamodel, level) for point in points])
    return Mixture.blend([(0.2, clusters), (0.8, Mixture.around(centres))])


def _along_gradient(point: Array, metamodel: Metamodel, level: float | None) -> Array:
    nearby = np.vstack([point, point + STEP * np.eye(len(point))])
    values = metamodel(nearby) if level is None else metamodel.margin(nearby, level)
    gradient = values[1:] - values[0]
    return gradient * (point @ gradient) / max(gradient @ gradient, 1e-300)
