"""What SORA, PMA and RIA share: the optimum on tangent planes, and its first-order betas."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import NotConverged
from ...model.transform import Transform
from ...optimizers.search import OPTIMIZERS
from ...reliability.estimate import Target
from ...reliability.verdict import some
from ..optimization.cycles import UNSETTLED, Cycles
from ..task import DesignTask, Infeasible, Optimum
from .constraints import FAR, LinearisedConstraints
from .modes.mode import Mode, Plane
from .updating.searches import ModeSearch, Policy
from .updating.tracker import ModeTracker

# The inactive modes that are nearest to their targets are searched for the report, in about this
# many runs. The others keep their planes' estimate, so that runs do not grow with the responses.
RUNS_FOR_THE_REPORT = 300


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
    return some(list(dict.fromkeys(task.evaluator.responses[mode.column] for mode in modes)))
