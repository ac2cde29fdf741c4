"""The map from standard normal points to those that survive."""

import numpy as np
from scipy import special
from scipy.optimize import elementwise
from scipy.sparse import csgraph

from ..arrays import Array, norm
from ..differences import RowFunction, jacobian
from ..sampling.streams import even_normal_sample

# Where a line is searched for the edge of survival. A region thinner than the gaps may be missed.
GRID = np.array([-8.5, -6.0, -4.0, -2.0, 0.0, 2.0, 4.5, 7.0, 10.0])
WIDE_STEP = 0.5  # of the differences that give a line its direction: wide enough to span a kink
MOST_MISSED = 0.005  # the share of the survivors that a line may leave out
# A line with less than this share of the mean chance of survival is cut no further out, and the
# weights see to the rest. Less would run the model far out in the tails, at points of no weight.
# More would leave points that did not survive where failure may lie.
LEAST_CHANCE = 1e-4


class SurvivalMap:
    """Truncates the normal distribution at the edge of survival, along parallel lines.

    Margins that share no variable have lines of their own. The weight of a point is the chance of
    survival on its line, so the map is exact where the edge is a plane.
    """

    def __init__(self, margins: RowFunction, dim: int) -> None:
        self._margins = margins
        self._last: tuple[Array, Array, Array] | None = None
        wide = 1.5 * even_normal_sample(1024, dim)
        at_wide = margins(wide)
        self.count = at_wide.shape[1]
        survivors = wide[(at_wide > 0).all(axis=1)][:256]
        lines = [Lines(margins, *group, wide[:16] / 1.5) for group in _groups(margins, wide[:8])]
        self._lines = [each for each in lines if each.reach(survivors)]

    def forward(self, v: Array) -> Array:
        return self._moved(v)[0]

    def inverse(self, u: Array) -> Array:
        """NaN for a point that does not survive."""
        v = u.copy()
        for lines in self._lines:
            along = u @ lines.direction
            above = special.log_ndtr(-along) - special.log_ndtr(-lines.edge(u))
            v += np.outer(-special.ndtri_exp(above) - along, lines.direction)
        return v

    def log_weight(self, v: Array) -> Array:
        """Its mean over standard normal points is the probability of survival."""
        if not self.count:
            return np.zeros(len(v))
        u, log_chance = self._moved(v)
        nudge = 1e-8 * sum(lines.direction for lines in self._lines)  # clear of the edge's rounding
        return np.where((self._margins(u + nudge) > 0).all(axis=1), log_chance, -np.inf)

    def towards_edge(self, v: Array) -> Array:
        """Points that map to the edge of survival, or near it."""
        return v - 4 * sum(lines.direction for lines in self._lines)

    def _moved(self, v: Array) -> tuple[Array, Array]:
        """The last answer is kept, since points and their weights are asked for in turn."""
        if self._last is not None and np.array_equal(v, self._last[0]):
            return self._last[1].copy(), self._last[2]
        u, log_chance = v.copy(), np.zeros(len(v))
        for lines in self._lines:
            along, on_line = v @ lines.direction, special.log_ndtr(-lines.edge(v))
            shift = -special.ndtri_exp(special.log_ndtr(-along) + on_line) - along
            u[:, lines.components] += np.outer(shift, lines.direction[lines.components])
            log_chance += on_line
        self._last = v.copy(), u.copy(), log_chance
        return u, log_chance


class Lines:
    """Parallel lines along which some `columns` of the margins rise, by moving some `components`.

    A margin that falls along them is left to the weights.
    """

    def __init__(
        self, margins: RowFunction, columns: Array, components: Array, points: Array
    ) -> None:
        self._margins, self.components = margins, components
        self._fixed_edge: float | None = None
        self.direction = np.zeros(points.shape[1])
        self._grids, self._furthest = [GRID], np.inf
        self._adjusted_target(columns, points)
        if len(components) == 1:
            self._fixed_edge = float(self.edge(points[:1])[0])
        elif self.direction.any():  # again, from where the margins matter
            gap = self.edge(points) - points @ self.direction
            self._adjusted_target(columns, points + np.outer(np.clip(gap, -6, 6), self.direction))
            edges = self.edge(points)
            if np.isfinite(edges).all():  # most are near these, where a short search finds them
                room = np.ptp(edges) + 0.01
                self._grids.insert(0, np.array([edges.min() - room, edges.max() + room]))
            log_chance = special.logsumexp(special.log_ndtr(-edges), b=LEAST_CHANCE / len(edges))
            self._furthest = -special.ndtri_exp(log_chance)

    def _adjusted_target(self, columns: Array, points: Array) -> None:
        """Take the direction in which the margins rise, on average over these points."""
        axes = np.eye(points.shape[1])[self.components]
        slopes = np.array([jacobian(self._margins, p, WIDE_STEP, axes)[columns] for p in points])
        lengths = np.maximum(np.linalg.norm(slopes, axis=2), 1e-300)
        normals = (slopes / lengths[..., None]).mean(axis=0)
        total = normals.sum(axis=0)
        mean = total if norm(total) > 0.5 else normals[0]  # margins on both sides cancel
        self.direction = (mean / max(norm(mean), 1e-300)) @ axes
        rising = normals @ mean >= 0
        self._columns, self._scales = columns[rising], lengths.mean(axis=0)[rising]

    def edge(self, points: Array) -> Array:
        """How far along the line through each point survival begins, or at the least might."""
        if self._fixed_edge is not None:
            return np.full(len(points), self._fixed_edge)
        bases = points - np.outer(points @ self.direction, self.direction)

        def least_margin(along: Array, rows: Array) -> Array:
            margins = self._margins(bases[rows] + np.outer(along, self.direction))
            with np.errstate(over="ignore"):
                least = (margins[:, self._columns] / self._scales).min(axis=1)
            return np.nan_to_num(least, nan=-1.0).clip(-1e6, 1e6)

        edge, rows = np.empty(len(points)), np.arange(len(points))
        for grid in self._grids:  # each takes the lines on which the one before found no edge
            on_grid = least_margin(np.tile(grid, len(rows)), rows.repeat(len(grid)))
            survives = on_grid.reshape(len(rows), len(grid)) > 0
            edge[rows] = np.where(survives.any(axis=1), -np.inf, GRID[-1])
            begins = survives[:, 1:] & ~survives[:, :-1]
            found = begins.any(axis=1)
            if found.any():
                last = len(grid) - 2 - np.argmax(begins[found, ::-1], axis=1)
                bracket, tolerances = (grid[last], grid[last + 1]), {"xatol": 1e-10}
                edge[rows[found]] = elementwise.find_root(
                    least_margin, bracket, args=(rows[found],), tolerances=tolerances
                ).x
            rows = rows[~found]
            if not len(rows):
                break
        return np.minimum(edge, self._furthest)

    def reach(self, survivors: Array) -> bool:
        """Whether these points all but all lie beyond the edge, as they must to be mapped to."""
        if not self.direction.any():
            return False
        missed = survivors @ self.direction < self.edge(survivors) - 1e-6
        return bool(missed.sum() <= MOST_MISSED * len(survivors))


def _groups(margins: RowFunction, points: Array) -> list[tuple[Array, Array]]:
    """The margins that share variables, and the components of u that those depend on."""
    changes = np.max([np.abs(jacobian(margins, point, 3.0)) for point in points], axis=0)
    depends = changes > 1e-7 * changes.max(axis=1, keepdims=True)
    if not depends.any():
        return []
    count, labels = csgraph.connected_components(depends.astype(float) @ depends.T)
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    return [(c, np.flatnonzero(depends[c].any(axis=0))) for c in groups if depends[c].any()]
