"""A standard normal field at many points, as a matrix times a few standard normal variables.

The leading Karhunen-Loeve modes are found on a subset of the points, the anchors, and carried to
the others by kriging. Cutting the series there would lose variance at each point, and so make a
local failure too rare. Scaling the modes up would make an average too variable. What is left out
is therefore put back as k sample fields of that remainder, each with a variable of its own. They
have its covariance on average. If it is the share e of the variance, they leave a relative error
of about e sqrt(2 / k), and the numbers of modes and of samples are the fewest that keep this small.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from ...arrays import Array
from ...errors import InputError
from .kernels import Kernel

MOST_VARIABLES = 2500  # at the most points, the matrix then takes 800 MB
MOST_ANCHORS = 1500  # the time grows with the square of this
CLOSE = 0.01  # anchors are added until each point has one that explains all but this of it
BLOCK = 512  # neighbouring points, between which what the anchors miss keeps its correlation
ROUNDING = 1e-12


def expand(points: Array, kernel: Kernel, tolerances: Sequence[float]) -> tuple[Array, float]:
    """The matrix, with a row for each point, and the first of the tolerances that can be met.

    `points` are in correlation lengths.
    """
    anchors = points[_spread_out(points, kernel)]
    weights = _mode_weights(anchors, kernel)
    rng = np.random.default_rng(0)  # a field is the same in every run, whatever the seed
    some = points[rng.permutation(len(points))[:1000]]
    explained = ((kernel(cdist(some, anchors)) @ weights) ** 2).mean(axis=0)
    for tolerance in tolerances:
        kept, samples = _fewest(1 - np.cumsum(explained), tolerance)
        if min(kept + samples, len(points)) <= MOST_VARIABLES:
            break
    if kept + samples >= len(points) <= MOST_VARIABLES:  # nothing is to be saved
        matrix = kernel(cdist(points, points)) @ _mode_weights(points, kernel)
    elif kept + samples > MOST_VARIABLES:
        raise InputError(
            f"This Field is too rough for its extent: it needs more than {MOST_VARIABLES:,} "
            "variables. Check that length is in the units of points. Or raise tolerance, or "
            "model a smaller part, or use fewer points, with the scatter of each cell's average."
        )
    else:
        matrix = np.empty((len(points), kept + samples))
        signs = _signs(rng, weights.shape[1] - kept, samples)
        for block in _blocks(points, np.arange(len(points))):
            modes = kernel(cdist(points[block], anchors)) @ weights
            missed = _root(kernel(cdist(points[block], points[block])) - modes @ modes.T)
            remainder = modes[:, kept:] @ signs + missed @ _signs(rng, missed.shape[1], samples)
            matrix[block] = np.hstack([modes[:, :kept], remainder])
    # Each point then has exactly its marginal distribution
    matrix /= np.sqrt(np.einsum("ij,ij->i", matrix, matrix))[:, None]
    return matrix, tolerance


def _spread_out(points: Array, kernel: Kernel) -> list[int]:
    """The anchors: each is the point that is furthest from those before it."""
    chosen, gaps = [0], cdist(points[:1], points)[0]
    while len(chosen) < MOST_ANCHORS and 1 - kernel(gaps.max()) ** 2 > CLOSE * (len(chosen) > 50):
        chosen.append(int(gaps.argmax()))
        np.minimum(gaps, cdist(points[chosen[-1:]], points)[0], out=gaps)
    return chosen


def _mode_weights(anchors: Array, kernel: Kernel) -> Array:
    """Turns a point's correlation with the anchors into its modes, the largest first."""
    variances, vectors = np.linalg.eigh(kernel(cdist(anchors, anchors)))
    real = variances > ROUNDING * variances[-1]
    vectors *= np.where(vectors[0] < 0, -1, 1)  # their signs are otherwise up to the library
    return np.ascontiguousarray((vectors[:, real] / np.sqrt(variances[real]))[:, ::-1])


def _fewest(left_out: Array, tolerance: float) -> tuple[int, int]:
    """How many modes to keep, and how many sample fields of the remainder to add."""
    if tolerance == 0:
        return len(left_out), MOST_VARIABLES
    samples = np.ceil(2 * (left_out / tolerance) ** 2)
    samples[left_out < tolerance / 5] = 0  # so little that scaling up does no harm
    best = int(np.argmin(samples + np.arange(len(samples))))
    return best + 1, int(samples[best])


def _signs(rng: np.random.Generator, rows: int, samples: int) -> Array:
    """Mixes independent terms into sample fields, such that each term keeps its variance."""
    return rng.choice([-1.0, 1.0], (rows, samples)) / np.sqrt(max(samples, 1))


def _blocks(points: Array, chosen: Array) -> Iterator[Array]:
    """Compact groups of points, by halving the longest side."""
    if len(chosen) <= BLOCK:
        yield chosen
        return
    along = points[chosen, np.ptp(points[chosen], axis=0).argmax()]
    for half in np.array_split(chosen[np.argsort(along, kind="stable")], 2):
        yield from _blocks(points, half)


def _root(covariance: Array) -> Array:
    """R with R R^T = covariance, which is singular and may be no more than rounding."""
    if covariance.diagonal().max() < 1e-8:
        return covariance[:, :0]
    factor, order, rank, _ = lapack.dpstrf(covariance, lower=True, tol=1e-8)
    return np.tril(factor)[np.argsort(order), :rank]
