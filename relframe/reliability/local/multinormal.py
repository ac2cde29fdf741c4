"""The probability of intersections and unions of half-spaces, accurate however small it is."""

import numpy as np
from scipy import special
from scipy.stats import qmc

from ...arrays import Array
from ..sampling.streams import sobol_normals

FEW = 8  # half-spaces, past which conditioning on each in turn grows too slow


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
    normals = (
        sobol_normals(alpha.shape[1] + 1, 4096, np.random.default_rng(0))
        if len(beta) > FEW
        else alpha
    )
    for i in range(len(beta)):
        if special.ndtr(-beta[i]) * scale[i] <= 1e-9 * total:
            continue
        if i < FEW:
            signs = np.append(-np.ones(i), 1)
            total += scale[i] * intersection(signs[:, None] * alpha[: i + 1], signs * beta[: i + 1])
        else:  # count the points beyond this plane that lie beyond no earlier one
            depth = -special.ndtri_exp(special.log_ndtr(-beta[i]) + special.log_ndtr(normals[:, 0]))
            u = normals[:, 1:] + np.outer(depth - normals[:, 1:] @ alpha[i], alpha[i])
            total += (
                scale[i]
                * special.ndtr(-beta[i])
                * np.all(u @ alpha[:i].T < beta[:i], axis=1).mean()
            )
    return min(total, 1.0)
