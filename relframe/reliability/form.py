"""The first-order reliability method."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from ..checks import Count, Fraction
from ..evaluation.limit_state import LimitState
from ..optimizers.quasi_newton import quasi_newton
from ..optimizers.search import OPTIMIZERS, Optimizer
from .estimate import Estimate, Target, register_method
from .local.first_order import FirstOrder, Start


@register_method("form")
def form(
    g: LimitState,
    targets: Sequence[Target],
    *,
    optimizer: str | Optimizer = "quasi_newton",
    u0: ArrayLike | None = None,
    start: Start = "warm",
    tol: Fraction = 1e-3,
    max_iter: Count = 100,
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
        beta is about its square.
    max_iter
        The most gradients that one search may take.
    max_design_points
        Above 1, looks for further design points and joins their probabilities.
    shortcuts
        In a warm sweep, interpolates between levels wherever one evaluation confirms the result.
        By default on for `quasi_newton` only, so that any other optimizer runs at every level.
    """
    search = OPTIMIZERS.resolve(optimizer)[1]
    shortcuts = search is quasi_newton if shortcuts is None else shortcuts
    return FirstOrder(search, u0, start, tol, max_iter, max_design_points, shortcuts).run(
        g, targets
    )
