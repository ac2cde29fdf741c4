"""A surrogate for a response with kinks: the least, or the greatest, of several smooth modes.

Each mode is a Gaussian process: a plane plus a smooth departure from it, with its scale integrated
out. A point gives the value of one mode, and a lower bound on all the others.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.spatial import distance

from ..arrays import Array
from .training import Training

MOST_MODES = 8
MODE_PENALTY = 2.0  # in log evidence
FREEDOM = 3.0  # of the prior on a mode's slope: few, since modes may differ much in steepness
OFFSET_VARIANCE = 16.0  # of a mode's value at the origin: it fails some 4 deviations away
STEEPNESS = 0.5  # how fast the deviation may grow away from a point, against a typical slope
CLEAR = 2.5  # deviations above a bound, at which it says nothing more


class Modes:
    """For one response. `signs` are those to try: 1 for the least, and -1 for the greatest."""

    name = "a kriging of each mode"

    def __init__(self, signs: Sequence[int] = (1, -1)) -> None:
        self._labels = {sign: np.empty(0, int) for sign in signs}

    def fit(self, training: Training) -> None:
        self._columns = training.columns(training.spaces[0])
        x, y = training.inputs[:, self._columns], training.y[:, 0]
        self._centre, unit = float(np.median(y)), float(y.std()) / 1.5 or 1.0
        sorters = {sign: Sorter(x, sign * (y - self._centre) / unit) for sign in self._labels}
        self._labels = {sign: each.best(self._labels[sign]) for sign, each in sorters.items()}
        sign = max(sorters, key=lambda sign: sorters[sign].evidence(self._labels[sign]))
        self._predictors = [mode.predictor(x) for mode in sorters[sign].modes(self._labels[sign])]
        self._x, self._unit = x, sign * unit
        self._level = (np.median(training.levels) - self._centre) / self._unit

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        pieces = np.array_split(inputs[:, self._columns], len(inputs) // 2048 + 1)
        mean, std = np.hstack([self._least(x) for x in pieces])[:, :, None]
        return self._centre + self._unit * mean, abs(self._unit) * std

    def _least(self, x: Array) -> Array:
        """With the deviation of the mode that leaves the side least certain."""
        means, stds = np.transpose([predict(x) for predict in self._predictors], (1, 0, 2))
        gaps = means - self._level + 1e-12
        std = gaps.min(axis=0) / (gaps / stds).min(axis=0)
        # A bound leaves a mode a Gaussian tail below it, so variance would linger at a known point
        reach = distance.cdist(x, self._x).min(axis=1)
        return np.array([means.min(axis=0), np.minimum(std, STEEPNESS * reach + 1e-4)])


@dataclass(frozen=True)
class Shape:
    """A mode's prior, for inputs on the scale of u-space and a slope near 1."""

    curvature: float
    length: float
    noise: float = 3e-4

    def covariance(self, a: Array, b: Array) -> Array:
        squares = distance.cdist(a, b, "sqeuclidean") / self.length**2
        bend = (self.curvature * self.length**2) ** 2 * np.exp(-squares / 2)
        return bend + (OFFSET_VARIANCE + a @ b.T / a.shape[1])

    def variance(self, a: Array) -> Array:
        return (self.curvature * self.length**2) ** 2 + OFFSET_VARIANCE + (a * a).mean(axis=1)


SHAPES = [
    Shape(3e-4, 5.0),
    *itertools.starmap(Shape, itertools.product((3e-3, 0.015, 0.06), (2.5, 5.0, 12.0))),
    Shape(0.25, 5.0),
    Shape(0.25, 12.0),
    Shape(3e-3, 5.0, 1e-2),
    Shape(0.06, 5.0, 1e-2),
]
_LOG_PRIOR = np.array([-0.5 * abs(math.log(shape.curvature / 0.05)) for shape in SHAPES])
_LOG_PRIOR -= special.logsumexp(_LOG_PRIOR)


class ModeProcess:
    """The process through some of the points.

    Attributes
    ----------
    scale
        The variance that multiplies the shape's covariance.
    evidence
        The log density of its own values.
    """

    def __init__(self, covariances: Array, y: Array, own: Array) -> None:
        self.own, self._y, rows, size = own, y, np.flatnonzero(own), int(own.sum())
        # With y as a last row, each Cholesky factor also holds the whitened values
        bordered = np.empty((len(SHAPES), size + 1, size + 1))
        bordered[:, :-1, :-1] = covariances[:, rows[:, None], rows]
        bordered[:, -1, :-1] = bordered[:, :-1, -1] = y[rows]
        bordered[:, -1, -1] = 1e30
        factors = np.linalg.cholesky(bordered)
        squares = FREEDOM + (factors[:, -1, :-1] ** 2).sum(axis=1)
        volumes = np.log(factors.diagonal(axis1=1, axis2=2)[:, :-1]).sum(axis=1)
        evidences = _LOG_PRIOR - volumes - (FREEDOM + size) / 2 * np.log(squares / FREEDOM)
        k = int(evidences.argmax())
        self.shape, self._covariance = SHAPES[k], covariances[k]
        self.scale = squares[k] / (FREEDOM + size - 1)
        self.evidence = float(evidences[k]) - size / 2 * math.log(FREEDOM * math.pi)
        self.evidence += math.lgamma((FREEDOM + size) / 2) - math.lgamma(FREEDOM / 2)
        self._factor = factors[k, :-1, :-1]

    @cached_property
    def _whiten(self) -> Array:
        return np.linalg.inv(self._factor)

    @cached_property
    def _elsewhere(self) -> tuple[Array, Array]:
        """The mean and covariance at the points of the other modes."""
        white = self._whiten @ self._covariance[self.own][:, ~self.own]
        left = self._covariance[~self.own][:, ~self.own] - white.T @ white
        return self._whiten @ self._y[self.own] @ white, self.scale * left

    @cached_property
    def foreseen(self) -> tuple[Array, Array]:
        """The mean and deviation at every point, from this mode's other points."""
        mean, variance = np.empty((2, len(self._y)))
        precision = (self._whiten**2).sum(axis=0)
        own = self._y[self.own]
        mean[self.own] = own - self._whiten @ own @ self._whiten / precision
        variance[self.own] = self.scale / precision
        mean[~self.own], variance[~self.own] = self._elsewhere[0], self._elsewhere[1].diagonal()
        return mean, np.sqrt(np.maximum(variance, 1e-12))

    @cached_property
    def bounds(self) -> tuple[float, Array, Array, Array]:
        """The log probability that the mode lies above the other points; and the rows, values and
        noise variances of observations that would have the same effect (assumed density filtering).
        """
        mean, covariance = (part.copy() for part in self._elsewhere)
        rows, floor = np.flatnonzero(~self.own), self._y[~self.own].copy()
        log_probability, sites = 0.0, []
        for _ in rows:
            std = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
            k = int((clearance := (mean - floor) / std).argmin())
            if clearance[k] > CLEAR:
                break
            log_probability += special.log_ndtr(clearance[k])
            z = max(clearance[k], -8.0)  # past that, the update loses its digits
            pull = math.exp(-z * z / 2 - special.log_ndtr(z)) / math.sqrt(2 * math.pi)
            share = pull * (pull + z)  # of the variance, that the bound removes
            sites.append((rows[k], mean[k] + pull * std[k] / share, std[k] ** 2 * (1 / share - 1)))
            along = covariance[k] / std[k]
            mean += pull * along
            covariance -= share * along[:, None] * along
            floor[k] = -np.inf
        bounded, values, variances = np.reshape(sites, (-1, 3)).T
        return log_probability, bounded.astype(int), values, variances

    def predictor(self, x: Array) -> Callable[[Array], tuple[Array, Array]]:
        """Its mean and deviation, from its own points among x and the others' bounds."""
        _, rows, values, variances = self.bounds
        known, shape = np.vstack([x[self.own], x[rows]]), self.shape
        noise = shape.noise**2 + np.append(np.zeros(self.own.sum()), variances / self.scale)
        whiten = np.linalg.inv(np.linalg.cholesky(shape.covariance(known, known) + np.diag(noise)))
        white_y = whiten @ np.append(self._y[self.own], values)

        def predict(at: Array) -> tuple[Array, Array]:
            white = shape.covariance(at, known) @ whiten.T
            left = shape.variance(at) - np.einsum("ij,ij->i", white, white)
            return white @ white_y, np.sqrt(self.scale * np.maximum(left, 1e-10))

        return predict


class Sorter:
    """Searches for the labels, one for each point, that have the greatest evidence."""

    def __init__(self, x: Array, y: Array) -> None:
        self._x, self._y, self._known = x, y, dict[bytes, ModeProcess]()
        self._covariances = np.array(
            [shape.covariance(x, x) + shape.noise**2 * np.eye(len(x)) for shape in SHAPES]
        )

    def modes(self, labels: Array) -> list[ModeProcess]:
        """A label of -1 is a point not yet sorted."""
        return [self._mode(labels == k) for k in np.unique(labels[labels >= 0])]

    def evidence(self, labels: Array) -> float:
        return sum(m.evidence + m.bounds[0] - MODE_PENALTY for m in self.modes(labels))

    def best(self, earlier: Array) -> Array:
        """From one mode, from planes, and from the `earlier` labels of the first points."""
        starts = [np.zeros(len(self._y), int), *self._by_planes()]
        if 0 < len(earlier) <= len(self._y):
            unsorted = np.full(len(self._y) - len(earlier), -1)
            starts.append(self._resorted(np.append(earlier, unsorted)))
        best = max(map(self._settled, starts), key=self.evidence)
        for _ in range(3):
            rival = max(map(self._settled, self._moves(best)), key=self.evidence, default=best)
            if self.evidence(rival) <= self.evidence(best):
                break
            best = rival
        return best

    def _mode(self, own: Array) -> ModeProcess:
        if (key := own.tobytes()) not in self._known:
            self._known[key] = ModeProcess(self._covariances, self._y, own)
        return self._known[key]

    def _resorted(self, labels: Array) -> Array:
        """Each point goes to the mode that foresees it best, given that the others lie above."""
        mean, std = np.transpose([mode.foreseen for mode in self.modes(labels)], (1, 0, 2))
        z = (self._y - mean) / std
        fit = -3 * np.log1p(z * z / 5) - np.log(std)  # heavy tails, since a mode may be impure
        return (fit - special.log_ndtr(-z.clip(max=4))).argmax(axis=0)

    def _settled(self, labels: Array) -> Array:
        for _ in range(5):
            following = self._resorted(labels)
            if self.evidence(following) <= self.evidence(labels):
                break
            labels = following
        return labels

    def _moves(self, labels: Array) -> Iterator[Array]:
        """Two modes joined; or a mode rid of its worst points, which start one or join others."""
        names = np.unique(labels)
        pairs = [np.where(labels == a, b, labels) for a, b in itertools.combinations(names, 2)]
        yield from sorted(pairs, key=self._plain_evidence)[-1:]
        for name in names:
            own, peeled = labels == name, []
            for _ in range(min(own.sum() // 2, 6)):
                mean, std = self._mode(own).foreseen
                own = own.copy()
                own[np.where(own, (self._y - mean) / std, np.inf).argmin()] = False
                peeled.append(np.where((labels == name) & ~own, names[-1] + 1, labels))
            if peeled:
                split = max(peeled, key=self._plain_evidence)
                if len(names) < MOST_MODES:
                    yield split
                if len(names) > 1:
                    yield self._resorted(np.where(split > names[-1], -1, split))

    def _plain_evidence(self, labels: Array) -> float:
        return sum(mode.evidence for mode in self.modes(labels))

    def _by_planes(self) -> Iterator[Array]:
        """Labels from the least of 2 to 4 planes, fitted by alternating least squares."""
        x, y, rng = self._x, self._y, np.random.default_rng(len(self._y))
        terms = np.column_stack([x, np.ones(len(x))])
        ridge = 1e-3 * np.eye(terms.shape[1])
        for count in (2, 3, 4):
            # Several starts at once, each from the sectors about some of the points
            centres = x[rng.integers(len(x), size=(12, count))]
            labels = (centres @ x.T / (1e-9 + np.linalg.norm(centres, axis=2))[..., None]).argmax(1)
            for _ in range(8):
                members = labels[:, None] == np.arange(count)[:, None]  # start, plane, point
                chosen = members[:, :, None] * terms.T
                planes = np.linalg.solve(chosen @ terms + ridge, (chosen @ y)[..., None])[..., 0]
                values = np.where(members.any(axis=2, keepdims=True), planes @ terms.T, np.inf)
                labels = values.argmin(axis=1)
            yield labels[np.sqrt(np.abs(values.min(axis=1) - y)).sum(axis=1).argmin()]
