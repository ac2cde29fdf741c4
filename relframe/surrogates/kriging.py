"""The one wrapper around SMT's KRG: a fast fit, and a predictor in flat memory."""

from typing import Any

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..threads import ONE_THREAD
from .kernels import POWER, Kernel, correlation
from .likelihood import NUGGET, Likelihood

CHUNK = 60_000  # correlations held at once: few enough to stay in the processor's cache


class Kriging:
    """Kriging with a constant trend. Inputs should be on the scale of u-space.

    SMT's own hyperparameter search and predictor take 10 to 1,000 times longer than these, and
    its predictor's memory grows with the number of points. So theta comes from `Likelihood`, SMT
    trains the model for that theta, and predictions are made from SMT's trained parameters.

    Parameters
    ----------
    theta
        In the units of x. By default it is fitted.
    """

    def __init__(
        self,
        x: Array,
        y: Array,
        kernel: Kernel = "squar_exp",
        theta: Array | None = None,
        nugget: float = NUGGET,
    ) -> None:
        x, inverse = np.unique(x, axis=0, return_inverse=True)
        y = np.bincount(inverse.ravel(), y) / np.bincount(inverse.ravel())  # duplicates: the mean
        self.x, self.y, self.kernel, self.nugget = x, y, kernel, nugget
        self.smt: Any = None  # stays None for a constant output, which SMT cannot fit
        self.theta, self.variance = np.ones(x.shape[1]), 0.0
        if not np.ptp(y) > 0:
            return
        if theta is None:
            with ONE_THREAD:
                theta = Likelihood(x, y[:, None], np.zeros(1), kernel).maximise().theta
        self.theta = theta
        # SMT takes an output that varies by less than 1e-14 for a constant, whatever its units
        self._unit = float(np.ptp(y))
        self.smt = _train(x, y / self._unit, kernel, theta, nugget)
        trained = self.smt.optimal_par
        self._scale = float(self.smt.y_std[0]) * self._unit
        self._trend = self._unit * float(self.smt.y_mean[0]) + self._scale * trained["beta"].item()
        self._weights = self._scale * trained["gamma"][:, 0]
        self._whiten = linalg.solve_triangular(trained["C"], np.eye(len(x)), lower=True).T
        self._ones, self._ones_norm = trained["Ft"][:, 0], abs(trained["G"].item())
        self.variance = trained["sigma2"].item() * self._unit**2

    def mean(self, x: Array) -> Array:
        return self._predict(x, with_std=False)[0]

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation at each row of x."""
        return self._predict(x, with_std=True)

    def covariance(self, a: Array, b: Array) -> Array:
        """The covariance of the prediction errors at rows of `a` with those at rows of `b`."""
        if self.smt is None:
            return np.zeros((len(a), len(b)))
        (white_a, trend_a), (white_b, trend_b) = (self._explained(self._near(p)) for p in (a, b))
        prior = correlation(self.kernel, self.theta, a, b)
        return self.variance * (prior - white_a @ white_b.T + np.outer(trend_a, trend_b))

    def _predict(self, x: Array, with_std: bool) -> tuple[Array, Array]:
        mean, std = np.full(len(x), self.y[0]), np.zeros(len(x) * with_std)
        step = max(CHUNK // len(self.x), 128)
        for first in range(0, 0 if self.smt is None else len(x), step):
            rows = slice(first, first + step)
            near = self._near(x[rows])
            mean[rows] = self._trend + near @ self._weights
            if with_std:
                white, trend = self._explained(near)
                share = 1 - np.einsum("ij,ij->i", white, white) + trend**2
                std[rows] = np.sqrt(self.variance * np.maximum(share, 0))
        return mean, std

    def _near(self, x: Array) -> Array:
        return correlation(self.kernel, self.theta, x, self.x)

    def _explained(self, near: Array) -> tuple[Array, Array]:
        white = near @ self._whiten
        return white, (white @ self._ones - 1) / self._ones_norm


def _train(x: Array, y: Array, kernel: Kernel, theta: Array, nugget: float) -> Any:
    from smt.surrogate_models import KRG  # takes a second, and loads pyplot

    scale = x.std(axis=0, ddof=1)  # SMT standardises its inputs, so theta changes units
    theta = theta * np.where(scale < 100 * np.finfo(float).eps, 1, scale) ** POWER[kernel]
    model = KRG(
        corr=kernel,
        theta0=theta,
        theta_bounds=[theta.min() / 2, theta.max() * 2],  # outside them SMT picks its own at random
        hyper_opt="NoOp",
        n_start=1,
        nugget=nugget,
        print_global=False,
        seed=0,
    )
    model.set_training_values(x, y)
    model.train()
    return model
