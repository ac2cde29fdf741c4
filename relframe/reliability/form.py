"""The first-order reliability method."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from ..abilities import BETAS, CUT_SETS, EVIDENCE, VERIFY, takes
from ..checks import Count, Fraction
from ..design_point.first_order import FirstOrder
from ..design_point.options import MAX_ITER, TOL, SearchOptions, Start, no_effect
from ..estimate import Estimate, SweptConstant, Target, over_constant, register_method
from ..evaluation.limit_state import LimitState
from ..optimizers.search import Optimizer


@register_method("form")
@takes(BETAS, VERIFY, EVIDENCE, CUT_SETS)
def form(
    g: LimitState,
    targets: Sequence[Target],
    *,
    optimizer: str | Optimizer = "quasi_newton",
    u0: ArrayLike | None = None,
    start: Start = "warm",
    tol: Fraction = TOL,
    max_iter: Count = MAX_ITER,
    max_design_points: Count = 1,
    shortcuts: bool | None = None,
) -> list[Estimate]:
    """Find the most probable point of failure, and take pf = Phi(-beta) from its distance.

    Parameters
    ----------
    optimizer
        A name or a function.
    u0
        The starting point in u-space. By default the origin.
    start
        "warm" starts each level from the others' answers; "cold" starts each from `u0`.
    tol
        How near the search must come to the design point, in standard deviations. The error in
        beta is about its square. In a series of many responses, pf is within about 20 `tol`.
    max_iter
        The most gradients that one search may take.
    max_design_points
        Above 1, looks for further design points and joins their probabilities.
    shortcuts
        In a warm sweep, interpolates wherever one evaluation confirms the result. By default on
        for `quasi_newton` only, so that any other optimizer runs at every level.
    """
    options = SearchOptions.read(
        g, optimizer, u0, start, tol, max_iter, max_design_points, shortcuts
    )
    estimates = FirstOrder(options).run(g, targets)
    if shortcuts and (len(targets) == 1 or start == "cold"):
        for estimate in estimates:
            estimate.cautions += no_effect(["shortcuts"], "it serves only a warm sweep")
    return estimates


@over_constant(form)
def _form_over_constant(family: SweptConstant, target: Target, **given: Any) -> list[Estimate]:
    g = family.limit_states[0]
    options = SearchOptions.read(g, shortcuts=given.pop("shortcuts", None), **given)
    return FirstOrder(options).run_over(family, target)
