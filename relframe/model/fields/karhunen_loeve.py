"""A standard normal field at many points, as a matrix times a few standard normal variables.

The leading Karhunen-Loeve modes are found on a subset of the points, the nodes, and carried to the
others by kriging (EOLE). Cutting the series there would lose variance at each point, and so make a
local failure too rare. Scaling the modes up would make an average too variable. What is left out is
therefore put back as k sample fields of that remainder, each with a variable of its own. They have
its covariance on average. If it is the share e of the variance, they leave a relative error of
about e sqrt(2 / k), and the numbers of modes and of samples are the fewest that keep this small.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...arrays import Array
from ...errors import InputError
from .accuracy import error_of_averages
from .kernels import Kernel

MOST_VARIABLES = 2500  # at the most points, the matrix then takes 800 MB
MOST_NODES = 1500  # the time grows with the square of this
CLOSE = 0.01  # nodes are added until each point has one that explains all but this of it
BLOCK = 512  # neighbouring points, for which what the nodes miss is drawn at once
BORDER = 160  # earlier points that a block is drawn given: fewer leave seams, and more take longer
NUGGET = 1e-3  # of a border's variance: less magnifies its own errors, and more loosens the seam
HOPELESS = 1.2  # times the limit on variables: less would let a rough estimate refuse a good field
ROUNDING = 1e-12


class Expansion(NamedTuple):
    matrix: Array  # a row for each point
    tolerance: float  # the error in the covariance that its size was chosen for
    error: float  # the worst that was found in the standard deviation of a local average


def expand(points: Array, kernel: Kernel, tolerances: Sequence[float]) -> Expansion:
    """The expansion for the first of the tolerances that the limit on variables allows.

    `points` are in correlation lengths.
    """
    if len(points) > MOST_VARIABLES and _is_hopeless(points, kernel, tolerances[-1]):
        raise _too_rough()
    nodes = points[_spread_out(points, kernel)]
    weights = _mode_weights(nodes, kernel)
    rng = np.random.default_rng(0)  # a field is the same in every run, whatever the seed
    some = points[rng.permutation(len(points))[:1000]]
    left_out = 1 - np.cumsum(((kernel(cdist(some, nodes)) @ weights) ** 2).mean(axis=0))

    def is_affordable(tolerance: float) -> bool:
        return min(sum(_fewest(left_out, tolerance)), len(points)) <= MOST_VARIABLES

    def expansion_for(tolerance: float) -> Expansion:
        kept, samples = _fewest(left_out, tolerance)
        if kept + samples >= len(points):  # nothing is to be saved
            whole = kernel(cdist(points, points)) @ _mode_weights(points, kernel)
            return Expansion(_standardised(whole), tolerance, 0.0)
        matrix = _standardised(_reduced(points, kernel, nodes, weights, kept, samples, rng))
        return Expansion(matrix, tolerance, error_of_averages(matrix, points, kernel))

    tolerance = next(filter(is_affordable, tolerances), None)
    if tolerance is None:
        raise _too_rough()
    expansion = expansion_for(tolerance)
    if expansion.error > tolerance and is_affordable(tolerance / 2):  # unlucky sample fields
        return expansion_for(tolerance / 2)
    return expansion


def _too_rough() -> InputError:
    return InputError(
        f"This Field is too rough for its extent: it needs more than {MOST_VARIABLES:,} "
        "variables. Check that length is in the units of points. Or raise tolerance, or "
        "model a smaller part, or use fewer points, with the scatter of each cell's average."
    )


def _is_hopeless(points: Array, kernel: Kernel, tolerance: float) -> bool:
    """A quick estimate, which takes a few blocks to stand for all, each with modes of its own.

    That overstates what a smooth field needs for a fine tolerance, so none under 0.02 is tried.
    """
    if tolerance == 0:
        return True
    blocks = list(_blocks(points, np.arange(len(points))))
    some = [points[block] for block in blocks[:: len(blocks) // 8 + 1]]
    variances = np.concatenate([np.linalg.eigvalsh(kernel(cdist(part, part))) for part in some])
    largest_first = np.repeat(np.sort(variances)[::-1], round(len(points) / len(variances)))
    left_out = 1 - np.cumsum(largest_first) / largest_first.sum()
    return sum(_fewest(left_out, max(tolerance, 0.02))) > HOPELESS * MOST_VARIABLES


def _reduced(
    points: Array,
    kernel: Kernel,
    nodes: Array,
    weights: Array,
    kept: int,
    samples: int,
    rng: np.random.Generator,
) -> Array:
    """The modes that are kept, beside sample fields of the others and of what the nodes miss."""
    matrix = np.empty((len(points), kept + samples))
    signs = _signs(rng, weights.shape[1] - kept, samples)
    done = np.empty(0, dtype=int)
    for block in _blocks(points, np.arange(len(points))):
        border = done[np.argsort(KDTree(points[block]).query(points[done])[0])[:BORDER]]
        both, n = points[np.concatenate([border, block])], len(border)
        modes = kernel(cdist(both, nodes)) @ weights
        dropped = modes[:, kept:] @ signs
        covariance = kernel(cdist(both, both)) - modes @ modes.T
        missed = _drawn_given(matrix[border, kept:] - dropped[:n], covariance, rng)
        matrix[block] = np.hstack([modes[n:, :kept], dropped[n:] + missed])
        done = np.concatenate([done, block])
    return matrix


def _drawn_given(known: Array, covariance: Array, rng: np.random.Generator) -> Array:
    """Sample fields, a column each, carried on from a covariance's first points to the rest."""
    n, samples = known.shape
    nugget = (NUGGET * covariance.diagonal().max() + 1e-8) * np.eye(n)
    gain = np.linalg.solve(covariance[:n, :n] + nugget, covariance[:n, n:]).T
    root = _root(covariance[n:, n:] - gain @ covariance[:n, n:])
    return gain @ known + root @ _signs(rng, root.shape[1], samples)


def _standardised(matrix: Array) -> Array:
    """Scales the rows in place, so that each point has exactly its marginal distribution."""
    matrix /= np.sqrt(np.einsum("ij,ij->i", matrix, matrix))[:, None]
    return matrix


def _spread_out(points: Array, kernel: Kernel) -> list[int]:
    """The nodes: each is the point that is furthest from those before it."""
    chosen, gaps = [0], cdist(points[:1], points)[0]
    while len(chosen) < MOST_NODES and 1 - kernel(gaps.max()) ** 2 > CLOSE * (len(chosen) > 50):
        chosen.append(int(gaps.argmax()))
        np.minimum(gaps, cdist(points[chosen[-1:]], points)[0], out=gaps)
    return chosen


def _mode_weights(nodes: Array, kernel: Kernel) -> Array:
    """Turns a point's correlation with the nodes into its modes, the largest first."""
    variances, vectors = np.linalg.eigh(kernel(cdist(nodes, nodes)))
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
