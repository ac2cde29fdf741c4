"""Metropolis chains in a failure domain, and Au and Beck's adaptive kernel density on them."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ...arrays import Array
from .mixture import Mixture


def metropolis(
    fails: Callable[[Array], Array], starts: Array, states: int, rng: np.random.Generator
) -> list[Array]:
    """A chain of accepted points from each start, all advanced together.

    The density ratio is tested first, since a point that it rejects need not be evaluated.
    """
    chains = [[start] for start in starts]
    half_width = 1.6 / math.sqrt(starts.shape[1])
    for _ in range(40 * states):
        growing = [chain for chain in chains if len(chain) < states]
        if not growing:
            break
        here = np.array([chain[-1] for chain in growing])
        trial = here + rng.uniform(-half_width, half_width, here.shape)
        ratio = np.exp(np.minimum((here**2).sum(axis=1) - (trial**2).sum(axis=1), 0) / 2)
        rows = np.flatnonzero(rng.random(len(here)) < ratio)
        for row in rows[fails(trial[rows])] if len(rows) else ():
            growing[row].append(trial[row])
    return [np.array(chain) for chain in chains]


def kernel_density(chain: Array) -> Mixture:
    """Kernels with covariance S w^2 lambda_i^2 on the chain's points that are not unusually far."""
    dim, distance = chain.shape[1], np.linalg.norm(chain, axis=1)
    shape = np.atleast_2d(np.cov(chain.T)) if len(chain) > 1 else np.eye(dim)
    factor = np.linalg.cholesky(shape + (0.01 if len(chain) > 2 * dim else 0.3) * np.eye(dim))
    log_density = -(distance**2) / 2  # in logarithms: the product of densities underflows
    kept = distance <= distance.mean() + distance.std() + 1e-12
    local = np.exp(0.5 * (log_density.mean() - log_density))[kept]
    white = np.linalg.solve(factor, chain[kept].T).T
    width = _best_width(white, local, log_density[kept])
    scales = tuple(factor * (width * scale) for scale in local)
    return Mixture(chain[kept], np.full(len(local), 1 / len(local)), scales)


def _best_width(white: Array, local: Array, log_density: Array) -> float:
    """The global width w with the least leave-one-out estimate of the estimator's variance."""
    if len(white) < 3:
        return 1.0
    squares = ((white[:, None] - white) ** 2).sum(axis=2)
    np.fill_diagonal(squares, np.inf)

    def log_variance(width: float) -> float:
        scale = width * local
        log_kernels = -squares / (2 * scale**2) - white.shape[1] * np.log(scale)
        return float(special.logsumexp(log_density - special.logsumexp(log_kernels, axis=1)))

    return float(min(np.geomspace(0.2, 3, 20), key=log_variance))
