"""Carries gradients to a new design by how they have changed at a few shared points.

A gradient from another mode's design point is off by several per cent. How it changes with the
design is off by several per cent of that change, which is far less. So where every member of a
structure has a design point of its own, a handful of tangents serve them all again.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....arrays import Array, norm
from ..modes.mode import DRIFT, Mode
from ..modes.tangents import Tangent

FURTHEST = 2.7  # in u: from further off, even the change of a gradient tells little
LOSS = 0.12  # the share of a change that is missed for each unit of that distance
LARGEST_OFFSET = 0.45  # past it, a mode needs a gradient of its own again


@dataclass(frozen=True)
class Carried:
    """A mode's gradient at the new design, and how far off it should be taken to be."""

    gradient: Array
    offset: float


def carry(
    modes: list[Mode], sizes: Array, take: Callable[[Array], Tangent]
) -> tuple[dict[Mode, Carried], list[Tangent]]:
    """New gradients for as many of the modes as gain by it, and the tangents that were taken."""
    choices = {mode: _references(mode, sizes) for mode in modes}
    carried: dict[Mode, Carried] = {}
    tangents: list[Tangent] = []
    while keys := [key for options in choices.values() for key in options]:
        key = max(dict.fromkeys(keys), key=keys.count)
        served = [mode for mode, options in choices.items() if key in options]
        if len(served) < 2:  # a gradient of its own costs no more
            break
        tangents.append(new := take(np.frombuffer(key)))
        for mode in served:
            old, offset = choices.pop(mode)[key]
            if new.is_valid(mode.column):
                change = new.gradients[mode.column] - old.gradients[mode.column]
                carried[mode] = Carried(mode.plane.gradient + change, offset)
    return carried, tangents


def _references(mode: Mode, sizes: Array) -> dict[bytes, tuple[Tangent, float]]:
    """The earlier tangents that could carry it, by their points, with the offset they leave."""
    drift, options = DRIFT * mode.law.drift(sizes), {}
    for tangent in mode.shared_tangents if drift > 0.03 else ():
        distance = norm(tangent.u - mode.plane.u)
        offset = mode.offset + LOSS * distance * drift
        same_side = tangent.u @ mode.plane.alpha > 0.5 * mode.plane.radius
        usable = same_side and distance < FURTHEST and tangent.is_valid(mode.column)
        if usable and offset + mode.target_shift < LARGEST_OFFSET:
            options[tangent.u.tobytes()] = tangent, offset
    return options
