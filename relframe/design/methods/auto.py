"""Design to the true pf, without choosing a method."""

import numpy as np
from scipy import special

from ...abilities import DISCRETE, SYSTEM_BETA, takes
from ...arrays import Array
from ...checks import Fraction
from ...errors import BudgetExhausted, NotConverged, first_few
from ...optimizers.search import OPTIMIZERS
from ..cycles import UNSETTLED, Cycles
from ..planes.bias_correction import BiasCorrection
from ..planes.constraints import LinearisedConstraints
from ..planes.exploration import NotPlanar
from ..planes.mode_runs import ModeSearch
from ..planes.tracker import ModeTracker
from ..sampled_quantiles import PILOT, SampledQuantiles
from ..task import DesignTask, Infeasible, Optimum, register_design_method
from ..verification import MOST_GROWTH, TARGET_COV, verify

TARGET_ERROR = 0.1
TOLERANCE = 3e-3  # in beta, which is 1 % in pf
# The error in beta that a gradient from a little way off may cause. The check removes it from pf,
# and what it costs the objective goes with its square.
PRECISION = 0.05
MOST_CHECKS = 12
MOST_SAMPLED_VARIABLES = 6  # with more, what does not settle on planes will not on samples
MOST_SAMPLED_ROUNDS = 20  # each costs thousands of runs
SAMPLES_IF_CHEAP, SAMPLES_IF_COSTLY = 32_768, 4096  # at the default target error
CHECKED = "Converged. The reliabilities were checked on the model at the optimum."


@register_design_method("auto")
@takes(DISCRETE, SYSTEM_BETA)
def auto(task: DesignTask, *, target_error: Fraction = TARGET_ERROR) -> Optimum:
    """Meet the targets in true pf with few runs, and check the optimum on the model.

    It optimizes on tangent planes, looks for failure that they miss, measures their bias, and
    repeats until the check agrees. Where planes cannot cope, it samples the model.

    Parameters
    ----------
    target_error
        The half-width of the 95 % interval on each pf that holds the design back, as a share of it.
    """
    if discrete := task.space.problem.transform.discrete:
        return _by_sampling(task, target_error, task.space.start, f"{discrete[0]} is discrete")
    try:
        return _on_planes(task, target_error)
    except (BudgetExhausted, Infeasible):
        task.finish_step("stop", "no optimum was reached")
        raise
    except NotConverged as failure:
        reason = "the design did not settle on tangent planes"
        if isinstance(failure, NotPlanar):
            reason = failure.reason
        elif not task.path or len(task.space.free) > MOST_SAMPLED_VARIABLES:
            task.finish_step("stop", reason)
            raise
        task.finish_step("give up tangent planes", reason)
    return _by_sampling(task, target_error, task.path[-1][0], "samples need no gradient")


def _on_planes(task: DesignTask, target_error: float) -> Optimum:
    modes = ModeTracker(task, ModeSearch(task, OPTIMIZERS["quasi_newton"], "if needed", PRECISION))
    constraints = LinearisedConstraints(task, modes, TOLERANCE, physical=True)
    correction = BiasCorrection(task, constraints, target_error)
    cycles = Cycles(task, constraints)
    s, reason = task.space.start, "tangent planes, shared by the responses, take the fewest runs"
    explored_at = None
    for _ in range(MOST_CHECKS):
        try:
            s, infeasible = cycles.solve(s), None
        except Infeasible as failure:  # on the planes, which the check may yet put right
            s, infeasible = cycles.last, failure
        task.finish_step("optimize", reason)
        if not modes.is_near(explored_at):
            found = constraints.exploration.look_all_round()
            task.finish_step("explore", "failure may lie where the planes show none")
            explored_at = None if found else s  # one mode may have stood in front of another
            if found:
                reason = "exploring found another failure mode"
                continue
        off = correction.check()
        task.finish_step("check", "new runs on each limit state measure the planes' bias")
        if off is None:
            reason = "the check found another failure mode"
        elif infeasible is not None:
            if constraints.margins(s).min() < -TOLERANCE or not {*infeasible.names} & {*task.names}:
                raise NotConverged(UNSETTLED) if modes.may_have_strayed() else infeasible
            reason = "the check shows that the design may be feasible after all"
        elif off:
            reason = f"the check corrected {first_few(off)}"
        else:
            return Optimum(
                s=s,
                betas=correction.betas,
                message=CHECKED,
                density=constraints.density(),
                verified=correction.verified(),
            )
    raise NotConverged("The checks did not settle.")


def _by_sampling(task: DesignTask, target_error: float, start: Array, reason: str) -> Optimum:
    usual = SAMPLES_IF_CHEAP if task.space.problem.vectorized else SAMPLES_IF_COSTLY
    tightening = TARGET_ERROR / target_error
    samples = max(round(usual * min(tightening**2, MOST_GROWTH)), 2 * PILOT)
    quantiles = SampledQuantiles(task, task.run, samples)
    try:
        s = Cycles(task, quantiles, MOST_SAMPLED_ROUNDS).solve(start)
    finally:
        task.finish_step("sample", reason)
    transform = task.space.transform(s)
    verified = verify(task, transform, quantiles.density, None, TARGET_COV / tightening)
    task.finish_step("check", "an independent sample of the model at the optimum")
    allowed = dict(zip(task.names, special.ndtr(-task.targets), strict=True))
    rough = [
        name
        for name, found in verified.items()
        if np.ptp(found.interval) / 2 > target_error * max(1 - found.reliability, allowed[name])
    ]
    caution = f"The check of {first_few(rough)} ran out of samples before it met target_error."
    return Optimum(
        s=s,
        betas=quantiles.betas,
        message=CHECKED,
        cautions=[caution] if rough else [],
        density=quantiles.density,
        verified=verified,
    )
