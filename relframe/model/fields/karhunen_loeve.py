"""A standard normal field at many points, as a matrix times a few standard normal variables.

The leading Karhunen-Loeve modes are found on a subset of the points, the nodes, and carried to the
others by kriging (EOLE). Cutting the series there would lose variance at each point, and so make a
local failure too rare. Scaling the modes up would make an average too variable. What is left out is
therefore put back as k sample fields of that remainder, each with a variable of its own. They have
its covariance on average. If it is the share e of the variance, they leave a relative error of
about e sqrt(2 / k), and the numbers of modes and of samples are the fewest that keep this small.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...arrays import Array
from ...errors import InputError

MOST_VARIABLES = 2500  # at the most points, the matrix then takes 800 MB
MOST_NODES = 1500  # the time grows with the square of this
CLOSE = 0.01  # nodes are added until each point has one that explains all but this of it
BLOCK = 512  # neighbouring points, for which what the nodes miss is drawn at once
BORDER = 160  # earlier points that a block is drawn given: fewer leave seams, and more take longer
NUGGET = 1e-3  # of a border's variance: less magnifies its own errors, and more loosens the seam
HOPELESS = 1.2  # times the limit on variables: less would let a rough estimate refuse a good field
ROUNDING = 1e-12
NEGLIGIBLE = 1e-8  # a variance that the nodes may miss, since it may be no more than rounding
TIED = 1e-10  # eigenvalues that differ by less have vectors so unsure that the field moves by 1e-6
CENTRES = 24  # fewer miss a fault that is only in places, and more slow every field's set-up
MOST_AVERAGED = 150  # points, to which a larger window is thinned: the time grows with the square
Kernel = Callable[[Array], Array]


class Expansion(NamedTuple):
    matrix: Array  # a row for each point
    tolerance: float  # the error in the covariance that its size was chosen for
    error: float  # the worst that was found in the standard deviation of a local average
    is_whole: bool = False


def expand(points: Array, kernel: Kernel, tolerances: Sequence[float]) -> Expansion:
    """The expansion for the first of the tolerances that the limit on variables allows.

    `points` are in correlation lengths.
    """
    if len(points) > MOST_VARIABLES and _is_hopeless(points, kernel, tolerances[-1]):
        raise _too_rough()
    series = Series(points, kernel)

    def expansion_for(tolerance: float) -> Expansion:
        if series.size(tolerance) == len(points):  # nothing is to be saved
            return Expansion(whole(points, kernel), tolerance, 0.0, is_whole=True)
        matrix = series.reduced(tolerance)
        return Expansion(matrix, tolerance, error_of_averages(matrix, points, kernel))

    tolerance = next((t for t in tolerances if series.size(t) <= MOST_VARIABLES), None)
    if tolerance is None:
        raise _too_rough()
    expansion = expansion_for(tolerance)
    if expansion.error > tolerance and series.size(tolerance / 2) <= MOST_VARIABLES:
        return expansion_for(tolerance / 2)  # the sample fields were unlucky
    return expansion


def whole(points: Array, kernel: Kernel) -> Array:
    """The matrix of every mode."""
    covariance = kernel(cdist(points, points))
    return _standardised(covariance @ mode_weights(covariance)[0])


class Series:
    """The modes of a field, from nodes that each explain all but `close` of their neighbours.

    Attributes
    ----------
    left_out
        The share of the variance that the first 1, 2, ... modes leave.
    """

    def __init__(self, points: Array, kernel: Kernel, close: float = CLOSE) -> None:
        self._points, self._kernel = points, kernel
        self._nodes = nodes = points[_spread_out(points, kernel, close)]
        self._weights, has_ties = mode_weights(kernel(cdist(nodes, nodes)))
        # Pivoting settles a tie by rounding. It is kept where journals may hold what it gave.
        self._root = _symmetric_root if has_ties or close != CLOSE else _pivoted_root
        self._sort: Any = "quicksort" if self._root is _pivoted_root else "stable"
        self._rng = np.random.default_rng(0)  # a field is the same in every run, whatever the seed
        some = points[self._rng.permutation(len(points))[:1000]]
        variances = ((kernel(cdist(some, nodes)) @ self._weights) ** 2).mean(axis=0)
        self.left_out = 1 - np.cumsum(variances)

    def size(self, tolerance: float) -> int:
        """The number of variables that a tolerance takes."""
        return min(sum(_fewest(self.left_out, tolerance)), len(self._points))

    def reduced(self, tolerance: float) -> Array:
        """The modes that are kept, beside sample fields of the rest and of what the nodes miss."""
        points, kernel = self._points, self._kernel
        kept, samples = _fewest(self.left_out, tolerance)
        matrix = np.empty((len(points), kept + samples))
        signs = _signs(self._rng, self._weights.shape[1] - kept, samples)
        done = np.empty(0, dtype=int)
        for block in _blocks(points, np.arange(len(points))):
            gaps = KDTree(points[block]).query(points[done])[0]
            border = done[np.argsort(gaps, kind=self._sort)[:BORDER]]
            both, n = points[np.concatenate([border, block])], len(border)
            modes = kernel(cdist(both, self._nodes)) @ self._weights
            dropped = modes[:, kept:] @ signs
            covariance = kernel(cdist(both, both)) - modes @ modes.T
            missed = self._drawn_given(matrix[border, kept:] - dropped[:n], covariance)
            matrix[block] = np.hstack([modes[n:, :kept], dropped[n:] + missed])
            done = np.concatenate([done, block])
        return _standardised(matrix)

    def _drawn_given(self, known: Array, covariance: Array) -> Array:
        """Sample fields, a column each, carried on from a covariance's first points to the rest."""
        n, samples = known.shape
        nugget = (NUGGET * covariance.diagonal().max() + NEGLIGIBLE) * np.eye(n)
        gain = np.linalg.solve(covariance[:n, :n] + nugget, covariance[:n, n:]).T
        left = covariance[n:, n:] - gain @ covariance[:n, n:]
        root = self._root(left) if left.diagonal().max() >= NEGLIGIBLE else left[:, :0]
        return gain @ known + root @ _signs(self._rng, root.shape[1], samples)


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


def _standardised(matrix: Array) -> Array:
    """Scales the rows in place, so that each point has exactly its marginal distribution."""
    matrix /= np.sqrt(np.einsum("ij,ij->i", matrix, matrix))[:, None]
    return matrix


def _spread_out(points: Array, kernel: Kernel, close: float) -> list[int]:
    """The nodes: each is the point that is furthest from those before it."""
    chosen, gaps = [0], cdist(points[:1], points)[0]
    while len(chosen) < MOST_NODES and 1 - kernel(gaps.max()) ** 2 > close * (len(chosen) > 50):
        chosen.append(int(gaps.argmax()))
        np.minimum(gaps, cdist(points[chosen[-1:]], points)[0], out=gaps)
    return chosen


def mode_weights(covariance: Array, least: float = 0.0) -> tuple[Array, bool]:
    """What turns covariances with the nodes into modes, largest first; and whether there are ties.

    Rounding decides the eigenvectors of equal eigenvalues, as a square has, and the sign of one
    that begins with 0. Each eigenspace then gets the basis that follows from projecting fixed
    vectors on it, which is also the same wherever the series is cut. Modes with a variance under
    `least` are left out.
    """
    variances, vectors = np.linalg.eigh(covariance)
    largest = variances[-1]
    noise = largest * np.maximum(TIED * np.sqrt(np.abs(variances[1:] / largest)), 4e-15)
    spaces = np.split(np.arange(len(variances)), 1 + np.flatnonzero(np.diff(variances) > noise))
    spaces = [space for space in spaces if variances[space[0]] > max(ROUNDING * largest, least)]
    real = np.arange(len(variances)) >= len(variances) - sum(map(len, spaces))
    has_ties = len(spaces) < real.sum() or bool((np.abs(vectors[0, real]) < ROUNDING).any())
    vectors *= np.where(vectors[0] < 0, -1, 1)
    weights = vectors[:, real] / np.sqrt(variances[real])
    if has_ties:
        fixed = np.random.default_rng(0).standard_normal((max(map(len, spaces)), len(vectors)))
        for space in spaces:
            rotation, triangle = np.linalg.qr((fixed[: len(space)] @ vectors[:, space]).T)
            columns = space - spaces[0][0]
            weights[:, columns] = weights[:, columns] @ (rotation * np.sign(triangle.diagonal()))
    return np.ascontiguousarray(weights[:, ::-1]), has_ties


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


def _pivoted_root(covariance: Array) -> Array:
    """R with R R^T = covariance, which is singular."""
    factor, order, rank, _ = lapack.dpstrf(covariance, lower=True, tol=NEGLIGIBLE)
    return np.tril(factor)[np.argsort(order), :rank]


def _symmetric_root(covariance: Array) -> Array:
    """The same, as a smooth function of the covariance."""
    variances, vectors = np.linalg.eigh(covariance)
    return (vectors * (variances / np.sqrt(np.abs(variances) + NEGLIGIBLE))) @ vectors.T


def error_of_averages(matrix: Array, points: Array, kernel: Kernel) -> float:
    """The worst relative error in an average's standard deviation, over windows of all sizes."""
    return max(
        float(abs(np.linalg.norm(matrix[window].mean(axis=0)) / np.sqrt(variance) - 1))
        for window, variance in windows(points, kernel)
    )


def windows(points: Array, kernel: Kernel) -> Iterator[tuple[Array, float]]:
    """Groups of neighbouring points, each with the exact variance of its average."""
    rng = np.random.default_rng(0)
    counts = np.unique(np.geomspace(min(3, len(points)), len(points), 8).astype(int))
    for centre in rng.permutation(len(points))[:CENTRES]:
        nearest = np.argsort(cdist(points[[centre]], points)[0], kind="stable")
        for count in counts:
            window = rng.permutation(nearest[:count])[:MOST_AVERAGED]
            yield window, kernel(cdist(points[window], points[window])).mean()


def exponential(r: Array) -> Array:
    return np.exp(-r)


def gaussian(r: Array) -> Array:
    return np.exp(-(r**2) / 2)


def matern32(r: Array) -> Array:
    s = 3**0.5 * r
    return (1 + s) * np.exp(-s)


def matern52(r: Array) -> Array:
    s = 5**0.5 * r
    return (1 + s + s**2 / 3) * np.exp(-s)


KERNELS: dict[str, Kernel] = {k.__name__: k for k in (exponential, gaussian, matern32, matern52)}
