"""A surrogate for a response with kinks: the least, or the greatest, of several smooth modes."""

import math
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.spatial import distance

from ..arrays import Array
from .kriging import CHUNK
from .modes import Mode, Sorter

STEEPNESS = 0.5  # how fast the deviation may grow away from a point, against a typical slope


class Envelope:
    """Predicts as `Kriging` does.

    Parameters
    ----------
    levels
        The values that matter. The deviation is that of the mode which leaves the side of the
        nearest level most in doubt, so a mode that is hardly known yet gets explored.
    sign
        1 for the least of the modes, and -1 for the greatest.
    earlier
        The labels of the first points, from the last fit.
    afresh
        Whether to look for quite other labels too.

    Attributes
    ----------
    labels
        The mode of each point.
    evidence
        The log density of y.
    """

    nugget = 1e-7

    def __init__(
        self, x: Array, y: Array, levels: Array, sign: int, earlier: Array, afresh: bool
    ) -> None:
        self.x, self.y, self.sign = x, y, sign
        self._centre, self._unit = float(np.median(y)), sign * float(y.std()) / 1.5
        self._levels = np.sort((levels - self._centre) / self._unit)
        self.variance = self._unit**2
        scaled = (y - self._centre) / self._unit
        sorter = Sorter(x, scaled)
        self.labels = sorter.best(earlier, afresh)
        self.evidence = sorter.evidence(self.labels) - len(y) * math.log(abs(self._unit))
        self._modes, self._scaled = sorter.modes(self.labels), scaled
        self.n_modes = len(self._modes)

    @cached_property
    def _predictors(self) -> list["_Bounded"]:
        return [_Bounded(mode, self.x, self._scaled) for mode in self._modes]

    def mean(self, x: Array) -> Array:
        blocks = self._blocks(x)
        least = [
            np.min([mode.mean(block) for mode in self._predictors], axis=0) for block in blocks
        ]
        return self._centre + self._unit * np.concatenate(least)

    def predict(self, x: Array) -> tuple[Array, Array]:
        mean, std, _ = np.concatenate([self._governing(block) for block in self._blocks(x)], axis=1)
        return self._centre + self._unit * mean, abs(self._unit) * std

    def covariance(self, a: Array, b: Array) -> Array:
        """Errors are correlated only where one mode is to blame for both."""
        (_, std_a, mode_a), (_, std_b, mode_b) = self._governing(a), self._governing(b)
        shares = np.zeros((len(a), len(b)))
        for k, mode in enumerate(self._predictors):
            rows, columns = mode_a == k, mode_b == k
            shares[np.ix_(rows, columns)] = mode.correlation(a[rows], b[columns])
        return self.variance * shares * np.outer(std_a, std_b)

    def _blocks(self, x: Array) -> list[Array]:
        return np.array_split(x, 1 + len(x) * len(self.x) // (2 * CHUNK))

    def _governing(self, x: Array) -> Array:
        """Rows of the least mean, the deviation that goes with it, and the mode that sets that."""
        means, stds = np.transpose([mode.predict(x) for mode in self._predictors], (1, 0, 2))
        least, columns = means.min(axis=0), np.arange(len(x))
        middles = (self._levels[1:] + self._levels[:-1]) / 2
        level = self._levels[np.searchsorted(middles, least)] if len(self._levels) else least
        gaps = means - level + 1e-12
        k = (gaps / stds).argmin(axis=0)
        std = stds[k, columns] * gaps.min(axis=0) / gaps[k, columns]
        # A bound leaves a mode a Gaussian tail below it, so doubt would linger at a known point
        reach = np.sqrt(distance.cdist(x, self.x, "sqeuclidean").min(axis=1))
        return np.array([least, np.minimum(std, STEEPNESS * reach + 1e-4), k])


class _Bounded:
    """A mode's predictor, from its own points and from the bounds that the others set."""

    def __init__(self, mode: Mode, x: Array, y: Array) -> None:
        _, rows, values, variances = mode.bounds
        self._shape, self._scale = mode.shape, mode.scale
        self._x = np.vstack([x[mode.own], x[rows]])
        noise = mode.shape.noise**2 + np.append(np.zeros(mode.own.sum()), variances / mode.scale)
        factor = np.linalg.cholesky(mode.shape.covariance(self._x, self._x) + np.diag(noise))
        self._whiten = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True).T
        self._weights = self._whiten @ (np.append(y[mode.own], values) @ self._whiten)

    def mean(self, x: Array) -> Array:
        return self._shape.covariance(x, self._x) @ self._weights

    def predict(self, x: Array) -> tuple[Array, Array]:
        near = self._shape.covariance(x, self._x)
        return near @ self._weights, self._scale**0.5 * self._left(x, near @ self._whiten)

    def correlation(self, a: Array, b: Array) -> Array:
        white_a, white_b = (self._shape.covariance(p, self._x) @ self._whiten for p in (a, b))
        left = self._shape.covariance(a, b) - white_a @ white_b.T
        return (left / np.outer(self._left(a, white_a), self._left(b, white_b))).clip(-1, 1)

    def _left(self, x: Array, white: Array) -> Array:
        explained = np.einsum("ij,ij->i", white, white)
        return np.sqrt(np.maximum(self._shape.variance(x) - explained, 1e-10))
