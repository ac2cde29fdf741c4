"""What the Archimedean copulas share. Each formula is arranged so that no digits cancel.

They work with the hazard -ln(p), which unlike p itself is exact at both ends.
"""

import functools

import numpy as np
from scipy import special

from ....arrays import Array
from .lookup_table import LookupTable

FURTHEST = 37.0  # a score beyond which the hazard underflows


def hazard(z: Array) -> Array:
    return np.exp(_log_hazards()(z))


def score(hazards: Array) -> Array:
    return score_of_log(np.log(hazards))


def score_of_log(log_hazards: Array) -> Array:
    return _scores()(log_hazards + 5)


@functools.cache
def _log_hazards() -> LookupTable:
    return LookupTable(lambda z: np.log(-special.log_ndtr(np.minimum(z, FURTHEST))), 5)


@functools.cache
def _scores() -> LookupTable:
    """Against ln(hazard) + 5, which centres the table on the scores from -5 to 5."""
    return LookupTable(lambda shifted: special.ndtri_exp(-np.exp(shifted - 5)), 9)


def log1p_exp(x: Array) -> Array:
    """ln(1 + e^x)."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def log_expm1(x: Array) -> Array:
    """ln(e^x - 1)."""
    return x + np.log(-np.expm1(-x))


def polynomial(coefficients: Array, x: Array) -> Array:
    """P(x). The constant term comes first."""
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def with_slopes(coefficients: Array, x: Array, other: Array) -> tuple[Array, Array, Array]:
    """P(x), the slope of the tangent there, and that of the chord to P(other)."""
    value, tangent, chord = coefficients[-1], coefficients[-1] * 0, coefficients[-1] * 0
    for power, coefficient in enumerate(coefficients[-2::-1]):
        tangent, chord = (tangent * x + value, chord * other + value) if power else (value, value)
        value = value * x + coefficient
    return value, tangent, chord
