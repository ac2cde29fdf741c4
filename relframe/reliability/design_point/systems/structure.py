"""A system as it is seen from the rarer side of a level: its cut sets there."""

import itertools
import math

import numpy as np

from ....evaluation.limit_state import LimitState
from ....model.system import CutSets, System

MOST_CUT_SETS = 2000  # more take too long to integrate one by one


def on_side(structure: System, side: int) -> System:
    """What must happen together for failure (+1), or for safety (-1)."""
    return structure if side > 0 else structure.dual


def listed_cut_sets(structure: System, most: int = MOST_CUT_SETS) -> list[tuple[int, ...]] | None:
    """The cut sets, or None if there may be more than `most`. A series system's always are."""
    if structure.is_series:
        return list(structure.cut_sets)
    dual = structure.dual
    if isinstance(dual, CutSets):  # finding them would take as long as there are many
        members = len(dual.members)
        if min(math.prod(map(len, dual.cut_sets)), math.comb(members, members // 2)) > 5 * most:
            return None
    cut_sets = list(itertools.islice(structure.cut_sets, most + 1))
    return cut_sets if len(cut_sets) <= most else None


def rare_side(g: LimitState, level: float) -> tuple[int, bool]:
    """The side of the level that the median point is not on, and whether it is a series there.

    The safe side of a parallel system is. On the level itself either side will do, so it is that.
    """
    median = g.tolerant()(np.zeros(g.dim))
    side = -1 if median < level or (median == level and g.structure.is_parallel) else 1
    cut_sets = listed_cut_sets(on_side(g.structure, side))
    return side, cut_sets is not None and max(map(len, cut_sets)) == 1
