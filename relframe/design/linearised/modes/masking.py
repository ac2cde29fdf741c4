"""Modes of one response that differ much in slope, and so mask each other.

The response is the least of its modes. A steep one is the least only where it fails or all but
fails, so a gradient at its design point may well be another's, and would wipe it out.
"""

from collections.abc import Callable

import numpy as np

from ....arrays import Array
from ....model.transform import Transform
from .mode import Mode, Plane, physical_margins

# The ratio of slopes past which modes are rivals. Below it, two planes may be of one curved mode,
# and must be free to merge.
STEEPER = 2.0
# In beta. Longer steps overshoot a limit state by more, and shorter ones take more runs.
STEPS = (0.3, 0.4, 0.8, 1.5)


def rivals_of(mode: Mode, modes: list[Mode]) -> list[Mode]:
    if mode.plane.is_flat:
        return []
    siblings = [m for m in modes if m.column == mode.column and not m.plane.is_flat]
    return [m for m in siblings if not 1 / STEEPER < m.plane.slope / mode.plane.slope < STEEPER]


def is_steep(mode: Mode, rivals: list[Mode]) -> bool:
    return any(rival.plane.slope < mode.plane.slope for rival in rivals)


def is_masked(mode: Mode, rivals: list[Mode], plane: Plane) -> bool:
    """Whether a plane that was meant for this mode is a rival's."""
    return not plane.is_like(mode.plane) and any(plane.is_like(rival.plane) for rival in rivals)


def out_to_failure(response: Callable[[Array], Array], u: Array, alpha: Array) -> Array:
    """Rows of u, each moved along alpha until the response fails: there a steep mode shows."""
    u, rows = u.copy(), np.arange(len(u))
    for step in STEPS:
        if len(rows):
            rows = rows[response(u[rows]) > 0]
            u[rows] += step * alpha
    return u


def in_from_rivals(mode: Mode, rivals: list[Mode], transform: Transform, u: Array) -> Array:
    """The point, moved back until the planes of steeper rivals are clear of a shallow mode."""
    for step in STEPS:
        own, *others = physical_margins([mode, *rivals], transform, u[None])[0]
        if min(np.multiply(others, [m.plane.slope for m in rivals])) > (own + 1) * mode.plane.slope:
            break
        u = u - step * mode.plane.alpha
    return u
