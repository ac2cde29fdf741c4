"""The Hasofer-Lind-Rackwitz-Fiessler iteration, with a line search."""

from ..arrays import Array
from .line_search import Relaxation, advance, linear_step
from .search import Search, register_optimizer


@register_optimizer("hlrf")
def hlrf(search: Search) -> Array:
    """Step to the design point of the tangent plane, as far as a line search allows."""
    point, relaxed = search.at(search.u0), Relaxation()
    while not search.solved(point.u):
        point = advance(search, point, relaxed(point, linear_step(search, point)))
    return point.u
