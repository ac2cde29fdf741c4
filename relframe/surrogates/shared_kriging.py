"""Kriging for many variables and many responses, which share one covariance."""

from collections.abc import Mapping

import numpy as np
from scipy import linalg

from ..arrays import Array
from .base import Features, Surrogate
from .shared_likelihood import Covariance, Regressors, likeliest
from .shared_warps import warps_for
from .warps import Warp

LEADING = 32  # the responses nearest their limits, which set the covariance
MOST_WARPED = 128
MOST_DIRECTIONS = 16
WARP_PENALTY = 2.5  # the log-likelihood that a warp must gain
GROWTH = 1.2  # of the data, after which the covariance is fitted again; less is only slower
SPACE_SETTLED = 250  # points, after which the choice between u and x stands
CHUNK = 100_000  # covariances held at once: few enough to stay in the processor's cache


class SharedKriging(Surrogate):
    """One Gaussian process for all responses, each with its own warp and variance.

    Its trend is linear in each input space and in the squares of u, so that a nearly additive
    response takes a few runs a variable. The Matern term also sees the directions along which the
    responses change most, since with many variables that is where they bend. Sharing the covariance
    makes a thousand responses cost little more than one. Predictions are in warped units.

    Parameters
    ----------
    spaces
        By name, maps from u to inputs on the scale of u-space. The first is u itself.
    """

    _prior: Covariance
    _warps: list[Warp]

    def __init__(self, spaces: Mapping[str, Features]) -> None:
        self._spaces = spaces
        self._space = next(iter(spaces))
        self._directions = np.empty((0, 0))
        self._tuned_at = 0

    def fit(self, u: Array, y: Array, levels: Array) -> None:
        """Fit to a row of responses at each row of u. `levels` are the values that matter."""
        varies = np.ptp(y, axis=0) > 0
        order = _nearest_first(y, levels)
        order = order[varies[order]]
        if not self._tuned_at or len(u) >= GROWTH * self._tuned_at:
            self._tune(u, y, levels, order)
        self._x = self._regressors(u)
        self._whiten = _inverse_factor(self._prior.matrix(self._x)).T
        self._choose_warps(y, levels, order, self._whiten)
        outputs = self.warp(y)
        self._centres = outputs.mean(axis=0)
        white = self._whiten.T @ (outputs - self._centres)
        self._weights = self._whiten @ white
        self._scales = np.maximum(np.sqrt((white**2).mean(axis=0)), 1e-12)
        self._trend = self._prior.trend(self._x)
        self._trend_weights = self._trend.T @ self._weights
        self.errors = [self] * y.shape[1]

    def values(self, u: Array) -> Array:
        return self.unwarp(np.vstack([self._mean(*self._near(rows)) for rows in self._chunks(u)]))

    def predict(self, u: Array) -> tuple[Array, Array]:
        """Means and standard deviations, noise included, with a column for each response."""
        means, variances = [], []
        for rows in self._chunks(u):
            trend, near = self._near(rows)
            means.append(self._mean(trend, near))
            white = self._white(trend, near)
            prior = self._prior.matern_variance + np.einsum("ij,ij->i", trend, trend)
            variances.append(np.maximum(prior - np.einsum("ij,ij->i", white, white), 0))
        std = np.sqrt(np.concatenate(variances) + self._prior.nugget)
        return np.vstack(means), np.outer(std, self._scales)

    def covariance(self, a: Array, b: Array) -> Array:
        """Of the errors of any one response, but for its scale."""
        (trend_a, near_a), (trend_b, near_b) = self._near(a), self._near(b)
        distances = self._prior.distances(self._regressors(a), self._regressors(b))
        prior = trend_a @ trend_b.T + self._prior.matern(distances)
        return prior - self._white(trend_a, near_a) @ self._white(trend_b, near_b).T

    @property
    def nugget(self) -> float:
        return self._prior.nugget

    def warp(self, level: Array | float) -> Array:
        """One level for all responses, or rows of them, in warped units."""
        columns = np.broadcast_to(level, np.shape(level) or len(self._warps)).T
        return np.array([warp(c) for warp, c in zip(self._warps, columns, strict=True)]).T

    def unwarp(self, warped: Array) -> Array:
        return np.array([warp.invert(c) for warp, c in zip(self._warps, warped.T, strict=True)]).T

    def _tune(self, u: Array, y: Array, levels: Array, order: Array) -> None:
        """Choose the input space, the directions and the covariance."""
        normal = next(iter(self._spaces.values()))(u)
        if not self._tuned_at:
            self._directions = np.zeros((normal.shape[1], 0))
            self._prior = Covariance.typical(self._regressors(u))
        self._tuned_at, order = len(u), order[:LEADING]
        if not len(order):
            return
        outputs, stretch = self._outputs(self._prior, self._regressors(u), y, levels, order)
        self._directions = _directions(normal, outputs)
        fits = []
        for block, space in enumerate(self._spaces):
            x = self._regressors(u, space)
            if len(u) <= SPACE_SETTLED or space == self._space:
                steps = 40 if len(u) < 500 else 20
                found, cost = likeliest(self._prior.loosened(x), x, outputs, steps)
                fits.append((cost - stretch, space, found))
            # A search seldom finds its way to a response that is all but linear, so try that too
            linear = Covariance.linear(x, block)
            own_outputs, own_stretch = self._outputs(linear, x, y, levels, order)
            found, cost = likeliest(linear, x, own_outputs, steps=6)
            fits.append((cost - own_stretch, space, found))
        _, self._space, self._prior = min(fits, key=lambda fit: fit[0])

    def _outputs(
        self, prior: Covariance, x: Regressors, y: Array, levels: Array, order: Array
    ) -> tuple[Array, float]:
        """Responses, warped to suit a covariance and standardised; and the mean log Jacobian."""
        self._choose_warps(y, levels, order, _inverse_factor(prior.matrix(x)).T)
        warped = np.array([self._warps[j](y[:, j]) for j in order]).T
        slopes = np.array([self._warps[j].log_slope(y[:, j]) for j in order]).T
        stretch = (slopes - np.log(warped.std(axis=0))).sum() / len(order)
        return (warped - warped.mean(axis=0)) / warped.std(axis=0), float(stretch)

    def _choose_warps(self, y: Array, levels: Array, order: Array, whiten: Array) -> None:
        self._warps = [Warp("none", 0.0, float(spread) or 1.0) for spread in np.ptp(y, axis=0)]
        for j in order[:MOST_WARPED]:
            warps = warps_for(y[:, j], levels)
            outputs = np.array([warp(y[:, j]) for warp in warps])
            white = (outputs - outputs.mean(axis=1, keepdims=True)) @ whiten
            costs = len(y) / 2 * np.log(np.maximum((white**2).sum(axis=1), 1e-300))
            costs -= [warp.log_slope(y[:, j]).sum() for warp in warps]
            costs[0] -= WARP_PENALTY
            self._warps[j] = warps[int(costs.argmin())]

    def _regressors(self, u: Array, space: str | None = None) -> Regressors:
        inputs = {name: features(u) for name, features in self._spaces.items()}
        normal = next(iter(inputs.values()))
        blocks = [*inputs.values(), (normal**2 - 1) / 2]
        return Regressors(
            trend=tuple(block / block.shape[1] ** 0.5 for block in blocks),
            inputs=np.hstack([inputs[space or self._space], normal @ self._directions]),
        )

    def _chunks(self, u: Array) -> list[Array]:
        return np.array_split(u, len(u) // max(CHUNK // len(self._trend), 512) + 1)

    def _near(self, u: Array) -> tuple[Array, Array]:
        """The trend's columns at u, and the Matern covariance with the data."""
        x, covariance = self._regressors(u), self._prior
        return covariance.trend(x), covariance.matern(covariance.distances(x, self._x))

    def _white(self, trend: Array, near: Array) -> Array:
        return (near + trend @ self._trend.T) @ self._whiten

    def _mean(self, trend: Array, near: Array) -> Array:
        return self._centres + trend @ self._trend_weights + near @ self._weights


def _nearest_first(y: Array, levels: Array) -> Array:
    """The responses, by how many of their own deviations they lie from the levels."""
    level = np.median(levels) if len(levels) else np.median(y.min(axis=1))
    return np.argsort(np.abs(np.median(y, axis=0) - level) / np.maximum(y.std(axis=0), 1e-300))


def _directions(x: Array, y: Array) -> Array:
    """The leading directions of the responses' least-squares slopes, at a length that counts."""
    count = min(MOST_DIRECTIONS, y.shape[1], x.shape[1] // 3)
    x = x - x.mean(axis=0)
    slopes = linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ y, assume_a="pos")
    return linalg.svd(slopes, full_matrices=False)[0][:, :count] * (x.shape[1] / 4) ** 0.25


def _inverse_factor(matrix: Array) -> Array:
    """The inverse of the Cholesky factor, with as much added to the diagonal as rounding needs."""
    for jitter in matrix.diagonal().mean() * np.append(0, np.logspace(-14, -2, 7)):
        factor, failed = linalg.lapack.dpotrf(matrix + jitter * np.eye(len(matrix)), lower=True)
        if not failed:
            break
    return linalg.lapack.dtrtri(factor, lower=True)[0]
