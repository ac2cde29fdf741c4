"""The check that a design point is a minimum of distance, and not merely stationary."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..arrays import Array, generic_direction, norm
from ..evaluation.limit_state import LimitState
from .tangent_plane import Curvatures, TangentPlane

MOST_DIRECTIONS = 8  # each costs a run
PROBE = 0.3  # in u: a shorter step would measure noise, and a longer one a region further off


def probe_for_saddle(
    g: LimitState, solution: TangentPlane
) -> tuple[Array | None, Curvatures | None]:
    """A step towards nearer failure, if the surface bends inside the sphere through the point; and
    the curvatures that were seen.

    A descent ends on a saddle only when a symmetry holds it there. So evaluations are spent only on
    directions that a symmetry may have hidden: variables without weight, variables of equal weight,
    and any direction at all if the search went straight.
    """
    beta, alpha, u = solution.beta, solution.point.alpha, solution.evaluated
    if abs(beta) < 0.5 or g.active.sum() < 2:
        return None, None
    basis = tangent_basis(alpha, _hidden(g, alpha, solution.iterates), MOST_DIRECTIONS)
    if not len(basis):
        return None, None
    hessian = second_derivatives(g, u, basis, PROBE, mixed=len(basis) <= 3, central=False)
    slope = norm(g.gradient(u))
    curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian, posinf=0, neginf=0) / slope)
    directions, noise = axes.T @ basis, 10 * g.noise / slope / PROBE**2
    seen = Curvatures(directions, np.where(np.abs(curvatures) > noise, curvatures, 0))
    inmost = np.argmin(beta * curvatures)
    if 1 + beta * curvatures[inmost] < -0.02 - abs(beta) * noise:
        return 0.3 * abs(beta) * directions[inmost], seen
    return None, seen


def _hidden(g: LimitState, alpha: Array, iterates: Sequence[Array]) -> Array:
    def along(*entries: tuple[int, float]) -> Array:
        direction = np.zeros(g.dim)
        for index, value in entries:
            direction[index] = value
        return direction

    weight = np.abs(alpha)
    order = [i for i in np.argsort(weight) if g.active[i]]
    unweighted = [i for i in order if weight[i] < 2e-3 * weight.max()]
    weighted = order[len(unweighted) :]
    if len(unweighted) > MOST_DIRECTIONS:  # too many to try singly
        directions = [along(*((i, 1.0) for i in unweighted[k::6])) for k in range(6)]
    else:
        directions = [along((i, 1.0)) for i in unweighted]
    # A search leaves the same error in every weight, however small that weight is
    for i, j in sorted(itertools.pairwise(weighted), key=lambda pair: np.ptp(weight[list(pair)])):
        if weight[j] - weight[i] < 1e-3 * weight.max() and len(directions) < MOST_DIRECTIONS:
            directions.append(along((i, np.sign(alpha[i])), (j, -np.sign(alpha[j]))))
    if all(norm(u - (u @ alpha) * alpha) < 0.01 for u in iterates):
        directions += [generic_direction(g.dim, k) * g.active for k in range(3)]
    return np.array(directions)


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
