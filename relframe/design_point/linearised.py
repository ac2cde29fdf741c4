"""Design points that cost no runs: of planes, and of other approximations to the limit state."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from scipy import optimize

from ..arrays import Array
from ..errors import NotConverged
from ..model.transform import Transform
from ..optimizers.hlrf import linear_step
from ..optimizers.quasi_newton import quasi_newton
from ..optimizers.search import Optimizer, Point, Search

Space = Literal["x", "u"]


class Linearised:
    """g to first order in the physical variables x, or in u, as a function of u."""

    noise = gradient_noise = 0.0

    def __init__(self, transform: Transform, point: Point, space: Space) -> None:
        self._transform = transform
        self._point = point
        self._in_x = space == "x"
        self._slopes = transform.gradient_to_x(point.u, point.gradient) if self._in_x else None
        self._base = self._coordinates(point.u)

    def __call__(self, u: Array) -> Any:
        """At one point, or at each row of a batch."""
        slopes = self._point.gradient if self._slopes is None else self._slopes
        return self._point.value + (self._coordinates(u) - self._base) @ slopes

    def gradient(self, u: Array) -> Array:
        if self._slopes is None:
            return self._point.gradient
        return self._transform.gradient_to_u(u, self._slopes)

    def design_point(self, search: Search, optimizer: Optimizer) -> Array | None:
        """This model's answer to the search, or None if it has none."""
        point = self._point
        start = point.u if point.u.any() else linear_step(search, point)
        side = search.side
        if search.level is not None:
            side = 1.0 if self(0 * start) >= search.level else -1.0
        inner = dataclasses.replace(
            search, function=self, u0=start, side=side, tol=search.tol / 10, max_iter=200
        )
        inner.memory, inner.points, inner.values = {}, {}, {}
        found = approximate_design_point(inner, optimizer)
        inner.tol = search.tol
        return found if found is not None and inner.solved(found) else None

    def _coordinates(self, u: Array) -> Array:
        return self._transform.to_x(u)[..., self._transform.columns] if self._in_x else u


def nearest_within(alpha: Array, beta: Array) -> tuple[Array | None, Array]:
    """The nearest point with alpha . u >= beta, if there is one, and which planes hold it there.

    This is Lawson and Hanson's least-distance programming.
    """
    matrix = np.vstack([alpha.T, beta])
    multipliers = optimize.nnls(matrix, np.append(np.zeros(alpha.shape[1]), 1.0))[0]
    remainder = 1 - beta @ multipliers
    return (multipliers @ alpha / remainder if remainder > 1e-9 else None), multipliers > 0


def approximate_design_point(search: Search, optimizer: Optimizer = quasi_newton) -> Array | None:
    """The answer to a search on a cheap function, or None if the optimizer finds none."""
    try:
        return optimizer(search) if search.at(search.u0).slope > 0 else None
    except NotConverged:
        return None


def nearest_where(
    depths: Callable[[Array], Array],
    gradients: Callable[[Array], Array],
    start: Array,
    ftol: float,
    max_iter: int,
) -> optimize.OptimizeResult:
    """SLSQP's search for the nearest point to the origin at which all `depths` are at least 0."""
    return optimize.minimize(
        lambda u: u @ u / 2,
        start,
        jac=lambda u: u.copy(),
        method="SLSQP",
        constraints={"type": "ineq", "fun": depths, "jac": gradients},
        options={"ftol": ftol, "maxiter": max_iter},
    )
