"""Far points that would meet a failure region that nothing has hinted at."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..arrays import Array

LEAST_GAIN = 0.002  # the least share of the random trial regions that a new probe must hit
BAND = 0.5  # the narrowest band of one variable that is always met
CORNERS, CANDIDATES, MOST_PROBES = 3000, 128, 100
HEADROOM = 0.3  # the share of the usual margin that must be foreseen at a probe

Test = Callable[[Array], Array]  # of rows of u


def place_probes(
    is_clear: Test,
    seen: Array,
    active: Array,
    away: Array,
    reach: float,
    rng: np.random.Generator,
    least: int = 0,
    most: int = MOST_PROBES,
) -> Array:
    """Points that are expected to be safe, and that would meet any hidden region of two kinds.

    One is all that lies beyond a plane at the distance `reach`, in any direction; a far point lies
    beyond many. The other is a band of one variable. `seen` are runs that did not fail, and `away`
    is a direction that leads away from the known failures.
    """
    dim, seen = int(active.sum()), seen[-2000:, active]
    corners, bands = (
        _Corners(dim, reach, rng),
        _Bands(dim, reach, min(BAND, 3 * reach / max(least, 1))),
    )
    corners.meet(seen)
    bands.meet(seen)
    probes, n_useless = np.zeros((0, len(active))), 0
    while len(probes) < max(most, least) and n_useless < 3:
        # Some of the variables far out, with a step away from failure, and some in unmet bands
        points = far_points((CANDIDATES, dim), reach, rng)
        points += (
            away[active]
            * np.linalg.norm(points, axis=1, keepdims=True)
            * rng.uniform(-0.3, 0.6, (CANDIDATES, 1)).clip(0)
        )
        points = bands.aimed(points.clip(-reach - 1.4, reach + 1.4), _some(points.shape, rng), rng)
        candidates = np.zeros((CANDIDATES, len(active)))
        candidates[:, active] = points
        gains = corners.share_met(points)
        gains = (
            gains * (gains > LEAST_GAIN) + bands.share_met(points) + 1e-9 * (len(probes) < least)
        )
        gains *= is_clear(candidates)
        n_useless = 0 if gains.any() else n_useless + 1
        if gains.any():
            best = gains.argmax()
            probes = np.vstack([probes, candidates[best]])
            corners.meet(points[[best]])
            bands.meet(points[[best]])
    return probes


def far_points(shape: tuple[int, int], reach: float, rng: np.random.Generator) -> Array:
    """Rows of u in which some of the variables are far out."""
    return rng.uniform(-1.4, 1.4, shape).clip(-1, 1) * (reach + 1.4) * _some(shape, rng)


def _some(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """In about half of the rows all columns, and in the others any number."""
    return rng.random(shape) < shape[1] ** rng.uniform(-1, 1, (shape[0], 1))


class _Corners:
    """Regions at random, each beyond one, two or three planes, and all about as likely."""

    def __init__(self, dim: int, reach: float, rng: np.random.Generator) -> None:
        faces = rng.choice([1, 2, 3], CORNERS, p=[0.55, 0.35, 0.1]).clip(max=dim)[:, None]
        # A high power leaves a face that hangs on one variable
        normals = rng.standard_normal((CORNERS, 3, dim)) ** rng.choice([1, 3, 15], (CORNERS, 1, 1))
        self._normals = (normals / np.linalg.norm(normals, axis=2, keepdims=True)).astype("f")
        edges = -special.ndtri(special.ndtr(-reach) ** (1 / faces))
        self._edges = np.where(np.arange(3) < faces, edges, -np.inf)

    def _hold(self, points: Array) -> Array:
        along = self._normals.reshape(-1, points.shape[1]) @ points.T.astype("f")
        return (along.reshape(-1, 3, len(points)) > self._edges[:, :, None]).all(axis=1)

    def meet(self, points: Array) -> None:
        if len(points):
            unmet = ~self._hold(points).any(axis=1)
            self._normals, self._edges = self._normals[unmet], self._edges[unmet]

    def share_met(self, points: Array) -> Array:
        return self._hold(points).sum(axis=0) / CORNERS


class _Bands:
    """Each variable's range in short cells. If all are met, any band of this width has a run."""

    def __init__(self, dim: int, reach: float, width: float) -> None:
        self._start, self._step = -reach, width / 8
        self.unmet = np.ones((dim, int(2 * reach / self._step)), bool)

    def _cells(self, points: Array) -> tuple[Array, Array]:
        """The cells that each coordinate meets, which are those within three of its own."""
        cells = np.floor((points - self._start) / self._step).astype(int)[..., None] + np.arange(
            -3, 4
        )
        return cells.clip(0, self.unmet.shape[1] - 1), (cells >= 0) & (cells < self.unmet.shape[1])

    def meet(self, points: Array) -> None:
        cells, inside = self._cells(points)
        self.unmet[np.nonzero(inside)[1], cells[inside]] = False

    def share_met(self, points: Array) -> Array:
        cells, inside = self._cells(points)
        variables = np.arange(len(self.unmet))[:, None]
        return (self.unmet[variables, cells] & inside).sum(axis=(1, 2)) / self.unmet.size

    def aimed(self, points: Array, chosen: Array, rng: np.random.Generator) -> Array:
        """With each chosen coordinate moved to meet the start of a gap, and all else it can."""
        for j in np.flatnonzero(self.unmet.any(axis=1)):
            gaps = np.flatnonzero(self.unmet[j])
            first = np.maximum.accumulate(np.where(np.diff(gaps, prepend=-2) > 1, gaps, 0))
            starts = gaps[(gaps - first) % 7 == 0]
            cells = rng.choice(starts, chosen[:, j].sum()) + 3.5
            points[chosen[:, j], j] = self._start + cells * self._step
        return points
