"""The covariance of a Gaussian process, and the likelihood by which it is fitted."""

import contextlib
import io
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from ..arrays import Array

KernelName = Literal["squar_exp", "matern52"]

CONSTANT = 100.0  # the variance of the mean, beside terms of order 1: nearly a flat prior
LOG_VARIANCES = (-22.0, 7.0)  # wider, and the Cholesky factor runs out of digits
LOG_NUGGETS = (-19.0, 2.0)
LOG_THETAS = (-14.0, 3.0)
# Of log theta about its mean. Narrower blurs which inputs matter; wider lets chance pick them.
THETA_SPREAD = 2.0
FURTHEST = 3e3  # a squared distance. Past it correlations underflow, which is slow
CACHED_NUMBERS = 2**15
MOST_TRAINING_DIFFERENCES = 20_000_000  # SMT holds one for each pair of runs and variable


@dataclass(frozen=True)
class Regressors:
    """Points as the covariance sees them: the `trend` blocks, and the kernel's inputs."""

    trend: tuple[Array, ...]
    inputs: Array


def correlation(kernel: KernelName, squares: Array) -> Array:
    """From squared distances, each input weighted by its theta. It overwrites them, since new
    arrays would take most of the time of a prediction."""
    if kernel == "squar_exp":
        squares *= -1 / 6  # as curved at 0 as the other
        return np.exp(squares, out=squares)
    r = np.sqrt(squares)  # for (1 + r + r^2 / 3) exp(-r)
    squares *= 1 / 3
    squares += r
    squares += 1
    squares *= np.exp(np.negative(r, out=r), out=r)
    return squares


@dataclass(frozen=True)
class Covariance:
    """A constant, a linear term for each block of the trend, a stationary term, and a nugget.

    `logs` holds the logarithms of their variances, but for the constant's, and then of theta.
    """

    kernel: KernelName
    logs: Array
    blocks: int

    @classmethod
    def typical(cls, kernel: KernelName, x: Regressors) -> "Covariance":
        variances = [-1.0] * len(x.trend) + [-2.0, -7.0]
        thetas = np.full(x.inputs.shape[1], _typical_log_theta(x.inputs.shape[1]))
        return cls(kernel, np.concatenate([variances, thetas]), len(x.trend))

    @classmethod
    def linear(cls, kernel: KernelName, x: Regressors, block: int) -> "Covariance":
        """With next to nothing but one block of the trend."""
        found = cls.typical(kernel, x)
        found.logs[: found.blocks + 2] = -9.0
        found.logs[block] = 2.0
        return found

    @classmethod
    def wavy(cls, kernel: KernelName, x: Regressors) -> "Covariance":
        """With correlation lengths a fifth of the typical, which a search would take for noise."""
        found = cls.typical(kernel, x)
        found.logs[found.blocks] = 0.0
        found.log_theta[:] += 2 * math.log(5)
        return found

    def without_noise(self) -> "Covariance":
        logs = self.logs.copy()
        logs[self.blocks + 1] = LOG_NUGGETS[0]
        return replace(self, logs=logs)

    def loosened(self, x: Regressors) -> "Covariance":
        """Part of the way back to the typical one, so that no term stays switched off for good."""
        typical = self.typical(self.kernel, x)
        if len(typical.logs) != len(self.logs):
            return typical
        return replace(self, logs=(typical.logs + 3 * self.logs) / 4)

    @property
    def variance(self) -> float:
        return math.exp(self.logs[self.blocks])

    @property
    def nugget(self) -> float:
        return math.exp(self.logs[self.blocks + 1])

    @property
    def log_theta(self) -> Array:
        return self.logs[self.blocks + 2 :]

    def trend(self, x: Regressors) -> Array:
        """Columns whose products give the constant and the linear terms."""
        scaled = [block * math.exp(log / 2) for block, log in zip(x.trend, self.logs, strict=False)]
        return np.hstack([np.full((len(x.inputs), 1), CONSTANT**0.5), *scaled])

    def _factors(self, a: Regressors, b: Regressors) -> tuple[Array, Array]:
        """Whose product is the squared distances."""
        left, right = (x.inputs * np.exp(self.log_theta / 2) for x in (a, b))
        of_left, of_right = (np.einsum("ij,ij->i", x, x) for x in (left, right))
        return (
            np.column_stack([left, of_left, np.ones(len(left))]),
            np.vstack([-2 * right.T, np.ones(len(right)), of_right]),
        )

    def squares(self, a: Regressors, b: Regressors) -> Array:
        return np.matmul(*self._factors(a, b)).clip(0, FURTHEST)

    def stationary(self, a: Regressors, b: Regressors) -> Array:
        return self.variance * correlation(self.kernel, self.squares(a, b))

    def correlations(self, a: Regressors, b: Regressors) -> Iterator[tuple[slice, Array]]:
        """For a few rows of a at a time, to stay in the cache."""
        left, right = self._factors(a, b)
        size = max(CACHED_NUMBERS // right.shape[1], 64)
        for start in range(0, len(left), size):
            squares = left[(rows := slice(start, start + size))] @ right
            yield rows, correlation(self.kernel, squares.clip(0, FURTHEST, out=squares))

    def whitening(self, x: Regressors) -> Array:
        """The inverse Cholesky factor of the covariance at x, with any jitter that it needs."""
        trend = self.trend(x)
        matrix, identity = trend @ trend.T + self.stationary(x, x), np.eye(len(trend))
        for jitter in matrix.diagonal().mean() * np.append(0, np.logspace(-14, -2, 7)):
            factor, failed = lapack.dpotrf(matrix + (self.nugget + jitter) * identity, lower=True)
            if not failed:
                break
        return lapack.dtrtri(factor, lower=True)[0]

    def trained_whitening(self, x: Regressors, y: Array) -> Array:
        """The same, from SMT's kriging of the stationary term, with the trend added to that."""
        scaled, of_squares = (
            x.inputs * np.exp(self.log_theta / 2),
            partial(correlation, self.kernel),
        )
        factor = smt_cholesky_factor(scaled, y, of_squares, self.nugget / self.variance)
        if factor is None:
            return self.whitening(x)
        whiten = lapack.dtrtri(np.tril(factor), lower=True)[0] / self.variance**0.5
        trend = whiten @ self.trend(x)
        factor, failed = lapack.dpotrf(np.eye(len(trend)) + trend @ trend.T, lower=True)
        return self.whitening(x) if failed else lapack.dtrtrs(factor, whiten, lower=True)[0]


def interpolant(inputs: Array, y: Array, degree: int = 1) -> tuple[Callable[[Array], Array], float]:
    """The mean of a smooth process through one response, with a trend of powers; and its cost."""

    def regressors(rows: Array) -> Regressors:
        return Regressors((np.hstack([(rows / 3) ** (k + 1) for k in range(degree)]),), rows)

    x, centre, unit = regressors(inputs), y.mean(), np.ptp(y)
    y = (y - centre) / unit
    starts = Covariance.typical("squar_exp", x), Covariance.linear("squar_exp", x, 0)
    fits = [likeliest(start.without_noise(), x, y[:, None], steps=100) for start in starts]
    prior, least = min(fits, key=lambda fit: fit[1])
    whiten = prior.whitening(x)
    weights = unit * whiten.T @ (whiten @ y)
    slopes = prior.trend(x).T @ weights

    def mean(rows: Array) -> Array:
        pieces = map(regressors, np.array_split(rows, len(rows) // 2048 + 1))
        parts = [prior.trend(at) @ slopes + prior.stationary(at, x) @ weights for at in pieces]
        return centre + np.concatenate(parts)

    return mean, least


def likeliest(start: Covariance, x: Regressors, y: Array, steps: int) -> tuple[Covariance, float]:
    """The covariance that best suits all columns of y, each at its own scale; and its cost."""
    products = [block @ block.T for block in x.trend]
    bounds = [LOG_VARIANCES] * (start.blocks + 1) + [LOG_NUGGETS]
    found = optimize.minimize(
        lambda logs: cost(replace(start, logs=logs), x, products, y),
        start.logs,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds + [LOG_THETAS] * len(start.log_theta),
        options={"maxfun": steps, "ftol": 1e-4, "gtol": 0.05, "maxls": 6},
    )
    return replace(start, logs=found.x), float(found.fun)


def cost(c: Covariance, x: Regressors, products: list[Array], y: Array) -> tuple[float, Array]:
    """The negative log posterior for an average column, and its gradient."""
    size, columns = y.shape
    squares = c.squares(x, x)
    terms = [math.exp(log) * product for log, product in zip(c.logs, products, strict=False)]
    terms.append(c.variance * correlation(c.kernel, squares.copy()))
    factor, failed = lapack.dpotrf(sum(terms, CONSTANT + c.nugget * np.eye(size)), lower=True)
    if failed:
        return 1e10, np.zeros(len(c.logs))
    weights = lapack.dpotrs(factor, y, lower=True)[0]
    misfits = np.einsum("ij,ij->j", weights, y)
    total = size / 2 * np.log(misfits).mean() + np.log(factor.diagonal()).sum()

    # d(cost) = sum(sensitivity * d(covariance)) / 2
    lower = lapack.dpotri(factor, lower=True)[0]
    sensitivity = lower + np.tril(lower, -1).T - (weights * (size / columns / misfits)) @ weights.T
    by_variance = [np.vdot(sensitivity, term) / 2 for term in terms]
    by_variance.append(c.nugget * sensitivity.trace() / 2)
    pull = sensitivity * terms[-1] / 3
    if c.kernel == "matern52":
        r = np.sqrt(squares)
        pull *= (1 + r) / (1 + r + squares / 3)
    spread = pull.sum(axis=1) @ x.inputs**2 - np.einsum("ij,ij->j", x.inputs, pull @ x.inputs)
    by_theta = -np.exp(c.log_theta) * spread / 2

    mean = c.log_theta.mean()
    apart = (c.log_theta - mean) / THETA_SPREAD
    off_centre = (mean - _typical_log_theta(len(apart))) / THETA_SPREAD
    total += (apart @ apart + off_centre**2) / 2
    by_theta += (apart + off_centre / len(apart)) / THETA_SPREAD
    return float(total), np.concatenate([by_variance, by_theta])


def _typical_log_theta(inputs: int) -> float:
    """A correlation length of about twice the distance between two likely points."""
    return -math.log(2 * inputs)


def smt_cholesky_factor(
    x: Array, y: Array, correlation: Callable[[Array], Array], nugget: float
) -> Array | None:
    """Trains SMT's KRG, and gives the Cholesky factor of its correlation matrix; or None if that is
    singular, or if SMT would need too much memory.

    `correlation` takes squared distances in x. SMT's own search for theta and its predictor take
    many times longer than ours, so x comes scaled by theta, and we predict from the factor.
    """
    from smt.kernels import Kernel  # takes a second, and loads pyplot
    from smt.surrogate_models import KRG

    if len(x) < 3 or len(x) * x.size / 2 > MOST_TRAINING_DIFFERENCES:
        return None

    class Radial(Kernel):
        def __call__(self, d: Array, *_: Any, **__: Any) -> Array:
            return correlation(d**2 @ model.X_scale**2)[:, None]  # SMT standardises x

    model = KRG(
        corr=Radial(np.ones(x.shape[1])),
        hyper_opt="NoOp",
        n_start=1,
        nugget=nugget,
        print_global=False,
        seed=0,
    )
    model.set_training_values(x, y)
    with smt_silenced(), contextlib.suppress(ValueError, KeyError, np.linalg.LinAlgError):
        model.train()
        return model.optimal_par["C"]
    return None


@contextlib.contextmanager
def smt_silenced() -> Iterator[None]:
    """SMT prints and warns about trial hyperparameters, even with `print_global` off."""
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
