"""The default optimizer: Newton steps, on an estimate of g's Hessian that outlives each search."""

import math

import numpy as np

from ..arrays import Array, norm
from ..errors import NotConverged
from .hlrf import advance, linear_step
from .search import Point, Search, register_optimizer

MOST_RANK = 40


class HessianEstimate:
    """The symmetric rank-one (SR1) estimate, held as `axes diag(values) axes^T`.

    SR1 allows the indefinite Hessians that limit states have. The low rank keeps the cost linear in
    the number of variables.
    """

    def __init__(self, dim: int) -> None:
        self.axes = np.empty((dim, 0))
        self.values = np.empty(0)
        self._last: Point | None = None

    @classmethod
    def of(cls, search: Search) -> "HessianEstimate":
        """The estimate that this search inherits from earlier levels, or a blank one."""
        if "curvature" not in search.memory:
            search.memory["curvature"] = cls(len(search.u0))
        return search.memory["curvature"]

    def times(self, vector: Array) -> Array:
        return self.axes @ (self.values * (self.axes.T @ vector))

    def learn(self, point: Point, gradient_noise: float = 0.0) -> None:
        """Take in the change of the gradient since the last point."""
        last, self._last = self._last, point
        if last is None:
            return
        step = point.u - last.u
        miss = point.gradient - last.gradient - self.times(step)
        overlap, size = float(miss @ step), norm(miss)
        if not size > 3 * gradient_noise + 1e-9 * point.slope or norm(step) < 1e-6:
            return
        if abs(overlap) > 0.1 * size * norm(step):
            self._add(miss[:, None] / size, np.array([[size / overlap * size]]))
        else:  # SR1 would blow up; Powell's symmetric update meets the same secant condition
            square = float(step @ step)
            core = np.array([[0, size], [size, -overlap / square]]) / square
            self._add(np.column_stack([miss / size, step]), core)

    def carry_over(self) -> None:
        """Keep the estimate for a similar function, whose gradients do not compare with these."""
        self._last = None

    def forget(self) -> None:
        self.axes, self.values = self.axes[:, :0], self.values[:0]

    def _add(self, vectors: Array, core: Array) -> None:
        basis = np.linalg.qr(np.hstack([self.axes, vectors]))[0]
        old, new = basis.T @ self.axes, basis.T @ vectors
        values, rotation = np.linalg.eigh((old * self.values) @ old.T + new @ core @ new.T)
        kept = np.argsort(-np.abs(values))[:MOST_RANK]
        self.axes, self.values = basis @ rotation[:, kept], values[kept]


@register_optimizer("quasi_newton")
def quasi_newton(search: Search) -> Array:
    """Newton steps, with an SR1 Hessian of g that is carried from level to level.

    The Hessian is that of g, not of the Lagrangian, so it holds for any level and either
    formulation.
    """
    hessian = HessianEstimate.of(search)
    point = search.at(search.u0)
    while True:
        hessian.learn(point, search.function.gradient_noise)
        step = newton_step(search, point, hessian)
        if search.solved(point.u):
            return point.u + step if norm(step) < 2 * search.tol else point.u
        try:
            point = advance(search, point, step, tries=3 if len(hessian.values) else 12)
        except NotConverged:
            if not len(hessian.values) or len(search.points) > search.max_iter:
                raise
            hessian.forget()
            point = advance(search, point, linear_step(search, point))


def newton_step(search: Search, point: Point, hessian: HessianEstimate) -> Array:
    """The Newton step on the optimality conditions, u + multiplier * gradient = 0."""
    linear = linear_step(search, point)
    if not len(hessian.values):
        return linear
    alpha = point.alpha
    along, forward = float(point.u @ alpha), float(linear @ alpha)
    if abs(forward) > 1:  # the multiplier is still a guess
        return linear
    multiplier = (along + forward) / point.slope
    # In the tangent plane, solve (I + multiplier H) sideways = -pull
    across = point.u - along * alpha
    pull = across + multiplier * forward * hessian.times(alpha)
    pull -= (pull @ alpha) * alpha
    axes = hessian.axes - np.outer(alpha, alpha @ hessian.axes)
    basis, triangle = np.linalg.qr(axes)
    bends, rotation = np.linalg.eigh((triangle * (multiplier * hessian.values)) @ triangle.T)
    basis = basis @ rotation
    stiffness = np.maximum(1 + bends, 0.1 if norm(across) > 0.1 else 0.02)  # stay a descent step
    sideways = -pull - basis @ ((1 / stiffness - 1) * (basis.T @ pull))
    sideways *= min(1.0, max(1.0, norm(across)) / max(norm(sideways), 1e-300))
    if search.level is None:
        aside = across + sideways
        ahead = math.sqrt(max(search.radius**2 - float(aside @ aside), search.radius**2 / 4))
        target = aside + search.side * ahead * alpha
        return target * (abs(search.radius) / norm(target)) - point.u
    step = sideways + forward * alpha
    bend = float(step @ hessian.times(step)) / (2 * point.slope)
    return step + bend * alpha if abs(bend) < 0.5 * norm(step) else step
