"""Kriging: one Gaussian process for all responses, each with its own warp and variance."""

import itertools

import numpy as np
from scipy import linalg

from ..arrays import Array, norm
from . import warp
from .covariance import CONSTANT, Covariance, KernelName, Regressors, likeliest
from .training import Training

KERNELS: tuple[KernelName, ...] = ("matern52", "squar_exp")
# The time of a prediction grows with the square of the runs, and that of tuning, which takes half
# of them, with their cube. Hundreds of variables need more, up to the second number.
MOST_RUNS = 600, 3000
FORM_SETTLED = 160  # runs, after which the choice of kernel and space stands
LEADING = 32  # the responses nearest their limits, which set the covariance and get a warp
MOST_DIRECTIONS = 16


class Kriging:
    """Its trend is linear in each form of the inputs and in their squares.

    So a nearly additive response takes a few runs a variable. The kernel also sees the directions
    along which the responses change most, since with many variables that is where they bend.
    Sharing the covariance makes a thousand responses cost little more than one.

    With `may_wave` it also tries short correlation lengths. Runs all over a response can show
    them, where the few along a limit state cannot.
    """

    name = "kriging"

    def __init__(self, may_wave: bool = False) -> None:
        self._may_wave = may_wave
        self._priors: dict[tuple[str, KernelName], Covariance] = {}

    def tune(self, training: Training) -> warp.Warp:
        """Choose the covariance and the responses' warps, from values that are not yet warped."""
        # Where all that failed gave no value, the response falls off a cliff at the level
        is_low = (training.y <= training.levels[0]) & (training.censored == 0)
        self._cliffs = ((training.censored < 0).sum(axis=0) > 1) & ~is_low.any(axis=0)
        training = training[training.is_measured].latest(_most_runs(training) // 2)
        self._layout, order = training, _nearest_first(training)
        if not self._priors:
            self._directions = np.zeros((len(training.columns(training.spaces[0])), 0))
            for space, kernel in itertools.product(training.spaces, KERNELS):
                x = self._regressors(training.inputs, space)
                self._priors[space, kernel] = Covariance.typical(kernel, x)
            self._form = next(iter(self._priors))
        if len(order):
            self._choose_form(training, order)
        return self._warps(training, order, self._priors[self._form], self._form[0])

    def _choose_form(self, training: Training, order: Array) -> None:
        def outputs(prior: Covariance, space: str) -> tuple[Array, float]:
            warps, y = self._warps(training, order, prior, space), training.y
            warped = warps(y)[:, order]
            stretch = warps.log_slope(y)[:, order] - np.log(warped.std(axis=0))
            return (warped - warped.mean(axis=0)) / warped.std(axis=0), stretch.sum() / len(order)

        y, stretch = outputs(self._priors[self._form], self._form[0])
        self._directions = _directions(training.inputs[:, training.columns(training.spaces[0])], y)
        fits = []
        for form in list(self._priors) if len(training) <= FORM_SETTLED else [self._form]:
            x = self._regressors(training.inputs, form[0])
            self._priors[form], cost = likeliest(self._priors[form].loosened(x), x, y, steps=30)
            fits.append((cost - stretch, form, self._priors[form]))
        for space in training.spaces if self._may_wave else ():
            x = self._regressors(training.inputs, space)
            wavy, cost = likeliest(Covariance.wavy("squar_exp", x), x, y, steps=30)
            fits.append((cost - stretch, (space, "squar_exp"), wavy))
        # A search seldom finds its way to a response that is all but linear, so try that too
        for block, space in enumerate(training.spaces):
            x = self._regressors(training.inputs, space)
            linear = Covariance.linear(self._form[1], x, block)
            y, stretch = outputs(linear, space)
            linear, cost = likeliest(linear, x, y, steps=6)
            fits.append((cost - stretch, (space, self._form[1]), linear))
        _, self._form, self._priors[self._form] = min(fits, key=lambda fit: fit[0])

    def _warps(self, training: Training, order: Array, prior: Covariance, space: str) -> warp.Warp:
        levels = training.levels[:, 0]
        rows = [warp.plain(y, float(np.median(levels))) for y in training.y.T]
        if len(order):
            whiten = prior.whitening(self._regressors(training.inputs, space))
            for j in order:
                y, one = training.y[:, j], training.one_level
                rows[j] = warp.likeliest(y, levels, whiten, one, one and self._cliffs[j])
        return warp.Warp.of(rows)

    def fit(self, training: Training) -> None:
        """To warped values, once it is tuned."""
        self._prior = self._priors[self._form]
        if training.is_measured.sum() > 2:
            self._condition(training[training.is_measured])
            if training.is_measured.all():
                return
            training = training.imputed(self.predict(training.inputs)[0])
            if training.is_measured.all():
                return
        tuning = training.latest(_most_runs(training) // 2)
        if len(order := _nearest_first(tuning)):
            x, y = self._regressors(tuning.inputs), tuning.y[:, order]
            y = (y - y.mean(axis=0)) / y.std(axis=0)
            self._prior = likeliest(self._prior.loosened(x), x, y, steps=20)[0]
        self._condition(training)

    def _condition(self, training: Training) -> None:
        training = training.latest(_most_runs(training))
        self._x = self._regressors(training.inputs)
        self._whiten = self._prior.trained_whitening(self._x, training.y[:, 0]).T
        self._trend = self._prior.trend(self._x)
        self._centres = training.y.mean(axis=0)
        white = self._whiten.T @ (training.y - self._centres)
        self._weights = self._whiten @ white
        self._scales = np.maximum(np.sqrt((white**2).mean(axis=0)), 1e-12)

    def mean(self, inputs: Array) -> Array:
        x = self._regressors(inputs)
        mean = self._centres + self._prior.trend(x) @ (self._trend.T @ self._weights)
        for rows, near in self._prior.correlations(x, self._x):
            mean[rows] += self._prior.variance * (near @ self._weights)
        return mean

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        x, prior = self._regressors(inputs), self._prior
        trend, mean = prior.trend(x), np.empty((len(inputs), len(self._centres)))
        variance = prior.variance + np.einsum("ij,ij->i", trend, trend)
        for rows, near in prior.correlations(x, self._x):
            near *= prior.variance
            near += trend[rows] @ self._trend.T
            mean[rows] = self._centres + near @ self._weights
            white = linalg.blas.dtrmm(1.0, self._whiten.T, near.T, lower=True, overwrite_b=True).T
            variance[rows] -= np.einsum("ij,ij->i", white, white)
        return mean, np.outer(np.sqrt(variance.clip(0) + prior.nugget), self._scales)

    @property
    def nugget(self) -> float:
        return self._prior.nugget

    def covariance(self, a: Array, b: Array) -> Array:
        """Of the errors of any one response, but for its scale."""

        def prior(left: Regressors, right: Regressors) -> Array:
            trends = self._prior.trend(left) @ self._prior.trend(right).T
            return trends + self._prior.stationary(left, right)

        left, right = self._regressors(a), self._regressors(b)
        explained = prior(left, self._x) @ self._whiten, prior(right, self._x) @ self._whiten
        return prior(left, right) - explained[0] @ explained[1].T

    def _regressors(self, inputs: Array, space: str | None = None) -> Regressors:
        layout = self._layout
        blocks = [inputs[:, columns] for columns in layout.blocks.values()]
        blocks.append((blocks[0] ** 2 - 1) / 2)
        along = inputs[:, layout.columns(layout.spaces[0])] @ self._directions
        return Regressors(
            trend=tuple(block / block.shape[1] ** 0.5 for block in blocks),
            inputs=np.hstack([inputs[:, layout.columns(space or self._form[0])], along]),
        )


class PlainKriging:
    """As in the papers: a constant trend and a Gaussian kernel. It serves as a user's surrogate."""

    def fit(self, u: Array, y: Array) -> None:
        self._x, self._centre, unit = Regressors((), u), y.mean(), np.ptp(y) or 1.0
        start = Covariance.typical("squar_exp", self._x).without_noise()
        y = (y - self._centre) / unit
        self._prior = likeliest(start, self._x, y[:, None], steps=50)[0] if y.any() else start
        self._whiten = self._prior.trained_whitening(self._x, y)
        self._white = unit * self._whiten @ y

    def predict(self, u: Array) -> tuple[Array, Array]:
        white = (self._prior.stationary(Regressors((), u), self._x) + CONSTANT) @ self._whiten.T
        share = np.maximum(self._prior.variance + CONSTANT - (white**2).sum(axis=1), 0)
        return self._centre + white @ self._white, share**0.5 * norm(self._white) / len(
            self._white
        ) ** 0.5


def _most_runs(training: Training) -> int:
    return int(np.clip(3 * len(training.columns(training.spaces[0])), *MOST_RUNS))


def _nearest_first(training: Training) -> Array:
    """The leading responses, by how many of their own deviations they lie from the levels."""
    if len(training) < 3:
        return np.arange(0)
    y = training.y
    varying = np.flatnonzero(np.ptp(y, axis=0) > 0)
    gaps = np.abs(np.median(y, axis=0) - np.median(training.levels, axis=0))[varying]
    return varying[np.argsort(gaps / np.ptp(y[:, varying], axis=0))][:LEADING]


def _directions(x: Array, y: Array) -> Array:
    """The leading directions of the responses' least-squares slopes, at a length that counts."""
    count = min(MOST_DIRECTIONS, y.shape[1], x.shape[1] // 3)
    x = x - x.mean(axis=0)
    slopes = linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ y, assume_a="pos")
    return linalg.svd(slopes, full_matrices=False)[0][:, :count] * (x.shape[1] / 4) ** 0.25
