"""Following up a failure mode that has only just shown itself."""

import numpy as np

from ....arrays import Array
from ..assessment import Assessment
from ..stopping import Stage
from .base import no_points

MOST_MODES = 6  # a jump or noise would otherwise yield new ones without end
STEP = 0.4  # farther, another mode governs; nearer, the slope drowns in the mode's curvature


class NewMode:
    """Runs the points that a mode lacks to fix its slope, close to the ones that it has.

    One point of a steep mode, however safe, may be all that shows of a whole failure region.
    """

    stage = Stage.EARLY

    def __init__(self) -> None:
        self._spent = 0

    def __call__(self, assessment: Assessment, most: int) -> Array:
        metamodel, side = assessment.metamodel, assessment.side[assessment.rarest]
        runs, g = metamodel.runs, metamodel.g
        dim = int(g.active.sum())
        for column, rows in metamodel.surrogate.modes(side):
            if len(rows) <= dim:
                own = runs.u[rows[np.argsort(side * runs.values[rows, column])]] * g.active
                spare = g.rng.standard_normal((dim + 1 - len(rows), g.dim)) * g.active
                steps = np.linalg.qr(np.vstack([own[1:] - own[0], spare]).T)[0].T[-len(spare) :]
                # Outwards, where the mode is the likelier to go on governing
                points = own[0] + STEP * np.copysign(1, steps @ own[0])[:, None] * steps
                points = points[: min(most, MOST_MODES * dim - self._spent)]
                self._spent += len(points)
                return points
        return no_points(assessment)
