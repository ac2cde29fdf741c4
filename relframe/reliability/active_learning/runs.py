"""The runs of a limit state that a surrogate learns from."""

import numpy as np
from scipy.spatial import distance

from ...arrays import Array, typical_deviation
from ...evaluation.earlier_runs import earlier_runs
from ...evaluation.limit_state import LimitState
from ...surrogates.base import Features
from .input_spaces import input_spaces
from .training_set import TrainingSet

RETRIES = 2  # one would take two crashes in a row for a region, and more spend runs in real ones
RETRY_DISTANCE = 0.1
FARTHEST = 10.0  # from the origin: beyond it lies no probability that matters, and models break


class Runs(TrainingSet):
    """Points in u-space with their responses.

    An invalid run is tried again close by. If that works, the crash was isolated and the surrogate
    bridges it. If not, the point marks a region, and wherever it is the nearest point counts as
    failing.

    Attributes
    ----------
    invalid
        The points that mark invalid regions.
    """

    def __init__(self, g: LimitState) -> None:
        super().__init__(g.evaluator, g.dim, int(g.active.sum()))
        self.g = g.tolerant()
        self.invalid = np.empty((0, g.dim))

    @property
    def u(self) -> Array:
        return self.points

    def input_spaces(self) -> dict[str, Features]:
        return input_spaces(self.g)

    def add_earlier(self, most: int, levels: Array) -> None:
        """Keep the runs that `runs=` gave or, if they are too many, the `most` telling ones."""
        u, values = earlier_runs(self.g)
        if len(u) > most:
            rows = _most_telling(self.g, u, values, levels, most)
            u, values = u[rows], values[rows]
        self.add(u, values)

    def evaluate(self, u: Array) -> Array:
        """Run the model at rows of u, keep what it gives, and return g there."""
        g = self.g
        values = g.components(u)
        self.n_asked += len(u)
        lost = u[~self.add(u, values)]
        expected = self.in_invalid_region(lost)
        marks, lost = lost[expected], lost[~expected]
        for _ in range(RETRIES):
            if 0 < len(lost) <= g.remaining:
                nearby = lost + RETRY_DISTANCE * g.rng.standard_normal(lost.shape) / g.dim**0.5
                lost = lost[~self.add(nearby, g.components(nearby))]
        self.invalid = np.vstack([self.invalid, marks, lost])
        return g.join(values)

    @property
    def visited(self) -> Array:
        """Every point that is known, valid or not."""
        return np.vstack([self.u, self.invalid])

    def within_reach(self, u: Array) -> Array:
        reach = min(np.linalg.norm(self.u, axis=1).max() + 3, FARTHEST + self.g.dim**0.5)
        return u * (reach / np.maximum(np.linalg.norm(u, axis=1, keepdims=True), reach))

    def invalid_margin(self, u: Array) -> Array:
        """How much nearer a valid point is than an invalid one; negative in an invalid region."""
        if not (len(self.invalid) and len(self.u) and len(u)):
            return np.full(len(u), np.inf)
        active = self.g.active
        bad, good = (distance.cdist(u[:, active], p[:, active]) for p in (self.invalid, self.u))
        return bad.min(axis=1) - good.min(axis=1)

    def in_invalid_region(self, u: Array) -> Array:
        return self.invalid_margin(u) < 0


def _most_telling(g: LimitState, u: Array, values: Array, levels: Array, size: int) -> Array:
    """Rows that are spread out, first among those nearest to the levels and then among all."""
    level = np.median(levels) if len(levels) else np.median(g.join(values))
    margins = np.abs(g.join((values - level) / typical_deviation(values)))
    is_near = margins <= np.sort(margins)[size]
    chosen, gaps = [int(margins.argmin())], np.full(len(u), np.inf)
    while len(chosen) < size:
        gaps = np.minimum(gaps, distance.cdist(u, u[chosen[-1:]])[:, 0])
        chosen.append(int((gaps * is_near if len(chosen) < size / 2 else gaps).argmax()))
    return np.array(chosen)
