"""A Weibull variable's coefficient of variation from its shape, and the shape from that."""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy import interpolate, optimize, special

from ...errors import InputError
from .parameters import varies


def cov_for_shape(shape: Any) -> Any:
    t = 1 / shape
    with np.errstate(over="ignore"):
        exact = np.expm1(special.gammaln(1 + 2 * t) - 2 * special.gammaln(1 + t))
    # For a small t the difference of log-gammas cancels, and its series takes over
    series = t * np.sqrt(np.abs(math.pi**2 / 6 - 2 * special.zeta(3) * t))
    return np.where(t < 1e-4, series, np.sqrt(np.abs(exact)))[()]


@cache
def _log_shapes() -> interpolate.CubicSpline:
    """ln(shape) against ln(cov), where a search for each run would be too slow."""
    log_shapes = np.linspace(35, -3, 4000)
    log_covs = np.log(cov_for_shape(np.exp(log_shapes)))
    return interpolate.CubicSpline(log_covs, log_shapes, extrapolate=False)


def shape_for_cov(cov: Any) -> Any:
    if varies(cov):
        return np.exp(_log_shapes()(np.log(cov)))
    if cov == 0:
        return math.inf
    if not 1e-15 < cov < 1e6:
        raise InputError(f"No Weibull distribution can be built with a cov of {cov:g}.")
    return math.exp(optimize.brentq(lambda s: math.log(cov_for_shape(math.exp(s)) / cov), -4, 40))
