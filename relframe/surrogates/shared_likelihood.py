"""A covariance for responses of many variables, and the likelihood by which it is fitted."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from ..arrays import Array

CONSTANT = 100.0  # the variance of the mean, beside terms of order 1: nearly a flat prior
LOG_VARIANCES = (-22.0, 7.0)  # wider, and the Cholesky factor runs out of digits
LEAST_LOG_NUGGET = -19.0
LOG_THETAS = (-14.0, 3.0)
# Of log theta about its mean. Narrower blurs which inputs matter; wider lets chance pick them.
THETA_SPREAD = 2.0
TYPICAL_LENGTH = 3.0  # times the root of the number of inputs


@dataclass(frozen=True)
class Regressors:
    """Points as the covariance sees them: the `trend` blocks, and the Matern term's inputs."""

    trend: tuple[Array, ...]
    inputs: Array


@dataclass(frozen=True)
class Covariance:
    """A constant, a linear term for each block of the trend, a Matern 5/2 term, and a nugget.

    `logs` holds the logarithms of their variances, but for the constant's, and then of theta.
    """

    logs: Array
    blocks: int

    @classmethod
    def typical(cls, x: Regressors) -> "Covariance":
        variances = [-1.0] * len(x.trend) + [-2.0, -7.0]
        thetas = np.full(x.inputs.shape[1], _typical_log_theta(x.inputs.shape[1]))
        return cls(np.concatenate([variances, thetas]), len(x.trend))

    @classmethod
    def linear(cls, x: Regressors, block: int) -> "Covariance":
        """With next to nothing but one block of the trend."""
        found = cls.typical(x)
        found.logs[: found.blocks + 2] = -9.0
        found.logs[block] = 2.0
        return found

    def loosened(self, x: Regressors) -> "Covariance":
        """Part of the way back to the typical one, so that no term stays switched off for good."""
        typical = self.typical(x)
        if len(typical.logs) != len(self.logs):
            return typical
        return Covariance((typical.logs + 3 * self.logs) / 4, self.blocks)

    @property
    def trend_variances(self) -> Array:
        return np.exp(self.logs[: self.blocks])

    @property
    def matern_variance(self) -> float:
        return math.exp(self.logs[self.blocks])

    @property
    def nugget(self) -> float:
        return math.exp(self.logs[self.blocks + 1])

    @property
    def log_theta(self) -> Array:
        return self.logs[self.blocks + 2 :]

    def trend(self, x: Regressors) -> Array:
        """Columns whose products give the constant and the linear terms."""
        scaled = [block * v**0.5 for block, v in zip(x.trend, self.trend_variances, strict=True)]
        return np.hstack([np.full((len(x.inputs), 1), CONSTANT**0.5), *scaled])

    def distances(self, a: Regressors, b: Regressors) -> Array:
        """Scaled so that the Matern correlation is (1 + r + r^2 / 3) exp(-r)."""
        scale = np.exp(self.log_theta / 2)
        left, right = a.inputs * scale, b.inputs * scale
        squares = left @ (-2 * right.T)
        squares += np.einsum("ij,ij->i", left, left)[:, None]
        squares += np.einsum("ij,ij->i", right, right)
        return np.sqrt(squares.clip(0, 1e4, out=squares), out=squares)

    def matern(self, r: Array) -> Array:
        polynomial = r + 3
        polynomial *= r
        polynomial += 3
        polynomial *= np.exp(math.log(self.matern_variance / 3) - r)
        return polynomial

    def matrix(self, x: Regressors) -> Array:
        trend = self.trend(x)
        matrix = trend @ trend.T + self.matern(self.distances(x, x))
        return matrix + self.nugget * np.eye(len(matrix))


def likeliest(start: Covariance, x: Regressors, y: Array, steps: int) -> tuple[Covariance, float]:
    """The covariance that best suits all columns of y, each at its own scale; and its cost."""
    products = [block @ block.T for block in x.trend]
    bounds = [LOG_VARIANCES] * (start.blocks + 1) + [(LEAST_LOG_NUGGET, 2.0)]
    found = optimize.minimize(
        lambda logs: cost(Covariance(logs, start.blocks), x, products, y),
        start.logs,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds + [LOG_THETAS] * len(start.log_theta),
        options={"maxfun": steps, "ftol": 1e-4, "gtol": 0.05, "maxls": 6},
    )
    return Covariance(found.x, start.blocks), float(found.fun)


def cost(c: Covariance, x: Regressors, products: list[Array], y: Array) -> tuple[float, Array]:
    """The negative log posterior for an average column, and its gradient."""
    size, columns = y.shape
    r = c.distances(x, x)
    terms = [v * product for v, product in zip(c.trend_variances, products, strict=True)]
    terms.append(c.matern(r))
    factor, failed = lapack.dpotrf(sum(terms, CONSTANT + c.nugget * np.eye(size)), lower=True)
    if failed:
        return 1e10, np.zeros(len(c.logs))
    weights = lapack.dpotrs(factor, y, lower=True)[0]
    squares = np.einsum("ij,ij->j", weights, y)
    total = size / 2 * np.log(squares).mean() + np.log(factor.diagonal()).sum()

    # d(cost) = sum(sensitivity * d(covariance)) / 2
    lower = lapack.dpotri(factor, lower=True)[0]
    sensitivity = lower + np.tril(lower, -1).T - (weights * (size / columns / squares)) @ weights.T
    by_variance = [np.vdot(sensitivity, term) / 2 for term in terms]
    by_variance.append(c.nugget * sensitivity.trace() / 2)
    pull = sensitivity * terms[-1] * (1 + r) / (3 + r * (3 + r))
    spread = pull.sum(axis=1) @ x.inputs**2 - np.einsum("ij,ij->j", x.inputs, pull @ x.inputs)
    by_theta = -np.exp(c.log_theta) * spread / 2

    mean = c.log_theta.mean()
    apart = (c.log_theta - mean) / THETA_SPREAD
    off_centre = (mean - _typical_log_theta(len(apart))) / THETA_SPREAD
    total += (apart @ apart + off_centre**2) / 2
    by_theta += (apart + off_centre / len(apart)) / THETA_SPREAD
    return float(total), np.concatenate([by_variance, by_theta])


def _typical_log_theta(inputs: int) -> float:
    return -math.log(TYPICAL_LENGTH**2 * inputs / 5)
