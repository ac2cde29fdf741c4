"""The record of how a result was reached."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array


def _no_rows() -> Array:
    return np.empty((0, 0))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class History:
    """The evaluated points in order, and the method's own path. Its length is the points kept.

    A long run keeps only its first points, so that memory stays flat.

    Attributes
    ----------
    u, x
        A row for each point: the random variables in u-space, and all variables as the model saw
        them, in declared order.
    g
        A row for each point and a column for each of `responses`. NaN marks an invalid run.
    margin
        The responses at each point joined into g, as the analysis took them.
    iterates_u, iterates_x
        The points that a design-point search went through.
    estimates
        Rows of (evaluations so far, pf, low, high).
    details
        Arrays particular to the method, such as its chains or its surrogate.
    """

    u: Array
    x: Array
    g: Array
    responses: tuple[str, ...]
    margin: Array | None = None
    iterates_u: Array = field(default_factory=_no_rows)
    iterates_x: Array = field(default_factory=_no_rows)
    estimates: Array = field(default_factory=_no_rows)
    details: dict[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.g)

    def __repr__(self) -> str:
        return f"History({len(self):,} points)"
