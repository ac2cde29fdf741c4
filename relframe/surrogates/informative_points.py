"""How a surrogate's errors go together, and so which runs would teach it most."""

import numpy as np

from ..arrays import Array, tally
from .training import GaussianProcess

SITES = 300  # points that stand for the misclassified probability: time grows with their square


def most_informative(
    process: GaussianProcess,
    inputs: Array,
    misclassified: Array,
    size: int,
    rng: np.random.Generator,
) -> Array:
    """The numbers of up to `size` rows whose runs would remove the most misclassified probability.

    `misclassified` is the probability that each row is expected to misclassify. A run shrinks it in
    proportion to the standard deviation, wherever errors are correlated with that run's. That needs
    no value, so each point of a batch can allow for the ones before it.
    """
    rows, weights = tally(misclassified, max(SITES, 4 * size), rng)
    covariance, nugget = process.covariance(inputs[rows], inputs[rows]), process.nugget
    chosen: list[int] = []
    for _ in range(min(size, len(rows))):
        variance = np.maximum(covariance.diagonal(), 1e-16)
        left = np.sqrt(np.clip(1 - covariance**2 / np.outer(variance, variance + nugget), 0, 1))
        remaining = weights @ left
        remaining[chosen] = np.inf
        chosen.append(k := int(remaining.argmin()))
        weights = weights * left[:, k]
        covariance -= np.outer(covariance[k], covariance[k] / (variance[k] + nugget))
    return rows[chosen]


def misclassified_or_nearest(misclassified: Array, scores: Array) -> Array:
    """If none is misclassified, as for a plane, the rows nearest to a limit state stand in."""
    return (
        misclassified
        if misclassified.sum() > 0
        else np.argsort(np.argsort(np.abs(scores).min(axis=1))) < 30
    )


def coherence(
    process: GaussianProcess, inputs: Array, misclassified: Array, rng: np.random.Generator
) -> float:
    """The deviation of the summed error at uncertain points, over what it would be if all errors
    went the same way. It is below 1 because errors of opposite sign cancel in pf."""
    rows, weights = tally(misclassified, SITES // 2, rng)
    covariance = process.covariance(inputs[rows], inputs[rows])
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-16))
    variance = weights @ (covariance / np.outer(scale, scale)).clip(-1, 1) @ weights
    return float(max(variance, 0.0) ** 0.5 / weights.sum())
