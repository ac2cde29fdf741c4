"""What a driver asks of `analyze` or `sweep`, checked before the model runs."""

from dataclasses import dataclass
from typing import Any

from .. import checks
from ..abilities import BETAS, CUT_SETS, DISCRETE, EVIDENCE, RUNS, SEEDS, VERIFY, require
from ..errors import InputError, first_few
from ..estimate import Target
from ..evaluation.lifecycle import RUN_OPTIONS, RunOptions
from ..model.problem import Problem
from ..registry import Plugin
from ..reliability import METHODS
from ..results.inputs import Inputs
from .method_call import MethodCall
from .result_building import one_instant_note

MAX_BETA = 37.5  # beyond it, pf is below the smallest float
_SHARED_OPTIONS = [*RUN_OPTIONS, "formulation", "required_beta", "response", "start", "verify"]
# A plug-in that has an option of such a name keeps it
_YIELDED = ("runs", "columns", "max_time", "retry_failed")


@dataclass(frozen=True, kw_only=True)
class Request:
    """One call of `analyze` or `sweep`.

    Attributes
    ----------
    over, values
        The constant that is swept, and its values in the driver's order.
    problems
        The problem at each distinct value, ascending; or just the problem.
    cautions
        What the driver asked for that can have no effect, or not the one that it seems to mean.
    """

    problem: Problem
    call: MethodCall
    targets: list[Target]
    run: RunOptions
    inputs: Inputs
    response: str | None
    verify: bool
    required_beta: float | None
    is_sweep: bool
    over: str | None
    values: list[float]
    problems: list[Problem]
    cautions: list[str]

    @property
    def question(self) -> tuple[Any, ...]:
        """All that the answer depends on, besides the problem and the options of the run."""
        asked = self.targets, self.response, self.verify, self.required_beta
        return self.call, *asked, self.is_sweep, self.over, self.values


def read_request(
    problem: Problem,
    method: str | Plugin,
    targets: list[Target],
    options: dict[str, Any],
    own_arguments: list[str],
    swept: tuple[str, list[float]] | None = None,
    is_sweep: bool = True,
) -> Request:
    require_problem(problem)
    name, function = METHODS.resolve(method)
    declared = checks.options_of(function)
    run, inputs = take_run_options(problem, function, options)
    if run.columns is not None and run.runs is None:
        raise InputError("columns= names the columns of a table of earlier runs. Give runs= too.")
    response = options.pop("response", None)
    if isinstance(response, str) and any(p.takes_response(response) for p in problem.given):
        raise InputError(f"The response {response!r} is evidence, and can play no other part.")
    _check_targets(targets, options.pop("formulation", None))
    verify = "verify" not in declared and checks.flag("verify", options.pop("verify", False))
    start_is_given = "start" in options
    start = checks.choice("start", options.pop("start", "warm"), ("warm", "cold"))
    if "start" in declared:
        options["start"] = start
    required_beta = _required_beta(options.pop("required_beta", None), targets)
    # With evidence, the interval that the method sees is not yet the one that the verdict is on
    if "required_beta" in declared and "target_error" not in options and not problem.given:
        options["required_beta"] = required_beta
    options = checks.check_options(name, function, options, [*own_arguments, *_SHARED_OPTIONS])
    call = MethodCall(name, function, options, warm=start == "warm")
    require_no_designs(problem)
    takes_runs = run.runs is not None and not verify  # else they serve the verification
    has_cut_sets = response is None and not isinstance(problem.system, str | None)
    needs = {
        BETAS: "needs levels, not betas" * (targets[0].level is None),
        VERIFY: "has no verify option" * verify,
        RUNS: "cannot start from earlier runs" * takes_runs,
        CUT_SETS: "cannot join a system" * has_cut_sets,
        EVIDENCE: "cannot take evidence into account" * bool(problem.given),
        SEEDS: seed_refusal(problem),
        DISCRETE: discrete_refusal(problem),
    }
    require({ability: lack for ability, lack in needs.items() if lack}, name, function, METHODS)
    over, values = swept or (None, [])
    has_starts = "start" in declared or (over is not None and call.over_constant is not None)
    is_for_a_period = required_beta is not None or bool(problem.reference_period)
    cautions = one_instant_note(problem) * is_for_a_period
    if start_is_given and not is_sweep:
        cautions.append(f"start={start!r} has no effect outside a sweep.")
    elif start_is_given and not has_starts:
        cautions.append(f"start={start!r} has no effect on {name}.")
    return Request(
        problem=problem,
        call=call,
        targets=targets,
        run=run,
        inputs=inputs,
        response=response,
        verify=verify,
        required_beta=required_beta,
        is_sweep=is_sweep,
        over=over,
        values=values,
        problems=[problem] if over is None else _at_each_value(problem, over, values),
        cautions=cautions,
    )


def _at_each_value(problem: Problem, name: str, values: list[float]) -> list[Problem]:
    problems = [problem.with_constants({name: value}) for value in sorted(set(values))]
    if name not in problem.used_columns and len(problems) > 1:
        raise InputError(f"The model does not take {name}, so a sweep over it changes nothing.")
    return problems


def _required_beta(given: Any, targets: list[Target]) -> float | None:
    if given is not None and targets[0].level is None:
        raise InputError("required_beta is for a beta that is worked out, and here beta is given.")
    return None if given is None else checks.required_beta("required_beta", given)


def _check_targets(targets: list[Target], formulation: str | None) -> None:
    implied, given = ("pma", "a beta") if targets[0].level is None else ("ria", "a level")
    if (
        formulation is not None
        and checks.choice("formulation", formulation, ("ria", "pma")) != implied
    ):
        raise InputError(
            f"formulation={formulation!r} contradicts giving {given}: RIA takes levels, and PMA "
            "takes betas or probabilities."
        )
    if any(abs(target.beta or 0) > MAX_BETA for target in targets):
        raise InputError(f"beta must lie between -{MAX_BETA} and {MAX_BETA}.")


def discrete_refusal(problem: Problem) -> str:
    """What to say of a method that cannot take the problem's discrete variables, if it has any."""
    noise = set(problem.seeds) & set(problem.used_columns)  # which has a refusal of its own
    names = first_few([name for name in problem.transform.discrete if name not in noise])
    return names and f"needs continuous variables, and cannot take a discrete variable: {names}"


def seed_refusal(problem: Problem) -> str:
    names = first_few([name for name in problem.seeds if name in problem.used_columns])
    return names and f"needs a model without noise, and cannot take a Seed: {names}"


def require_problem(problem: object, needs_limit_state: bool = True) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"The first argument must be a relframe.Problem, not {problem!r}.")
    if needs_limit_state and not problem.has_limit_state:
        raise InputError("The problem has no limit_state, so only propagate can take it.")
    if not problem.random:
        raise InputError("The problem has no random variable: every variable is a constant.")


def require_no_designs(problem: Problem) -> None:
    if problem.designs:
        raise InputError(
            f"The problem has Design variables ({', '.join(problem.designs)}). Fix them with "
            "problem.at(design), or call optimize."
        )


def take_run_options(
    problem: Problem, method: Plugin, options: dict[str, Any]
) -> tuple[RunOptions, Inputs]:
    """Remove the options of the run from `options`, and record what was asked for the result."""
    own = checks.options_of(method)
    names = [name for name in RUN_OPTIONS if name not in _YIELDED or name not in own]
    run = RunOptions(**{name: options.pop(name) for name in names if name in options})
    limits = {"max_evals": run.max_evals, "max_time": run.max_time}
    return run, Inputs.of(problem, options | {n: v for n, v in limits.items() if v is not None})
