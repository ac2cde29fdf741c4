"""The second-order reliability method."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..abilities import CUT_SETS, EVIDENCE, VERIFY, takes
from ..arrays import Array
from ..checks import Count, Fraction
from ..design_point.first_order import FirstOrder
from ..design_point.options import MAX_ITER, TOL, SearchOptions, Start
from ..design_point.saddle import second_derivatives, tangent_basis
from ..design_point.tangent_plane import TangentPlane
from ..errors import InputError, NotConverged
from ..estimate import Estimate, SweptConstant, Target, over_constant, register_method
from ..evaluation.limit_state import LimitState
from ..optimizers.search import Optimizer

Formula = Literal["breitung", "hohenbichler", "tvedt"]
MOST_VARIABLES = 200  # the curvatures cost the square of this in evaluations
BLEND = 0.5  # the beta below which both sides' formulas count; less would put a kink in a sweep
AGREEMENT = 0.25  # the share of pf by which the formulas may differ without a warning
_REMEDY = 'Check it with verify=True, or use method="auto".'


@register_method("sorm")
@takes(VERIFY, EVIDENCE, CUT_SETS)
def sorm(
    g: LimitState,
    targets: Sequence[Target],
    *,
    formula: Formula = "tvedt",
    optimizer: str | Optimizer = "quasi_newton",
    u0: ArrayLike | None = None,
    start: Start = "warm",
    tol: Fraction = TOL,
    max_iter: Count = MAX_ITER,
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
    _check(g)
    options = SearchOptions.read(g, optimizer, u0, start, tol, max_iter, max_design_points)
    correction = _SecondOrder(formula)
    return correction.describe(FirstOrder(options, correction).run(g, targets))


@over_constant(sorm)
def _sorm_over_constant(
    family: SweptConstant, target: Target, formula: Formula = "tvedt", **given: Any
) -> list[Estimate]:
    _check(family.limit_states[0])
    options = SearchOptions.read(family.limit_states[0], **given)
    correction = _SecondOrder(formula)
    return correction.describe(FirstOrder(options, correction).run_over(family, target))


def _check(g: LimitState) -> None:
    if g.active.sum() > MOST_VARIABLES:
        raise InputError(f'sorm takes at most {MOST_VARIABLES} variables. Use "importance".')


class _SecondOrder:
    """The correction to a tangent plane's beta by one of the formulas."""

    def __init__(self, formula: Formula) -> None:
        self._formula = formula

    def __call__(self, g: LimitState, solution: TangentPlane) -> tuple[float, list[str]]:
        beta, kappa = solution.beta, curvatures(g, solution)
        rare = 1 if beta >= 0 else -1
        betas = generalised_betas(beta, kappa, rare)
        chosen = betas[self._formula]
        if math.isnan(chosen):
            raise NotConverged(
                f"The {self._formula} formula does not hold here: the limit state curves too "
                f"sharply for beta = {beta:.3g}. {_REMEDY}"
            )
        log_chances = special.log_ndtr(-rare * np.array([chosen, *betas.values()]))
        agree = np.abs(log_chances - log_chances[0]).max() <= math.log(1 + AGREEMENT)
        caution = (
            f"The three second-order formulas disagree by more than {100 * AGREEMENT:g} %. "
            f"{_REMEDY}"
        )
        # The formulas for the two sides differ, so near beta = 0 one gives way to the other
        if abs(beta) < BLEND:
            other = generalised_betas(beta, kappa, -rare)[self._formula]
            chosen += np.nan_to_num(other - chosen) * (1 - abs(beta) / BLEND) / 2
        return chosen - beta, [] if agree else [caution]

    def describe(self, estimates: list[Estimate]) -> list[Estimate]:
        for estimate in estimates:
            if estimate.converged:
                estimate.message = (
                    f"Converged. The answer is second-order, by {self._formula.title()}'s formula."
                )
        return estimates


def curvatures(g: LimitState, solution: TangentPlane) -> Array:
    """The principal curvatures, positive where the surface bends so as to narrow the failures.

    Where several responses meet, they are those along the edge that they have in common.
    """
    normals = np.array([solution.point.alpha, *solution.other_normals])
    basis = tangent_basis(normals, np.eye(g.dim)[g.active])
    if not len(basis):
        return np.empty(0)
    step = min(max(0.05, 3 * solution.beta_noise**0.25), 1.0)
    hessian = second_derivatives(g, solution.evaluated, basis, step, mixed=True, central=True)
    if not np.isfinite(hessian).all():
        raise NotConverged(f"The model is invalid close to the design point. {_REMEDY}")
    return np.linalg.eigvalsh(hessian) / solution.slope


def generalised_betas(beta: float, kappa: Array, side: int) -> dict[str, float]:
    """Each formula's beta if it is applied to failure (`side` 1) or to safety; NaN if singular."""
    betas = {}
    for formula, factor in probability_factors(side * beta, side * kappa).items():
        log_chance = special.log_ndtr(-side * beta) + math.log(factor) if factor > 0 else math.nan
        betas[formula] = -side * float(special.ndtri_exp(log_chance))
    return betas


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
