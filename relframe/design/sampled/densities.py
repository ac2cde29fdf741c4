"""Importance densities for a constraint's tail."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ...arrays import Array
from ...reliability.sampling.mixture import Mixture
from ...reliability.sampling.splitting import last_stage, reach_probability

STAGE_PROBABILITY = 0.2


def tail_density(
    margin: Callable[[Array], Array], pilot: Array, beta: float, rng: np.random.Generator
) -> Mixture:
    """A density for a margin's lowest values, down to the probability that goes with `beta`.

    For a negative beta it is for the highest values, since those are then the rare ones.
    """
    side, wanted = math.copysign(1, beta), 2 * special.ndtr(-abs(beta))
    stages = reach_probability(lambda u: side * margin(u), pilot, STAGE_PROBABILITY, rng, wanted)
    stage = last_stage(stages)
    cut = np.quantile(stage.h, min(wanted / stage.probability, 1), method="higher")
    return Mixture.fitted(stage.u[stage.h <= cut], 3, rng)


def adapted(density: Mixture, tail: Array, weights: Array) -> Mixture:
    """The density with a part added that covers the weighted points of a tail.

    Skewed loads can each cause failure alone, which spreads the tail far from its design point.
    """
    centre = np.average(tail, axis=0, weights=weights)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(tail.T, aweights=weights)))
    widened = np.where(variances > 1.5, 1.2 * variances, 1.0)  # less than that may be noise
    factor = np.linalg.cholesky((axes * widened) @ axes.T)
    return Mixture.blend([(0.5, density), (0.5, Mixture(centre[None], np.ones(1), (factor,)))])


def guarded(density: Mixture | None, dim: int, beta: float) -> Mixture:
    """The density with plain and wide parts added, so that every constraint is seen."""
    plain, wide = Mixture.around(np.zeros((1, dim))), Mixture.wide(dim, beta + 1)
    return Mixture.blend([(0.1, plain), (0.15, wide), *([(0.75, density)] if density else [])])
