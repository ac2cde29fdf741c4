"""Moving the start of a search to where g is valid and has a gradient."""

import math

import numpy as np

from ....arrays import Array, generic_direction
from ....errors import NotConverged
from ....optimizers.search import REACH, Point, Search

FLAT = 10 * REACH  # a tangent plane that meets the level further out than this points nowhere


class NoGradient(NotConverged):
    """g has no slope at the start, nor at any point around it."""


def find_usable_start(search: Search) -> bool:
    """Move `search.u0` if need be. True if g was flat there."""
    for _ in range(6):
        if math.isfinite(search.g(search.u0)) or not search.u0.any():
            break
        search.u0 = search.u0 * 0.6
    start = search.at(search.u0)
    if not math.isfinite(start.value):
        raise NotConverged("The model is invalid at the starting point; give another as u0")
    gap = 0.0 if search.level is None else start.value - search.level
    flat = not start.slope * FLAT > abs(gap)
    if flat:
        search.u0 = _leave_flat(search, start, math.copysign(1, gap or search.side))
    elif search.beta is not None and not search.u0.any():
        # The sphere's constraint has no gradient at its centre
        search.u0 = -search.beta * start.gradient / start.slope
        return find_usable_start(search)
    return flat


def _leave_flat(search: Search, start: Point, downhill: float) -> Array:
    dim = len(start.u)
    first = generic_direction(dim)
    second = first * (-1) ** np.arange(dim)
    directions = np.array([first, -first, second, -second, np.abs(first), -np.abs(first)])
    axes = np.eye(min(dim, 10), dim)
    axes = np.vstack([axes, -axes])
    for offsets in (directions, axes, 3 * directions, 6 * directions, 6 * axes):
        probes = start.u + offsets
        search.function(probes)  # as one batch
        gains = np.array([downhill * (start.value - search.g(probe)) for probe in probes])
        for k in np.argsort(-gains)[:2]:
            if gains[k] > 0 and search.at(probes[k]).slope > 0:
                return probes[k]
    if any(value == start.value for value in list(search.values.values())[-len(probes) :]):
        raise NoGradient("g is flat around the starting point")
    raise NotConverged("g comes no nearer to the level in any direction from the starting point")
