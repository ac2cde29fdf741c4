"""A fit to what the planes miss, so that a curved limit state takes few runs to check."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import distance

from ....arrays import Array

Terms = Callable[[Array], Array]  # from rows of u, less the runs' centre, to a column for each term

RIDGE = 0.02  # the runs lie on a surface, across which they say next to nothing
RUNS_FOR_A_TERM = 1.5
MOST_BUMPS = 24  # more would make the sample of the planes slow
WORTHWHILE = 0.6  # the share of the scatter that a fit may leave, since new runs must then check it


@dataclass(frozen=True)
class ResidualFit:
    """A function of u, held within `limits`, since far from the runs it means little."""

    centre: Array
    basis: Terms
    coefficients: Array
    limits: tuple[float, float]

    @classmethod
    def fitted(cls, u: Array, errors: Array, scatter: float) -> "ResidualFit | None":
        """The best by leave-one-out error, if that is well below the present `scatter`."""
        best, least, centre = None, WORTHWHILE * scatter, u.mean(axis=0)
        limits = 2 * errors.min() - np.median(errors), 2 * errors.max() - np.median(errors)
        for basis in _bases(u - centre):
            terms = basis(u - centre)
            solver = np.linalg.solve(terms.T @ terms + RIDGE * np.eye(terms.shape[1]), terms.T)
            coefficients, leverage = solver @ errors, (terms * solver.T).sum(axis=1)
            left = np.sqrt(np.mean(((errors - terms @ coefficients) / (1 - leverage)) ** 2))
            if left < least:
                best, least = cls(centre, basis, coefficients, limits), left
        return best

    def __call__(self, u: Array) -> Array:
        pieces = np.array_split(u - self.centre, 1 + len(u) * len(self.coefficients) // 5_000_000)
        values = [self.basis(piece) @ self.coefficients for piece in pieces]
        return np.concatenate(values).clip(*self.limits)


def _bases(runs: Array) -> Iterator[Terms]:
    """Those that so many runs can pay for."""
    most, dim = len(runs) / RUNS_FOR_A_TERM, runs.shape[1]
    sites = runs[:: -(-len(runs) // MOST_BUMPS)]

    def with_bumps(v: Array) -> Array:
        bumps = np.exp(-distance.cdist(v, sites, "sqeuclidean") / dim)
        return np.column_stack([_radial(v), 3 * bumps])

    yield _radial
    if 2 * dim + 1 < most:
        yield from (_squares, with_bumps)
    if (dim + 1) * (dim + 2) / 2 < most:
        yield _quadratic


def _radial(v: Array) -> Array:
    return np.column_stack([np.ones(len(v)), (v**2).sum(axis=1)])


def _squares(v: Array) -> Array:
    return np.column_stack([np.ones(len(v)), v, v**2])


def _quadratic(v: Array) -> Array:
    rows, columns = np.triu_indices(v.shape[1])
    return np.column_stack([np.ones(len(v)), v, v[:, rows] * v[:, columns]])
