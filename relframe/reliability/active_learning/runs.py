"""The runs of the model that a surrogate learns from."""

import numpy as np
from scipy.spatial import distance

from ...arrays import Array, typical_deviation
from ...evaluation.earlier_runs import earlier_runs
from ...evaluation.limit_state import LimitState

RETRIES = 2  # one would take two crashes in a row for a region, and more spend runs in real ones
RETRY_DISTANCE = 0.1
FARTHEST = 10.0  # from the origin: beyond it lies no probability that matters, and models break


class Runs:
    """Points in u-space with their responses, in the order in which they came.

    An invalid run is tried again close by. If that works, the crash was isolated and the surrogate
    bridges it. If not, the point marks a region, and wherever it is the nearest point counts as
    failing.

    Attributes
    ----------
    u, values
        The valid runs, with a column of `values` for each response.
    invalid
        The points that mark invalid regions.
    n_asked
        The points given to `evaluate`.
    """

    def __init__(self, g: LimitState) -> None:
        self.g = g.tolerant()
        self.u = np.empty((0, g.dim))
        self.values = np.empty((0, 0))
        self.invalid = np.empty((0, g.dim))
        self.n_asked = 0
        self._row_of: dict[bytes, int] = {}

    def __len__(self) -> int:
        return len(self.u)

    def add(self, u: Array, values: Array) -> Array:
        """Keep runs that were made elsewhere, each point once, and return which are valid."""
        valid = np.isnan(values).sum(axis=1) == 0
        new = []
        for row in np.flatnonzero(valid):
            if (key := u[row].tobytes()) not in self._row_of:
                self._row_of[key] = len(self._row_of)
                new.append(row)
        if new:
            self.u = np.vstack([self.u, u[new]])
            self.values = np.vstack([self.values.reshape(-1, values.shape[1]), values[new]])
        return valid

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

    def values_at(self, u: Array) -> Array:
        """The responses at rows of u, or NaN where no valid run was made."""
        rows = np.array([self._row_of.get(point.tobytes(), -1) for point in u])
        return np.where(rows[:, None] >= 0, self.values[rows], np.nan)

    @property
    def visited(self) -> Array:
        """Every point that is known, valid or not."""
        return np.vstack([self.u, self.invalid])

    def within_reach(self, u: Array) -> Array:
        """The points, drawn in to where a surrogate can guide and the model is likely to run."""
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
