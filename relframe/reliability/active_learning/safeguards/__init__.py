"""Safeguards: runs that find out what the surrogate's own variance cannot tell."""

from ..assessment import Assessment
from .base import Safeguard
from .exploration import Exploration
from .invalid_edge import InvalidEdge
from .near_miss import NearMiss
from .new_mode import NewMode
from .region_search import RegionSearch
from .slope_check import SlopeCheck

__all__ = ["Safeguard", "default_safeguards"]


def default_safeguards(target_error: float, most_exploring: int = 8) -> list[Safeguard[Assessment]]:
    """In the order in which they get their turn."""
    return [
        InvalidEdge(target_error),
        NewMode(),
        RegionSearch(),
        Exploration(most_exploring),
        NearMiss(),
        SlopeCheck(),
    ]
