"""The coordinates in which a surrogate may model a limit state."""

import numpy as np

from ...arrays import Array
from ...evaluation.limit_state import LimitState
from ...surrogates.base import Features


def input_spaces(g: LimitState) -> dict[str, Features]:
    """u-space and, where they differ, the physical variables: either may make g the simpler."""
    transform, used = g.transform, set(g.evaluator.problem.arguments)
    columns = [c for c in transform.columns if transform.names[c] in used]

    def normal(u: Array) -> Array:
        return u[:, g.active]

    if len(columns) > g.active.sum():  # a field has far more points than modes
        return {"u": normal}
    marginals = [transform.marginals[transform.names[c]] for c in columns]
    ticks = np.array([m.from_normal(np.array([-5.0, -2, 0, 2, 5])) for m in marginals]).T
    # A discrete variable may keep one value over two deviations either way
    width = np.where(ticks[3] > ticks[1], ticks[3] - ticks[1], ticks[4] - ticks[0])
    scale = 4 / np.where(width > 0, width, 1)

    def physical(u: Array) -> Array:
        return ((transform.to_x(u)[:, columns] - ticks[2]) * scale).clip(-1e4, 1e4)

    if not transform.is_continuous:  # g is then a staircase in u
        return {"x": physical}
    point = np.linspace(2.5, 3.5, g.dim)[None]
    if len(columns) == g.active.sum() and np.allclose(physical(point), normal(point)):
        return {"u": normal}
    return {"u": normal, "x": physical}
