"""The second-order reliability method."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..arrays import Array
from ..checks import Count, Fraction
from ..errors import InputError, NotConverged
from ..evaluation.limit_state import LimitState
from ..optimizers.search import OPTIMIZERS, Optimizer
from .estimate import Estimate, Target, register_method
from .local.design_point_search import Solution
from .local.first_order import FirstOrder, Start
from .local.tangent import second_derivatives, tangent_basis

Formula = Literal["breitung", "hohenbichler", "tvedt"]
MOST_VARIABLES = 200  # the curvatures cost the square of this in evaluations
_REMEDY = 'Use method="importance" or "active_kriging".'


@register_method("sorm")
def sorm(
    g: LimitState,
    targets: Sequence[Target],
    *,
    formula: Formula = "tvedt",
    optimizer: str | Optimizer = "quasi_newton",
    u0: ArrayLike | None = None,
    start: Start = "warm",
    tol: Fraction = 1e-3,
    max_iter: Count = 100,
    max_design_points: Count = 1,
) -> list[Estimate]:
    """Correct FORM for the curvatures of the limit state at the design point.

    It refuses where the formula does not hold, and warns where the three formulas disagree.

    Parameters
    ----------
    formula
        Which of the three approximations gives pf.
    optimizer, u0, start, tol, max_iter, max_design_points
        As for `form`.
    """
    if targets[0].level is None:
        raise InputError('sorm needs levels, not betas. For betas use "form" or "active_kriging".')
    if g.active.sum() > MOST_VARIABLES:
        raise InputError(f'sorm takes at most {MOST_VARIABLES} variables. Use "importance".')
    doubts: dict[bytes, str] = {}

    def correction(response: LimitState, solution: Solution) -> float:
        factors = probability_factors(abs(solution.beta), curvatures(response, solution))
        chosen = factors[formula]
        if not 0 < chosen * special.ndtr(-abs(solution.beta)) < 1:
            raise NotConverged(
                f"The {formula} formula does not hold here: the limit state curves too sharply "
                f"for beta = {solution.beta:.3g}. {_REMEDY}"
            )
        spread = max(abs(math.log(f / chosen)) if f > 0 else math.inf for f in factors.values())
        if spread > math.log(1.25):
            doubts[solution.point.u.tobytes()] = (
                f"The three second-order formulas disagree by more than 25 %. {_REMEDY}"
            )
        return chosen

    search = OPTIMIZERS.resolve(optimizer)[1]
    analysis = FirstOrder(search, u0, start, tol, max_iter, max_design_points, False, correction)
    estimates = analysis.run(g, targets)
    for estimate in estimates:
        if estimate.converged:
            estimate.message = (
                f"Converged. The answer is second-order, by {formula.title()}'s formula."
            )
            keys = (point.u.tobytes() for point in estimate.design_points)
            estimate.cautions += list({doubts[key] for key in keys if key in doubts})
    return estimates


def curvatures(g: LimitState, solution: Solution) -> Array:
    """The principal curvatures, positive where the surface bends away from the origin."""
    basis = tangent_basis(solution.point.alpha, np.eye(g.dim)[g.active])
    if not len(basis):
        return np.empty(0)
    step = min(max(0.05, 3 * solution.blur**0.25), 1.0)
    hessian = second_derivatives(g, solution.evaluated, basis, step, mixed=True, central=True)
    if not np.isfinite(hessian).all():
        raise NotConverged(f"The model is invalid close to the design point. {_REMEDY}")
    return np.linalg.eigvalsh(hessian) * math.copysign(1, solution.beta + 0.0) / solution.slope


def probability_factors(beta: float, kappa: Array) -> dict[str, float]:
    """Each formula's pf over Phi(-beta), or NaN where the formula is singular."""

    def product(radius: complex) -> float:
        terms = 1 + radius * kappa
        return float(np.prod(terms**-0.5).real) if np.all(np.real(terms) > 0.02) else math.nan

    hazard = math.exp(-(beta**2) / 2 - special.log_ndtr(-beta)) / math.sqrt(2 * math.pi)
    first = product(beta)
    rest = first - product(beta + 1) + (beta + 1) * (first - product(beta + 1j))
    return {
        "breitung": first,
        "hohenbichler": product(hazard),
        "tvedt": first + (beta - hazard) * rest,
    }
