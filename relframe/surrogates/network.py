"""Bayesian neural networks, after MacKay (1992): for kinks, steep fronts and many runs."""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from ..arrays import Array
from .training import Training

MOST_UNITS, MOST_WEIGHTS = 24, 400  # the time of a step grows with the square of the weights
MOST_RUNS = 3000
STEPS = 20
ROUNDING = 0.05  # of each unit's kink. More blurs a true kink; less stalls the steps
FREEDOM = 4  # of Student's t for the errors, so that a few wild values do not bend the fit
MEMBERS = 2


class Network:
    """One hidden layer of rectifiers beside a linear term, for one response.

    Levenberg and Marquardt's steps find the MAP weights; marginal likelihood sets the noise and
    a prior for each input. Errors are measured after an asinh, so that values near 0 count most. A
    censored value counts by a logistic chance of its side.
    """

    def __init__(self, inputs: int, rng: np.random.Generator) -> None:
        self._rng, self._inputs = rng, inputs
        self._units = units = int(np.clip(MOST_WEIGHTS / inputs, 3, MOST_UNITS))
        self._groups = np.repeat(np.arange(inputs + 2), [units] * (inputs + 1) + [inputs])
        self._precisions = np.array([inputs] * (inputs - 1) + [1, 4, 1], float)
        self._usual = np.array([0.1 / inputs] * (inputs - 1) + [1, 1, 1])
        self._weights = 0.5 * rng.standard_normal(len(self._groups)) * self._is_hidden
        self._weights /= self._precisions[self._groups] ** 0.5
        self._noise, self._steps = 0.1, 2 * STEPS

    @property
    def _is_hidden(self) -> Array:
        return self._groups <= self._inputs

    def _forward(self, weights: Array, x: Array) -> tuple[Array, Array, Array]:
        """The output, the hidden units, and the output's slope by each unit's input."""
        first, last, linear = np.split(weights, [-self._units - self._inputs, -self._inputs])
        sums = x @ first.reshape(self._inputs, self._units)
        root = np.sqrt(sums * sums + ROUNDING)
        hidden = (sums + root) / 2
        return hidden @ last + x @ linear, hidden, hidden / root * last

    def _jacobian(self, x: Array) -> tuple[Array, Array]:
        output, hidden, slopes = self._forward(self._weights, x)
        by_first = (x[:, :, None] * slopes[:, None, :]).reshape(len(x), -1)
        return output, np.hstack([by_first, hidden, x])

    def fit(self, x: Array, y: Array, sides: Array) -> None:
        """Goes on from the last fit, with a shake that lets idle units find a use."""
        measured = sides == 0
        self._knee = 2 * np.median(np.abs(y[measured])) + 0.02 if measured.any() else 10.0
        self._weights += 0.03 * self._rng.standard_normal(len(self._weights)) * self._is_hidden
        damping = 1.0
        for step in range(1, self._steps + 1):
            output, jacobian = self._jacobian(x)
            loss, slope, curvature = self._loss(output, y, sides)
            prior = self._precisions[self._groups]
            gradient = slope @ jacobian + prior * self._weights
            jacobian *= np.sqrt(curvature)[:, None]
            hessian = jacobian.T @ jacobian + np.diag(prior)
            cost = loss + prior @ self._weights**2 / 2
            for _ in range(8):
                damped = hessian + (damping + 1e-12 * hessian.max()) * np.eye(len(prior))
                factor = linalg.cho_factor(damped, check_finite=False)
                trial = self._weights - linalg.cho_solve(factor, gradient, check_finite=False)
                if (
                    self._loss(self._forward(trial, x)[0], y, sides)[0] + prior @ trial**2 / 2
                    < cost
                ):
                    self._weights, damping = trial, damping / 3
                    break
                damping *= 4
            if step % 5 == 0:
                self._update_hyperparameters(hessian, self._errors(output, y)[measured])
        self._steps, self._most_variance = STEPS, np.inf
        self._most_variance = 4 * np.quantile(self.variance(x[-200:]), 0.75)

    def _errors(self, output: Array, y: Array) -> Array:
        return self._knee * (np.arcsinh(output / self._knee) - np.arcsinh(y / self._knee))

    def _loss(self, output: Array, y: Array, sides: Array) -> tuple[float, Array, Array]:
        """The negative log-likelihood; and for each run, its slope and its curvature."""
        z, by_output = self._errors(output, y) / self._noise, 1 / np.hypot(1, output / self._knee)
        trust, wrong = (FREEDOM + 1) / (FREEDOM + z * z), special.expit(-sides * z)
        losses = np.where(sides, np.logaddexp(0, -sides * z), -(FREEDOM + 1) / 2 * np.log(trust))
        slope = np.where(sides, -sides * wrong, trust * z)
        curvature = np.where(sides, wrong * np.maximum(1 - wrong, 0.2), trust)
        by_output /= self._noise
        return losses.sum(), slope * by_output, curvature * by_output**2

    def _update_hyperparameters(self, hessian: Array, errors: Array) -> None:
        hessian = hessian + 1e-12 * hessian.max() * np.eye(len(hessian))
        self._whiten = linalg.lapack.dtrtri(linalg.cholesky(hessian, lower=True), lower=True)[0]
        settled = 1 - self._precisions[self._groups] * (self._whiten**2).sum(axis=0)
        sizes = np.bincount(self._groups, self._weights**2) + self._usual
        self._precisions = (np.bincount(self._groups, settled) + 1) / sizes
        if len(errors) > 10:
            squares = errors**2 * (FREEDOM + 1) / (FREEDOM + (errors / self._noise) ** 2)
            spare = max(len(errors) - settled.sum(), len(errors) / 10)
            self._noise = max(np.sqrt(squares.sum() / spare), 1e-3 * self._knee)

    def mean(self, x: Array) -> Array:
        return self._forward(self._weights, x)[0]

    def variance(self, x: Array) -> Array:
        """By Laplace's approximation, which overstates it without bound away from the runs."""
        white = linalg.blas.dtrmm(1.0, self._whiten, self._jacobian(x)[1].T, lower=True)
        return np.minimum(
            np.einsum("ij,ij->j", white, white) + 2 * self._noise**2, self._most_variance
        )


class Networks:
    """A few for each response, from different starts."""

    name = "neural networks"

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._members: list[list[Network]] = []

    def fit(self, training: Training) -> None:
        training = training.latest(MOST_RUNS)
        self._columns = training.columns(training.spaces[0])
        x = self._with_one(training.inputs)
        self._has_one_level = len(training.levels) == 1
        self._centres = np.median(training.levels, axis=0)
        y = training.y - self._centres
        self._scales = np.where(y.any(axis=0), np.sqrt((y**2).mean(axis=0)), 1)
        self._members = self._members or [
            [Network(x.shape[1], self._rng) for _ in range(MEMBERS)] for _ in y.T
        ]
        for j, members in enumerate(self._members):
            for member in members:
                member.fit(x, y[:, j] / self._scales[j], training.censored[:, j])

    def _with_one(self, inputs: Array) -> Array:
        return np.column_stack([inputs[:, self._columns] / 1.5, np.ones(len(inputs))])

    def _by_member(self, inputs: Array) -> tuple[list[Array], Array]:
        pieces = np.array_split(self._with_one(inputs), len(inputs) // 512 + 1)
        return pieces, np.array(
            [[np.concatenate([m.mean(x) for x in pieces]) for m in each] for each in self._members]
        )

    def mean(self, inputs: Array) -> Array:
        return self._centres + self._scales * self._by_member(inputs)[1].mean(axis=1).T

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        pieces, means = self._by_member(inputs)
        own = [np.concatenate([each[0].variance(x) for x in pieces]) for each in self._members]
        std = np.sqrt(own + np.minimum(means.var(axis=1), np.multiply(own, 2)))
        if self._has_one_level:
            std /= np.hypot(1, means.mean(axis=1) / std / 4)
        return self._centres + self._scales * means.mean(axis=1).T, self._scales * std.T


class Classifier(Networks):
    """Learns only which runs failed: for jumps, and values that give no warning."""

    name = "a classifier"

    def fit(self, training: Training) -> None:
        self._level = training.levels[0]
        sides = np.where(training.join(training.y - self._level) > 0, 1, -1)[:, None]
        super().fit(replace(training, y=0.0 * sides, censored=sides, levels=np.zeros((1, 1))))

    def mean(self, inputs: Array) -> Array:
        return self._level + super().mean(inputs)

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        mean, std = super().predict(inputs)
        return self._level + mean, np.broadcast_to(std, (len(std), len(self._level)))
