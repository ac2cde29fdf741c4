"""The points that are run before there is a surrogate."""

import math

import numpy as np

from ...arrays import Array
from .run_limits import whole_batches
from .runs import Runs

RADIUS = 3.5  # nearer, the first fit must extrapolate to failure; farther, models break down
SPARE_POINTS = 3  # beyond the number of variables: fewer show no curvature, more are wasted
APART = 0.5  # runs nearer to each other than this, as a search's differences are, count as one


def shortfall(known: Array, active: Array) -> int:
    """How many more points a first fit needs, beside the known ones."""
    missing = int(active.sum()) + SPARE_POINTS
    while len(known) and missing:
        known = known[np.linalg.norm(known - known[0], axis=1) > APART]
        missing -= 1
    return missing


def completing_sphere(runs: Runs, batch: int, most: float, fewest: float = math.inf) -> Array:
    """The points that a first fit lacks, in whole batches if `most` allows.

    `most` does not cut them below the shortfall, or below `fewest` if that is less.
    """
    g, missing = runs.g, shortfall(runs.visited, runs.g.active)
    size = int(min(whole_batches(missing, batch), max(most, min(missing, fewest))))
    return sphere_design(g.active, size, g.rng) if size else runs.u[:0]


def sphere_design(active: Array, size: int, rng: np.random.Generator) -> Array:
    """The origin, and points that repel each other on a sphere around it."""
    dim = int(active.sum())
    if dim == 1:
        steps = np.arange(size - 1)
        spread = ((-1) ** steps * (1 - steps // 2 / max(size // 2, 1)))[:, None]
    else:
        spread = rng.standard_normal((size - 1, dim))
        for _ in range(200 if size > 2 else 0):
            spread /= np.linalg.norm(spread, axis=1, keepdims=True)
            push = np.exp(2 * spread @ spread.T)
            np.fill_diagonal(push, 0)
            spread -= 0.5 * (push @ spread) / push.sum(axis=1, keepdims=True)
        spread /= np.linalg.norm(spread, axis=1, keepdims=True)
    design = np.zeros((size, len(active)))
    # Unequal radii, or a response that depends on the radius alone would look constant
    design[1:, active] = max(RADIUS, dim**0.5) * spread * rng.uniform(0.9, 1.1, (size - 1, 1))
    return design


def axial_design(active: Array) -> Array:
    """The origin, and 1 and 3 standard deviations either way along each axis."""
    axes = np.eye(len(active))[active]
    return np.vstack([0 * axes[0], axes, -axes, 3 * axes, -3 * axes])
