"""First-order design: SORA, and PMA or RIA nested in the optimization."""

from typing import Any

import numpy as np

from ...abilities import SYSTEM_BETA, takes
from ...arrays import Array
from ...checks import Fraction
from ...errors import NotConverged, first_few
from ...estimate import Target
from ...model.transform import Transform
from ...optimizers.search import OPTIMIZERS, Optimizer
from ..cycles import UNSETTLED, Cycles
from ..planes.constraints import FAR, LinearisedConstraints
from ..planes.mode import Mode, Plane
from ..planes.mode_runs import ModeSearch, Policy
from ..planes.tracker import ModeTracker
from ..task import DesignTask, Infeasible, Optimum, register_design_method

# The inactive modes that are nearest to their targets are searched for the report, in about this
# many runs. The others keep their planes' estimate, so that runs do not grow with the responses.
RUNS_FOR_THE_REPORT = 300


@register_design_method("sora")
@takes(SYSTEM_BETA)
def sora(
    task: DesignTask, *, optimizer: str | Optimizer = "quasi_newton", tol: Fraction = 1e-3
) -> Optimum:
    """Cycles of a deterministic optimization with the design points held fixed, and of PMA.

    PMA takes one step a cycle, and a whole search only at the end or where steps do not converge.

    Parameters
    ----------
    optimizer
        Searches for the design points.
    tol
        How far a beta may fall short of its target.
    """
    return first_order_optimum(task, "at the end", optimizer, tol)


@register_design_method("pma")
@takes(SYSTEM_BETA)
def nested_pma(
    task: DesignTask, *, optimizer: str | Optimizer = "quasi_newton", tol: Fraction = 1e-3
) -> Optimum:
    """Wherever the design needs new gradients, find each constraint's value at its target beta.

    Parameters
    ----------
    optimizer, tol
        As for `sora`.
    """
    return first_order_optimum(task, "pma", optimizer, tol)


@register_design_method("ria")
@takes(SYSTEM_BETA)
def nested_ria(
    task: DesignTask, *, optimizer: str | Optimizer = "quasi_newton", tol: Fraction = 1e-3
) -> Optimum:
    """Wherever the design needs new gradients, find each constraint's beta.

    Parameters
    ----------
    optimizer, tol
        As for `sora`.
    """
    return first_order_optimum(task, "ria", optimizer, tol)


def first_order_optimum(task: DesignTask, policy: Policy, optimizer: Any, tol: float) -> Optimum:
    modes = ModeTracker(task, ModeSearch(task, OPTIMIZERS.resolve(optimizer)[1], policy, tol))
    constraints = LinearisedConstraints(task, modes, tol / 4)  # the rest is for the design points
    try:
        s = Cycles(task, constraints).solve(task.space.start)
    except Infeasible:
        if modes.may_have_strayed():
            raise NotConverged(UNSETTLED) from None
        raise
    if lost := [mode for mode in modes.all if mode.found is False and mode.excess < 0.1]:
        raise NotConverged(
            f'No design point was found for {_names(task, lost)}. Use method="auto".'
        )

    def betas(transform: Transform) -> Array:
        final = _at_design_points(modes, transform)
        joined = [
            own.with_modes([final[m] for m in own.modes]) for own in constraints.joined_modes()
        ]
        return constraints.betas_of(joined, transform)

    return Optimum(
        s=s,
        betas=betas,
        message="Converged. The reliabilities are first-order.",
        cautions=_several_design_points(task, modes),
        density=constraints.density(),
    )


def _at_design_points(modes: ModeTracker, transform: Transform) -> dict[Mode, Mode]:
    """Each mode as it is under `transform`, with its design point on the limit state."""
    final = {mode: mode.under(transform, modes.transform) for mode in modes.all}
    unsure = [
        moved
        for mode, moved in final.items()
        if not mode.plane.is_flat and moved.excess < FAR
        if abs(moved.beta - moved.plane.radius) > 0.02 or not modes.is_fresh(mode)
    ]
    most = RUNS_FOR_THE_REPORT // (3 * (transform.dim + 2))
    for mode in sorted(unsure, key=lambda mode: mode.excess)[:most]:
        start = mode.beta * mode.plane.alpha
        if found := modes.searches.find(mode, transform, Target(level=0.0), start, tol=0.03):
            u, alpha = found.point.u, found.point.alpha
            mode.plane = Plane(u, alpha, found.beta, mode.plane.gradient, found.slope)
            mode.value = 0.0
    return final


def _several_design_points(task: DesignTask, modes: ModeTracker) -> list[str]:
    near = [mode for mode in modes.all if mode.excess < 0.05 and not mode.plane.is_flat]
    counts = np.bincount([mode.column for mode in near], minlength=1)
    if not (several := [mode for mode in near if counts[mode.column] > 1]):
        return []
    return [
        f"There are several design points for {_names(task, several)}. Those that were found are "
        'counted, but there may be more. Use method="auto".'
    ]


def _names(task: DesignTask, modes: list[Mode]) -> str:
    return first_few(list(dict.fromkeys(task.evaluator.responses[mode.column] for mode in modes)))
