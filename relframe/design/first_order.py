"""The first-order design methods: SORA, and nested PMA and RIA."""

from typing import Any, Literal

from ..checks import Fraction
from ..optimizers.search import OPTIMIZERS, Optimizer
from .anchors import Anchors
from .outer import Outer
from .task import DesignTask, Optimum, register_design_method


@register_design_method("sora")
def sora(
    task: DesignTask, *, optimizer: str | Optimizer = "quasi_newton", tol: Fraction = 1e-3
) -> Optimum:
    """Cycles of PMA, and of a deterministic optimization with the design points held fixed.

    Parameters
    ----------
    optimizer
        Searches for the design points.
    tol
        How far a beta may fall short of its target.
    """
    return _solve(task, "sora", optimizer, tol)


@register_design_method("pma")
def nested_pma(
    task: DesignTask, *, optimizer: str | Optimizer = "quasi_newton", tol: Fraction = 1e-3
) -> Optimum:
    """At every trial design, find each constraint's value at its target beta.

    Parameters
    ----------
    optimizer, tol
        As for `sora`.
    """
    return _solve(task, "pma", optimizer, tol)


@register_design_method("ria")
def nested_ria(
    task: DesignTask, *, optimizer: str | Optimizer = "quasi_newton", tol: Fraction = 1e-3
) -> Optimum:
    """At every trial design, find each constraint's beta.

    Parameters
    ----------
    optimizer, tol
        As for `sora`.
    """
    return _solve(task, "ria", optimizer, tol)


def _solve(
    task: DesignTask, mode: Literal["sora", "pma", "ria"], optimizer: Any, tol: float
) -> Optimum:
    limits = Anchors(task, mode, OPTIMIZERS.resolve(optimizer)[1], tol)
    outer = Outer(task, limits, tol, accept=limits.holds_for_all)
    s = outer.solve(task.space.start)
    return Optimum(
        s=s,
        betas=limits.betas,
        message="Converged. The reliabilities are first-order.",
        cautions=limits.cautions(),
        density=limits.density(),
    )
