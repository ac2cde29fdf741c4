"""The probability of intersections and unions of half-spaces, accurate however small it is."""

import numpy as np
from scipy import special
from scipy.stats import qmc

from ...arrays import Array


def intersection(alpha: Array, beta: Array) -> float:
    """P[alpha_i . u >= beta_i for every i], by Genz's conditioning over a fixed Sobol rule."""
    if len(beta) == 1:
        return float(special.ndtr(-beta[0]))
    order = np.argsort(-beta)
    alpha, beta = alpha[order], beta[order]
    factor = np.linalg.cholesky(alpha @ alpha.T + 1e-10 * np.eye(len(beta)))
    uniform = qmc.Sobol(len(beta), rng=0).random_base2(14).T
    z, log_weight = np.zeros(uniform.shape), np.zeros(uniform.shape[1])
    for i in range(len(beta)):
        log_tail = special.log_ndtr((factor[i, :i] @ z[:i] - beta[i]) / factor[i, i])
        log_weight += log_tail
        z[i] = -special.ndtri_exp(np.maximum(log_tail, -1e4) + np.log1p(-uniform[i]) - 1e-300)
    return float(np.exp(log_weight).mean())


def union(alpha: Array, beta: Array, weights: Array | None = None) -> float:
    """P[alpha_i . u >= beta_i for some i], as the sum of what each adds to the likelier ones.

    `weights` scale the terms, which is how a second-order correction enters.
    """
    order = np.argsort(beta)
    alpha, beta = alpha[order], beta[order]
    scale = np.ones(len(beta)) if weights is None else weights[order]
    total = 0.0
    for i in range(len(beta)):
        if special.ndtr(-beta[i]) * scale[i] > 1e-9 * total:
            signs = np.append(-np.ones(i), 1)
            total += scale[i] * intersection(signs[:, None] * alpha[: i + 1], signs * beta[: i + 1])
    return min(total, 1.0)
