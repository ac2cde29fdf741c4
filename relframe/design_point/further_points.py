"""The search for further design points, once one is known."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, norm
from ..estimate import Target
from ..evaluation.limit_state import LimitState
from ..sampling.streams import sobol_normals
from .search import DesignPointSearch
from .tangent_plane import TangentPlane

NEGLIGIBLE = 1e-3  # a design point with less of the density of the nearest is left out
MOST_MISSES = 4  # starts that lead to nothing new: more cost runs, and fewer may end too soon
PARALLEL = 0.97  # a cosine: less would pass over close design points, and more saves few searches


def with_mirrors(
    searcher: DesignPointSearch, target: Target, known: Sequence[TangentPlane]
) -> list[TangentPlane]:
    """The known design points, and the first one's twins under any symmetry that it ran into."""
    first, found = known[0], list(known)
    for start in first.mirrors:
        if first.beta * (searcher.g(1.2 * start) - first.level) <= 0:
            _try(searcher, target, start, found)
    return _nearest_first(found)


def all_design_points(
    searcher: DesignPointSearch, target: Target, known: Sequence[TangentPlane], most: int
) -> list[TangentPlane]:
    """Up to `most` design points, nearest first.

    The model is probed on a sphere beyond the first point. Searches start from the probes that no
    known point explains: those that fail, then those that come nearest to failing.
    """
    first, found = known[0], with_mirrors(searcher, target, known)
    radius = math.sqrt(first.beta**2 - 2 * math.log(NEGLIGIBLE))
    directions = probe_directions(searcher.g, 16, [-s.point.u for s in found])
    margins = math.copysign(1, first.beta) * (searcher.g(radius * directions) - target.value)
    tried: list[Array] = []
    misses = 0
    for k in np.argsort(margins):  # NaN sorts last
        if len(found) >= 2 * most or misses >= MOST_MISSES * (1 if margins[k] > 0 else 3):
            break
        explained = any(radius * (directions[k] @ s.point.u) > s.beta**2 for s in found)
        if np.isnan(margins[k]) or explained or any(directions[k] @ d > 0.9 for d in tried):
            continue
        tried.append(directions[k])
        start = directions[k] * (abs(first.beta) + radius) / 2
        misses += _leads_back(searcher.g, start, found) or not _try(searcher, target, start, found)
    found = _nearest_first(found)
    return [s for s in found if not is_negligible(s, found[0])][:most]


def is_negligible(point: TangentPlane, nearest: TangentPlane) -> bool:
    """Judged at the nearest point's level, since for a given beta each has its own."""
    beta = point.beta + (point.level - nearest.level) / point.slope
    return abs(beta) > math.sqrt(nearest.beta**2 - 2 * math.log(NEGLIGIBLE))


def probe_directions(g: LimitState, each: int, first: Sequence[Array] = ()) -> Array:
    """Unit rows: `first`, both ways along the axes, and `each` scattered ones for each variable."""
    active = np.flatnonzero(g.active)
    axes = np.zeros((min(len(active), 200), g.dim))
    axes[np.arange(len(axes)), active[: len(axes)]] = 1
    # A generator of its own, so that first-order results do not depend on the seed
    size = min(each * len(active), 200)
    scattered = sobol_normals(g.dim, size, np.random.default_rng(0))
    directions = np.vstack([*first, axes, -axes, scattered * g.active])
    directions = directions[directions.any(axis=1)]
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _leads_back(g: LimitState, start: Array, found: list[TangentPlane]) -> bool:
    """Whether the gradient at a start is that of a known point, which spares the search."""
    gradient = g.gradient(start)
    return any(-gradient @ solution.point.alpha > PARALLEL * norm(gradient) for solution in found)


def _try(
    searcher: DesignPointSearch, target: Target, start: Array, found: list[TangentPlane]
) -> bool:
    """Search from `start`, and add what is found if it is new."""
    solution = None if is_among(start, found) else searcher.try_solve(target, start)
    if solution is None or is_among(solution.point.u, found):
        return False
    found.append(solution)
    for mirror in solution.mirrors:
        _try(searcher, target, mirror, found)
    return True


def is_among(u: Array, found: list[TangentPlane]) -> bool:
    return any(norm(u - s.point.u) < 0.1 + 0.05 * abs(s.beta) + 20 * s.beta_noise for s in found)


def _nearest_first(found: list[TangentPlane]) -> list[TangentPlane]:
    return sorted(found, key=lambda s: (round(abs(s.beta), 5), s.beta * s.level))
