"""`optimize`: look up the design method, check its options, run it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from .. import checks
from ..abilities import DISCRETE, SEEDS, SYSTEM_BETA, require
from ..design.space import DesignSpace
from ..design.task import DESIGN_METHODS, DesignTask, Targets
from ..errors import InputError
from ..evaluation.evaluator import Evaluator
from ..evaluation.lifecycle import RUN_OPTIONS, RunOptions, carry_out, finish_run
from ..model.problem import Problem
from ..registry import Plugin
from ..results.design_result import DesignResult
from .design_solving import solve_design
from .request import discrete_refusal, require_problem, seed_refusal, take_run_options


def optimize(
    problem: Problem,
    objective: Callable[..., float],
    beta: float | Mapping[str, Any] | None = None,
    reliability: float | Mapping[str, Any] | None = None,
    method: str | Plugin = "sora",
    constraints: Any = None,
    *,
    system_beta: float | None = None,
    verify: bool | int = False,
    **options: Any,
) -> DesignResult:
    """The design of least `objective` that reaches its target reliabilities.

    Parameters
    ----------
    objective
        A cheap function, called by keyword with the design variables and constants that it names.
        It may also name `pf` or `beta`, the design's own, and then no target is needed.
    beta, reliability
        The target: one number for all responses, or a dict by response. Each response is safe when
        it is positive. An array's name covers its elements. None leaves a response free.
    method
        "auto", "sora", "pma", "ria", "aic", "sampling" or "kriging", or a function.
    constraints
        Deterministic constraints, called like the objective and met when at least 0: a function,
        a list of them, or a dict by name.
    system_beta
        A target for the problem's `system`, alone or beside those of the responses.
    verify
        True, or a number of samples, re-checks the optimum by independent sampling.
    **options
        The method's own options, and those from `seed` on that `analyze` lists.
    """
    require_problem(problem)
    name, function = DESIGN_METHODS.resolve(method)
    targets = Targets.read(beta, reliability, system_beta)
    samples = verify if isinstance(verify, bool) else checks.count("verify", verify)
    run, inputs = take_run_options(problem, function, options)
    if samples:
        inputs = replace(inputs, options=inputs.options | {"verify": str(samples)})
    own = ["beta", "reliability", "system_beta", "constraints", "verify", *RUN_OPTIONS]
    options = checks.check_options(name, function, options, own)
    space = DesignSpace(problem, objective, constraints)
    _refuse_what_cannot_be_done(name, function, space, targets, run)
    if hasattr(function, "check"):
        function.check(space, **options)

    def analyse(evaluator: Evaluator) -> Callable[[], DesignResult]:
        task = DesignTask(space, evaluator, targets)
        result = solve_design(task, name, function, options, inputs, samples)
        # An analysis that ends in failed runs then repeats one that worked
        others = result.n_evals - evaluator.cost.n_evals
        return lambda: replace(result, n_evals=others + evaluator.cost.n_evals)

    question = function, options, objective, constraints, targets, samples
    return finish_run(carry_out(problem, name, run, question, analyse))


def _refuse_what_cannot_be_done(
    name: str, method: Plugin, space: DesignSpace, targets: Targets, run: RunOptions
) -> None:
    problem = space.problem
    if targets.is_empty and not space.takes_reliability:
        raise InputError(
            "optimize needs a target: give either beta or reliability for at least one response, "
            "or system_beta, or an objective or constraint that takes pf or beta."
        )
    if problem.given:
        raise InputError(
            "optimize cannot take evidence (given=), which is about a structure that exists. Fix "
            "the design with problem.at(design), and call analyze."
        )
    if run.runs is not None or run.columns is not None:
        raise InputError(
            "optimize does not take runs= or its columns=, which are for analyze and sweep with "
            "auto or a kriging method. To reuse its own runs, give journal=."
        )
    needs = {}
    if targets.system is not None or space.takes_reliability:
        feature = "a function of pf or beta" if targets.system is None else "system_beta"
        needs[SYSTEM_BETA] = f"cannot take {feature}"
    if lack := seed_refusal(problem):
        needs[SEEDS] = lack
    if lack := discrete_refusal(problem):
        needs[DISCRETE] = lack
    require(needs, name, method, DESIGN_METHODS)
