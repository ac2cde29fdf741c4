"""The curvature of the limit-state surface across a design point."""

import itertools

import numpy as np
from scipy import linalg

from ....arrays import Array, norm
from ....evaluation.limit_state import LimitState


def tangent_basis(normals: Array, candidates: Array, most: int | None = None) -> Array:
    """Orthonormal rows across one or more normals, drawn in order from those of `candidates`."""
    basis = normals[None] if normals.ndim == 1 else linalg.orth(normals.T, rcond=1e-3).T
    rank = len(basis)
    for candidate in candidates:
        rest = candidate - (basis @ candidate) @ basis
        if norm(rest) > 1e-3 * norm(candidate):
            basis = np.vstack([basis, rest / norm(rest)])
            if len(basis) - rank == most:
                break
    return basis[rank:]


def second_derivatives(
    g: LimitState, u: Array, basis: Array, step: float, *, mixed: bool, central: bool
) -> Array:
    """The Hessian of g at u over the rows of `basis`, in one batch.

    Without `central` it takes half the points, by relying on g being stationary along the basis.
    Without `mixed` only the diagonal is found.
    """
    size = len(basis)
    pairs = list(itertools.combinations(range(size), 2)) if mixed else []
    offsets = step * np.vstack([basis, *((basis[i] + basis[j]) / 2**0.5 for i, j in pairs)])
    values = g(np.vstack([u, u + offsets, *([u - offsets] if central else [])]))
    with np.errstate(invalid="ignore"):
        along = 2 * (values[1:] - values[0]).reshape(-1, len(offsets)).mean(axis=0) / step**2
        hessian = np.diag(along[:size])
        for (i, j), value in zip(pairs, along[size:], strict=True):
            hessian[i, j] = hessian[j, i] = value - (along[i] + along[j]) / 2
    return hessian
