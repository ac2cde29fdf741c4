"""The probability of intersections and unions of half-spaces, accurate however small it is.

A half-space is alpha . u >= beta, with a unit row of `alpha`.
"""

import functools
import math

import numpy as np
from scipy import linalg, special
from scipy.stats import qmc

from ...arrays import Array

MOST_POINTS = 2**14


def intersection(alpha: Array, beta: Array, size: int = MOST_POINTS) -> float:
    """The probability of lying in every half-space."""
    if len(beta) == 1:
        return float(special.ndtr(-beta[0]))
    order = np.argsort(-beta)
    uniform = _sobol_rule(len(beta), size)
    return float(_genz(_factor(alpha[order]), beta[order], uniform, on_first=False)[1].mean())


def union(alpha: Array, beta: Array) -> float:
    """The probability of lying in any of a few, as the sum of what each adds to the likelier."""
    order = np.argsort(beta)
    alpha, beta = alpha[order], beta[order]
    total = 0.0
    for i in range(len(beta)):
        signs = np.append(-np.ones(i), 1)
        total += intersection(signs[:, None] * alpha[: i + 1], signs * beta[: i + 1])
    return min(total, 1.0)


def points_within(
    alpha: Array, beta: Array, normals: Array, on_first: bool = False
) -> tuple[Array, Array]:
    """Standard normal points moved into every half-space, and weights that add up to its chance.

    With `on_first` they are moved onto the first one's plane, and the weights add up to the rate
    at which the chance falls as that plane's beta rises.
    """
    factor = _factor(alpha)
    axes = linalg.solve_triangular(factor, alpha, lower=True, check_finite=False)
    free = axes @ normals.T
    z, weights = _genz(factor, beta, special.ndtr(free), on_first)
    return normals + (z - free).T @ axes, weights / len(normals)


def _factor(alpha: Array) -> Array:
    return np.linalg.cholesky(alpha @ alpha.T + 1e-10 * np.eye(len(alpha)))


def _genz(factor: Array, beta: Array, uniform: Array, on_first: bool) -> tuple[Array, Array]:
    """Genz's conditioning on each half-space in turn, with a row of `uniform` numbers for each."""
    z, log_weight = np.zeros(uniform.shape), np.zeros(uniform.shape[1])
    if on_first:
        z[0], log_weight = beta[0], log_weight - (beta[0] ** 2 + math.log(2 * math.pi)) / 2
    for i in range(on_first, len(beta)):
        log_tail = special.log_ndtr((factor[i, :i] @ z[:i] - beta[i]) / factor[i, i])
        log_weight += log_tail
        z[i] = -special.ndtri_exp(np.maximum(log_tail, -1e4) + np.log1p(-uniform[i]) - 1e-300)
    return z, np.exp(log_weight)


@functools.lru_cache(maxsize=16)
def _sobol_rule(dim: int, size: int) -> Array:
    return np.ascontiguousarray(qmc.Sobol(dim, rng=0).random(size).T)
