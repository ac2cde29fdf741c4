"""What the Archimedean copulas share. Each formula is arranged so that no digits cancel.

They work with the hazard -ln(p), which unlike p itself is exact at both ends.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import special

from ....arrays import Array
from .table import Table

FURTHEST = 37.0  # a score beyond which the hazard underflows
TOLERANCE = 1e-6  # of a step in Newton's method, whose error is then about the square of this


def hazard(z: Array) -> Array:
    return np.exp(_log_hazards()(z))


def score(hazards: Array) -> Array:
    return _scores()(np.log(hazards) + 5)


@functools.cache
def _log_hazards() -> Table:
    return Table(lambda z: np.log(-special.log_ndtr(np.minimum(z, FURTHEST))), 5)


@functools.cache
def _scores() -> Table:
    """Against ln(hazard) + 5, which centres the table on the scores from -5 to 5."""
    return Table(lambda shifted: special.ndtri_exp(-np.exp(shifted - 5)), 9)


def log1p_exp(x: Array) -> Array:
    """ln(1 + e^x)."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def log_expm1(x: Array) -> Array:
    """ln(e^x - 1)."""
    return x + np.log(-np.expm1(-x))


def polynomial(coefficients: Array, x: Array, other: Array) -> tuple[Array, Array]:
    """P(x), and the slope of the chord to P(other). The constant term comes first."""
    value, slope = coefficients[-1], coefficients[-1] * 0
    for coefficient in coefficients[-2::-1]:
        value, slope = value * x + coefficient, slope * other + value
    return value, slope


def solve(function: Callable[[Array], tuple[Array, Array]], target: Array, high: Array) -> Array:
    """Where a rising function, which gives its value and slope and is 0 at 0, meets the target.

    It is Newton's method, from a point at or beyond the answer.
    """
    x = high
    for _ in range(100):
        value, slope = function(x)
        step = (value - target) / (slope * x)  # as a share of x
        x = x * (1 - np.minimum(step, 0.9))
        if not np.any(np.abs(step) > TOLERANCE):
            break
    return x
