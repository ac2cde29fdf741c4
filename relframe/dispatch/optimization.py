"""`optimize`: look up the design method, check its options, run it."""

from collections.abc import Callable, Mapping
from typing import Any

from .. import checks
from ..design.assembly import solve_design
from ..design.space import DesignSpace
from ..design.task import DESIGN_METHODS, DesignTask, read_targets
from ..evaluation.lifecycle import RUN_OPTIONS, finish_run, start_run
from ..model.problem import Problem
from ..registry import Plugin
from ..results.design_result import DesignResult
from ..results.inputs import Inputs
from .arguments import require_problem, take_run_options


def optimize(
    problem: Problem,
    objective: Callable[..., float],
    beta: float | Mapping[str, float | None] | None = None,
    reliability: float | Mapping[str, float | None] | None = None,
    method: str | Plugin = "sora",
    constraints: Any = None,
    *,
    verify: bool | int = False,
    **options: Any,
) -> DesignResult:
    """The design of least `objective` at which every response reaches its target reliability.

    Parameters
    ----------
    objective
        A cheap function, called by keyword with the design variables and constants that it names.
    beta, reliability
        The target: one number for all responses, or a dict by response. Each response is safe when
        it is positive. None in the dict leaves a response free.
    method
        "sora", "pma", "ria", "aic", "sampling" or "kriging", or a function.
    constraints
        Deterministic constraints, called like the objective and met when at least 0: a function,
        a list of them, or a dict by name.
    verify
        True, or a number of samples, re-checks the optimum by independent sampling.
    **options
        The method's own options, and those from `seed` on that `analyze` lists.
    """
    require_problem(problem)
    name, function = DESIGN_METHODS.resolve(method)
    targets = read_targets(beta, reliability)
    samples = verify if isinstance(verify, bool) else checks.count("verify", verify)
    run = take_run_options(options)
    inputs = Inputs.of(problem, options | {"max_evals": run.max_evals, "verify": samples or None})
    own = ["beta", "reliability", "constraints", "verify", *RUN_OPTIONS]
    options = checks.check_options(name, function, options, own)
    space = DesignSpace(problem, objective, constraints)
    with start_run(problem, name, run) as evaluator:
        result = solve_design(
            DesignTask(space, evaluator, targets), name, function, options, inputs, samples
        )
    return finish_run(result)
