"""The default optimizer: Newton steps on a quadratic model of g that outlives each search."""

import math

import numpy as np

from ..arrays import Array, norm
from ..errors import NotConverged
from .hessian import HessianEstimate
from .line_search import advance, linear_step
from .search import Point, Search, register_optimizer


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
