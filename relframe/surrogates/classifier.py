"""A surrogate of the side of the level alone, for a response whose values mislead."""

from collections.abc import Mapping

import numpy as np
from scipy import optimize, special

from ..arrays import Array, norm
from .base import Features, Surrogate

MOST_MODES = 10
# The prior deviations of a mode's coefficients, in log-odds. The first bounds how sharp its edge
# can be; the others, how far it bends. Wider ones follow the chance layout of the runs.
SLOPE, SKEW, BEND = 12.0, 4.0, 0.6
MODE_PENALTY = 0.4  # the log-likelihood, for each variable, that a further mode must gain
LOGISTIC_STD = 1.7


class Classifier(Surrogate):
    """Logistic regression for a union of nearly plane modes, on one response and at one level.

    Kriging is upset by large jumps and kinks in the values, even far from the level. Signs know
    nothing of those, though it takes more of them to place a limit state. The warped response is
    minus the log-odds of failure.

    Parameters
    ----------
    spaces
        By name, maps from u to inputs on the scale of u-space. The first is u itself.
    side
        +1 if the modes are regions of failure, and -1 if they are safe regions.
    """

    def __init__(self, spaces: Mapping[str, Features], side: int) -> None:
        self._spaces, self._side = list(spaces.values()), side

    def fit(self, u: Array, values: Array, levels: Array) -> None:
        (self._level,) = levels
        finite = values[np.isfinite(values)]
        self._spread = float(np.median(np.abs(finite - self._level))) or 1.0
        inside = (values[:, 0] <= self._level) == (self._side > 0)
        x, dim = self._regressors(u), self._spaces[0](u).shape[1]
        modes, cost, missed = np.empty((0, x.shape[1])), np.inf, 1.0 * inside
        while len(modes) < MOST_MODES and missed.any():
            tried = [
                _likeliest(np.vstack([modes, _plane_through(x, dim, point)]), x, inside)
                for point in (missed @ x / missed.sum(), *x[np.argsort(-missed)[:2]])
            ]
            more, lower = min(tried, key=lambda fit: fit[1])
            if lower > cost - MODE_PENALTY * (dim + 2):
                break
            modes, cost = more, lower
            missed = inside * special.expit(-_log_odds(modes, x)) ** 2
        self._modes = modes
        self._depth = max(abs(float(self._log_odds(np.zeros((1, u.shape[1])))[0, 0])), SLOPE)

    def predict(self, u: Array) -> tuple[Array, Array]:
        return -self._log_odds(u), np.full((len(u), 1), LOGISTIC_STD)

    def warp(self, level: Array | float) -> Array:
        """A value tells only its side, and so is infinite, unless it is the level itself."""
        if np.ndim(level):
            return np.where(level > self._level, np.inf, -np.inf)
        return np.array([(level - self._level) * self._depth / self._spread])

    def unwarp(self, warped: Array) -> Array:
        return self._level + warped * (self._spread / self._depth)

    def _log_odds(self, u: Array) -> Array:
        if not len(self._modes):
            return np.full((len(u), 1), -self._side * 1e3)
        return self._side * _log_odds(self._modes, self._regressors(u))[:, None]

    def _regressors(self, u: Array) -> Array:
        """Scaled so that each coefficient has a standard normal prior. The constant comes first."""
        normal, *others = (space(u) for space in self._spaces)
        skews = [SKEW * (x - normal) for x in others if x.shape == normal.shape]
        constant = np.full((len(u), 1), 5 * SLOPE)
        return np.hstack([constant, SLOPE * normal, *skews, BEND * (normal**2 - 1)])


def _log_odds(modes: Array, x: Array) -> Array:
    return np.logaddexp.reduce(x @ modes.T, axis=1)


def _plane_through(x: Array, dim: int, point: Array) -> Array:
    """The coefficients of a soft plane that faces the origin, just short of a row of regressors."""
    mode = np.zeros(x.shape[1])
    mode[1 : dim + 1] = 0.3 * point[1 : dim + 1] / (norm(point[1 : dim + 1]) or 1.0)
    mode[0] = -0.85 * (mode @ point) / point[0]
    return mode


def _likeliest(start: Array, x: Array, inside: Array) -> tuple[Array, float]:
    """The modes of greatest posterior density, and minus its logarithm."""

    def cost(flat: Array) -> tuple[float, Array]:
        each = x @ flat.reshape(start.shape).T
        odds = np.logaddexp.reduce(each, axis=1)
        pull = (special.expit(odds) - inside)[:, None] * np.exp(each - odds[:, None])
        total = (np.logaddexp(0, odds) - inside * odds).sum() + flat @ flat / 2
        return total, (pull.T @ x).ravel() + flat

    options = {"maxfun": 200, "ftol": 1e-6}
    found = optimize.minimize(cost, start.ravel(), jac=True, method="L-BFGS-B", options=options)
    return found.x.reshape(start.shape), float(found.fun)
