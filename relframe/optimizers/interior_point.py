"""A nonlinear interior-point method, by SciPy's trust-constr."""

import numpy as np
from scipy import optimize

from ..arrays import Array
from .quasi_newton import HessianEstimate
from .search import Search, register_optimizer


@register_optimizer("interior_point")
def interior_point(search: Search) -> Array:
    """A barrier method with a trust region. The sphere's Hessian is exact, and that of g is SR1."""
    hessian, identity = HessianEstimate.of(search), np.eye(len(search.u0))
    scale = search.side * search.weight / search.at(search.u0).slope
    ria = search.beta is None

    def hessian_of_g(u: Array) -> Array:
        hessian.learn(search.at(u), search.function.gradient_noise)
        return scale * (hessian.axes * hessian.values) @ hessian.axes.T

    def stop_when_solved(intermediate_result: optimize.OptimizeResult) -> None:
        if search.solved(intermediate_result.x):
            raise StopIteration

    constraint = optimize.NonlinearConstraint(
        search.constraint,
        0,
        np.inf,
        jac=lambda u: search.constraint_gradient(u)[None],
        hess=lambda u, multiplier: -multiplier[0] * (hessian_of_g(u) if ria else identity),
    )
    return optimize.minimize(
        search.objective,
        search.u0,
        jac=search.objective_gradient,
        hess=lambda u: identity if ria else hessian_of_g(u),
        method="trust-constr",
        constraints=constraint,
        callback=stop_when_solved,
        options={
            "gtol": 0,
            "xtol": search.tol**2,
            "barrier_tol": search.tol**2,
            "initial_barrier_parameter": 0.01,
            "maxiter": 5 * search.max_iter,
        },
    ).x
