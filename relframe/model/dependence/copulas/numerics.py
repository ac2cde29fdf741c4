"""What the Archimedean copulas share. Each formula is arranged so that no digits cancel.

They work with the hazard -ln(p), which unlike p itself is exact at both ends.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ....arrays import Array

FURTHEST = 37.0  # a score beyond which the hazard underflows
TOLERANCE = 1e-7  # of a step in Newton's method, whose error is then about the square of this


def hazard(z: Array) -> Array:
    return -special.log_ndtr(np.minimum(z, FURTHEST))


def score(hazards: Array) -> Array:
    return special.ndtri_exp(-hazards)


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
        step = (value - target) / slope
        x = np.clip(x - step, x / 10, high)
        if not np.any(np.abs(step) > TOLERANCE * x):
            break
    return x
