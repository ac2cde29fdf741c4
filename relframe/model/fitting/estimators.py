"""Maximum-likelihood estimates for each family that `fit` knows, as SciPy's parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats

from ...arrays import Array

Parameters = tuple[float, ...]
GEV_SHAPES = (-0.45, 0.45)  # within which the variance exists and the estimate is regular


@dataclass(frozen=True)
class FamilyEstimator:
    scipy: Any
    free: int  # the number of fitted parameters
    positive: bool
    estimate: Callable[[Array], Parameters]  # from exact values, with any lower bound at 0
    base: str = ""  # the family that this one is, but for a lower bound that is fitted


def _in_standard_units(estimate: Callable[[Array], Parameters]) -> Callable[[Array], Parameters]:
    """For a family with a location and a scale: fit scaled data, so that units do not matter."""

    def rescaled(data: Array) -> Parameters:
        mean, std = data.mean(), data.std()
        *shape, loc, scale = estimate((data - mean) / std)
        return *shape, mean + std * loc, std * scale

    return rescaled


def _lognormal(data: Array) -> Parameters:
    return np.log(data).std(), 0.0, math.exp(np.log(data).mean())


def _gamma(data: Array) -> Parameters:
    shape = stats.gamma.fit(data / data.mean(), floc=0)[0]
    if shape > 1e9:  # its density can no longer be computed
        raise ValueError("it cannot be told from a normal distribution")
    return shape, 0.0, data.mean() / shape


def _gumbel(data: Array) -> Parameters:
    above = data - data.min()

    def score(scale: float) -> float:
        weights = np.exp(-above / scale)
        return scale - above.mean() + above @ weights / weights.sum()

    scale = optimize.brentq(score, 1e-6, 1e3)
    return data.min() - scale * math.log(np.exp(-above / scale).mean()), scale


def _weibull(data: Array) -> Parameters:
    loc, scale = _in_standard_units(_gumbel)(-np.log(data))  # -ln x is Gumbel
    return 1 / scale, 0.0, math.exp(-loc)


def _rayleigh(data: Array) -> Parameters:
    def score(loc: float) -> float:
        above = data - loc
        return 2 * len(data) * above.sum() / (above @ above) - (1 / above).sum()

    loc = optimize.brentq(score, data.min() - 20, data.min() - 1e-12)
    return loc, math.sqrt(np.mean((data - loc) ** 2) / 2)


def _logistic(data: Array) -> Parameters:
    def cost(p: Array) -> tuple[float, Array]:
        z = (data - p[0]) * math.exp(-p[1])
        pull = np.tanh(z / 2)
        value = p[1] + 2 * np.logaddexp(z / 2, -z / 2).mean()
        return value, np.array([-pull.mean() * math.exp(-p[1]), 1 - (pull * z).mean()])

    loc, log_scale = minimise(cost, [0.0, -0.6], [(-10, 10), (-20, 5)])
    return loc, math.exp(log_scale)


def _extreme_value(data: Array) -> Parameters:
    def cost(p: Array) -> tuple[float, Array]:
        shape, scale = p[0] or 1e-9, math.exp(p[2])
        z = (data - p[1]) / scale
        inner = 1 + shape * z
        if inner.min() <= 1e-9:  # a point outside the support: lead back towards the Gumbel
            return 1e3 * (1 - inner.min()), np.array([1e3 * np.sign(shape), 0, -1e3])
        t = np.log1p(shape * z) / shape
        decay = np.exp(np.minimum(-t, 50))
        pull = 1 + shape - decay
        by_shape = t + pull * (z / inner - t) / shape
        gradient = [by_shape.mean(), -(pull / inner).mean() / scale, 1 - (pull * z / inner).mean()]
        return p[2] + ((1 + shape) * t + decay).mean(), np.array(gradient)

    loc, scale = _gumbel(data)
    bounds = [GEV_SHAPES, (-10, 10), (-20, 5)]
    shape, loc, log_scale = minimise(cost, [-1e-3, loc, math.log(scale)], bounds)
    return -shape, loc, math.exp(log_scale)  # SciPy's shape has the opposite sign


def minimise(cost: Callable[[Array], Any], start: list[float], bounds: list[Any]) -> Array:
    # Bounds go in as constraints, since SciPy 1.15 warns when rounding takes a step past one
    low, high = np.transpose(bounds)
    slopes = np.vstack([np.eye(len(start)), -np.eye(len(start))])
    inside = {
        "type": "ineq",
        "fun": lambda p: np.hstack([p - low, high - p]),
        "jac": lambda _: slopes,
    }
    options = {"ftol": 1e-13, "maxiter": 200}
    found = optimize.minimize(
        cost, start, jac=True, method="SLSQP", constraints=inside, options=options
    )
    return found.x.clip(low, high)


ESTIMATORS = {
    "normal": FamilyEstimator(stats.norm, 2, False, lambda data: (data.mean(), data.std())),
    "lognormal": FamilyEstimator(stats.lognorm, 2, True, _lognormal),
    "gamma": FamilyEstimator(stats.gamma, 2, True, _gamma),
    "weibull": FamilyEstimator(stats.weibull_min, 2, True, _weibull),
    "gumbel": FamilyEstimator(stats.gumbel_r, 2, False, _in_standard_units(_gumbel)),
    "exponential": FamilyEstimator(stats.expon, 1, True, lambda data: (0.0, data.mean())),
    "rayleigh": FamilyEstimator(stats.rayleigh, 2, False, _in_standard_units(_rayleigh)),
    "logistic": FamilyEstimator(stats.logistic, 2, False, _in_standard_units(_logistic)),
    "gev": FamilyEstimator(stats.genextreme, 3, False, _in_standard_units(_extreme_value)),
    "weibull3": FamilyEstimator(stats.weibull_min, 3, False, _weibull, base="weibull"),
    "lognormal3": FamilyEstimator(stats.lognorm, 3, False, _lognormal, base="lognormal"),
}
DEFAULT_FAMILIES = tuple(name for name, estimator in ESTIMATORS.items() if not estimator.base)
