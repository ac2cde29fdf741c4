"""The search for kriging's hyperparameters, with an analytic gradient in place of SMT's own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from ..arrays import Array
from .kernels import POWER, Kernel, pair_correlation

NUGGET = 1e-12  # more blurs a smooth response, which costs runs; less leaves too few digits
TYPICAL_LENGTH = 6.0  # the prior's correlation length, for inputs on the scale of u-space


@dataclass(frozen=True)
class Hyperparameters:
    """`cost` is the negative log posterior, and `column` the version of the output that won."""

    theta: Array
    nugget: float
    column: int
    cost: float

    def evidence(self, y: Array) -> float:
        """Roughly the log density of the outputs, for comparison with another kind of model."""
        half = (len(y) - 1) / 2
        # What the flat priors on the trend and on the variance cost, and the choice of each theta
        freedom = math.log(100 * y.std()) + len(self.theta) / 2
        return math.lgamma(half) - half * math.log(math.pi) - self.cost - freedom


class Likelihood:
    """The restricted likelihood of kriging with a constant trend, times a weak prior on theta.

    The prior pulls the variables' correlation lengths towards each other, which keeps a fit from
    few points from declaring a variable irrelevant by chance.

    Parameters
    ----------
    outputs
        A column for each candidate version of the output, such as its logarithm. Every value of
        theta is judged by the column that suits it best.
    handicaps
        Added to each column's cost: minus the log Jacobian of its transform, and any penalty.
    noisy
        Whether the nugget is estimated too.
    """

    def __init__(
        self, x: Array, outputs: Array, handicaps: Array, kernel: Kernel, noisy: bool = False
    ) -> None:
        self._kernel, self._noisy = kernel, noisy
        self._size, self._dim = x.shape
        self._pairs = np.tril_indices(len(x), -1)
        self._distances = np.abs(x[self._pairs[0]] - x[self._pairs[1]]) ** POWER[kernel]
        scale = outputs.std(axis=0)
        self._outputs = np.column_stack([np.ones(len(x)), (outputs - outputs.mean(axis=0)) / scale])
        self._handicaps = handicaps + (len(x) - 1) * np.log(scale)
        self._centre = -POWER[kernel] * math.log(TYPICAL_LENGTH) - 0.5 * math.log(self._dim)
        self._column = 0

    def maximise(
        self,
        warm: Hyperparameters | None = None,
        offsets: Sequence[float] = (0.0, -3.0, 2.5),
        bounds: tuple[float, float] = (1e-7, 100.0),
    ) -> Hyperparameters:
        """The best of searches from an earlier fit, and from `offsets` about the prior's centre."""
        starts = [np.full(self._dim, self._centre + offset) for offset in offsets]
        starts = [np.append(start, [math.log(1e-4)] * self._noisy) for start in starts]
        if warm is not None:
            starts.append(np.log(np.append(warm.theta, [warm.nugget] * self._noisy)))
        limits = np.log([bounds] * self._dim + [(NUGGET, 0.1)] * self._noisy)
        fits = [
            optimize.minimize(
                self.cost,
                start.clip(*limits.T),
                jac=True,
                method="L-BFGS-B",
                bounds=optimize.Bounds(*limits.T),
                options={"ftol": 1e-5, "gtol": 0.02, "maxfun": 40 + 2 * self._dim, "maxls": 8},
            )
            for start in starts
        ]
        best = min(fits, key=lambda fit: fit.fun).x
        cost = self.cost(best)[0]
        nugget = math.exp(best[-1]) if self._noisy else NUGGET
        return Hyperparameters(np.exp(best[: self._dim]), nugget, self._column, cost)

    def cost(self, logs: Array) -> tuple[float, Array]:
        """The negative log posterior and its gradient, at log theta (and the log nugget)."""
        log_theta, freedom = logs[: self._dim], self._size - 1
        nugget = math.exp(logs[-1]) if self._noisy else NUGGET
        paired, rates = pair_correlation(self._kernel, np.exp(log_theta), self._distances)
        matrix = np.eye(self._size) * (1 + nugget)
        matrix[self._pairs] = paired
        factor, failed = lapack.dpotrf(matrix, lower=True)
        if failed:
            return 1e10, np.zeros(len(logs))
        solved = lapack.dpotrs(factor, self._outputs, lower=True)[0]
        ones, total = solved[:, 0], solved[:, 0].sum()
        weights = solved[:, 1:] - ones[:, None] * (solved[:, 1:].sum(axis=0) / total)
        squares = np.maximum(np.einsum("ij,ij->j", weights, self._outputs[:, 1:]), 1e-300)
        costs = freedom / 2 * np.log(squares) + self._handicaps
        self._column = k = int(costs.argmin())
        cost = costs[k] + np.log(factor.diagonal()).sum() + math.log(total) / 2

        # d(cost) = trace(sensitivity dR) / 2
        sensitivity = lapack.dpotri(factor, lower=True)[0] - ones[:, None] * (ones / total)
        sensitivity -= weights[:, k, None] * (weights[:, k] * (freedom / squares[k]))
        gradient = (sensitivity[self._pairs] * paired) @ rates

        mean, width = log_theta.mean(), POWER[self._kernel]
        cost += ((log_theta - mean) ** 2).sum() / (2 * width**2)
        cost += (mean - self._centre) ** 2 / (2 * (1.5 * width) ** 2)
        gradient += (log_theta - mean) / width**2
        gradient += (mean - self._centre) / (1.5 * width) ** 2 / self._dim
        if self._noisy:
            gradient = np.append(gradient, nugget * sensitivity.trace() / 2)
        return float(cost), gradient
