"""Sequential quadratic programming, by SciPy's SLSQP."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from ..arrays import Array
from .search import Search, register_optimizer


class _Solved(Exception):
    """Carries the answer out of SLSQP, whose own stopping test would spend more evaluations."""


@register_optimizer("sqp")
def sqp(search: Search) -> Array:
    """SciPy's SLSQP, on the scaled problem."""

    def stopping(gradient: Callable[[Array], Array]) -> Callable[[Array], Array]:
        def wrapped(u: Array) -> Array:
            if search.solved(u):
                raise _Solved(u.copy())
            return np.ascontiguousarray(gradient(u))  # SLSQP misreads a strided array

        return wrapped

    try:
        return optimize.minimize(
            search.objective,
            search.u0,
            jac=stopping(search.objective_gradient),
            method="SLSQP",
            constraints={
                "type": "ineq",
                "fun": search.constraint,
                "jac": stopping(search.constraint_gradient),
            },
            options={"ftol": search.tol**2 * 1e-4, "maxiter": search.max_iter},
        ).x
    except _Solved as solved:
        return solved.args[0]
