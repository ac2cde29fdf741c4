"""A quadratic fit to what the planes miss, so that a curved limit state takes few runs to check."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...arrays import Array

Terms = Literal["distance", "squares", "all"]

RIDGE = 0.02  # the runs lie on a surface, across which they say next to nothing
RUNS_FOR_A_TERM = 1.5
WORTHWHILE = 0.6  # the share of the scatter that a fit may leave, since new runs must then check it


@dataclass(frozen=True)
class Curvature:
    """A quadratic function of u, held within `limits`, since far from the runs it means little."""

    centre: Array
    terms: Terms
    coefficients: Array
    limits: tuple[float, float]

    @classmethod
    def fitted(cls, u: Array, errors: Array, scatter: float) -> "Curvature | None":
        """The best by leave-one-out error, if that is well below the present `scatter`."""
        best, least, centre = None, WORTHWHILE * scatter, u.mean(axis=0)
        limits, dim = (errors.min() - np.ptp(errors), errors.max() + np.ptp(errors)), u.shape[1]
        counts: dict[Terms, int] = {"distance": 2, "squares": 2 * dim + 1}
        counts["all"] = (dim + 1) * (dim + 2) // 2
        for terms in (terms for terms, count in counts.items() if RUNS_FOR_A_TERM * count < len(u)):
            basis = _basis(u - centre, terms)
            solver = np.linalg.solve(basis.T @ basis + RIDGE * np.eye(counts[terms]), basis.T)
            coefficients, leverage = solver @ errors, (basis * solver.T).sum(axis=1)
            left = np.sqrt(np.mean(((errors - basis @ coefficients) / (1 - leverage)) ** 2))
            if left < least:
                best, least = cls(centre, terms, coefficients, limits), left
        return best

    def __call__(self, u: Array) -> Array:
        pieces = np.array_split(u - self.centre, 1 + len(u) * len(self.coefficients) // 5_000_000)
        values = [_basis(piece, self.terms) @ self.coefficients for piece in pieces]
        return np.concatenate(values).clip(*self.limits)


def _basis(v: Array, terms: Terms) -> Array:
    ones = np.ones(len(v))
    if terms == "distance":
        return np.column_stack([ones, (v**2).sum(axis=1)])
    if terms == "squares":
        return np.column_stack([ones, v, v**2])
    rows, columns = np.triu_indices(v.shape[1])
    return np.column_stack([ones, v, v[:, rows] * v[:, columns]])
