"""The design point of a parallel system: the nearest point at which all responses fail."""

import numpy as np
from scipy import optimize

from ...arrays import Array, norm
from ...errors import NotConverged
from ..estimate import Located
from .design_point_search import DesignPointSearch


def joint_design_point(
    finder: DesignPointSearch, level: float, side: float
) -> tuple[Located, Array, Array]:
    """The point, and each response's tangent plane there as rows of alpha and their betas.

    With `side` -1 the roles of safe and failed are swapped, which serves a series system whose
    median point fails.
    """
    g, u = finder.g.minus(level), finder.origin
    scale = np.linalg.norm(g.component_gradients(u), axis=1)
    if not np.all(scale > 0):
        raise NotConverged('A response has no gradient at the median point. Use method="subset".')

    def depth(v: Array) -> Array:
        return np.nan_to_num(-side * g.components(v[None])[0] / scale, nan=-1e3)

    def depth_gradient(v: Array) -> Array:
        finder.iterates.append(v.copy())
        return np.nan_to_num(-side * g.component_gradients(v) / scale[:, None]).copy(order="C")

    u = optimize.minimize(
        lambda v: v @ v / 2,
        u,
        jac=lambda v: v.copy(),
        method="SLSQP",
        constraints={"type": "ineq", "fun": depth, "jac": depth_gradient},
        options={"ftol": finder.tol**2 / 10, "maxiter": finder.max_iter},
    ).x
    gradients = depth_gradient(u)
    slopes = np.maximum(np.linalg.norm(gradients, axis=1), 1e-300)
    alpha, inside = gradients / slopes[:, None], depth(u) / slopes
    slack = 10 * finder.tol + 3 * g.noise / scale.min()
    active = np.abs(inside) < slack
    residual = optimize.nnls(alpha[active].T, u)[1] if active.any() else norm(u)
    if inside.min() < -slack or residual > slack * (1 + norm(u)):
        raise NotConverged(
            "No failure region found in which all responses fail together. If you expect one, use "
            'method="subset".'
        )
    return Located(u, side * u / max(norm(u), 1e-300)), alpha, alpha @ u - inside
