"""`analyze` and `sweep`: look up the method, check its options, run it."""

import inspect
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike
from scipy import special

from .. import checks
from ..errors import InputError, NotConverged
from ..evaluation.cost import Cost
from ..evaluation.lifecycle import RUN_OPTIONS, finish_run, start_run
from ..evaluation.limit_state import LimitState
from ..model.problem import Problem
from ..registry import Plugin
from ..reliability.assembly import build_results, build_sweep
from ..reliability.estimate import METHODS, Estimate, Target
from ..results.inputs import Inputs
from ..results.result import Result
from ..results.sweep import Sweep
from .arguments import require_problem, take_run_options

MAX_LEVELS = 100_000
MAX_BETA = 37.5  # beyond it, pf is below the smallest float
_SHARED_OPTIONS = [*RUN_OPTIONS, "formulation", "response", "start"]


def methods() -> list[str]:
    """The names that `analyze` and `sweep` accept as `method`."""
    return list(METHODS)


def analyze(
    problem: Problem,
    method: str | Plugin = "form",
    level: float | None = None,
    *,
    beta: float | None = None,
    **options: Any,
) -> Result:
    """The probability that `g <= level`, or the level that has a given `beta`.

    Parameters
    ----------
    method
        A name from `relframe.methods()`, or a function.
    level
        0 unless given.
    beta
        In place of `level`, asks for PMA.
    **options
        The method's own options, and these:
        `response`, which picks one of several responses;
        `formulation`, "ria" or "pma", which must agree with what is given;
        `seed`, which makes a run repeatable;
        `max_evals`, the most model evaluations to spend;
        `workers` or `executor`, which run evaluations in parallel;
        `journal`, a file that keeps every evaluation for a restart;
        `trust_journal`, which keeps using a journal although the model has changed;
        `progress`, which is False for no progress bar.
    """
    if level is not None and beta is not None:
        raise InputError("Give either level (RIA) or beta (PMA), not both.")
    if beta is None:
        target = Target(level=checks.finite("level", 0.0 if level is None else level))
    else:
        target = Target(beta=checks.finite("beta", beta))
    return finish_run(_solve(problem, method, [target], options, ["level", "beta"])[1][0])


def sweep(
    problem: Problem,
    levels: ArrayLike | None = None,
    betas: ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
    method: str | Plugin = "form",
    start: str = "warm",
    **options: Any,
) -> Sweep:
    """`analyze` at many `levels` (RIA), or at many `betas` or `probabilities` (PMA).

    They may come in any order, and the results keep it. A level that fails leaves the others whole.

    Parameters
    ----------
    start
        "warm" starts each search from the other levels' answers; "cold" starts each afresh.
    **options
        As for `analyze`.
    """
    if sum(given is not None for given in (levels, betas, probabilities)) != 1:
        raise InputError("sweep needs exactly one of levels, betas and probabilities.")
    if probabilities is not None:
        values = checks.vector("probabilities", probabilities).tolist()
        betas = -special.ndtri([checks.fraction("A probability", p) for p in values])
    given = checks.vector("betas", betas) if levels is None else checks.vector("levels", levels)
    if len(given) > MAX_LEVELS:
        raise InputError(f"{len(given):,} levels are past the limit, {MAX_LEVELS:,}.")
    targets = [Target(beta=v) if levels is None else Target(level=v) for v in given.tolist()]
    own = ["levels", "betas", "probabilities"]
    return finish_run(
        build_sweep(*_solve(problem, method, targets, options | {"start": start}, own))
    )


def _solve(
    problem: Problem,
    method: str | Plugin,
    targets: list[Target],
    options: dict[str, Any],
    own_arguments: list[str],
) -> tuple[LimitState, list[Result]]:
    require_problem(problem)
    name, function = METHODS.resolve(method)
    run = take_run_options(options)
    inputs = Inputs.of(problem, options | {"max_evals": run.max_evals})
    response = options.pop("response", None)
    _check_targets(targets, options.pop("formulation", None))
    start = checks.choice("start", options.pop("start", "warm"), ("warm", "cold"))
    if "start" in checks.options_of(function):
        options["start"] = start
    options = checks.check_options(name, function, options, [*own_arguments, *_SHARED_OPTIONS])
    if targets[0].level is None and not _takes_targets(function):
        able = ", ".join(key for key, other in METHODS.items() if _takes_targets(other))
        raise InputError(f"{name} needs levels, not betas. Methods that take betas: {able}.")
    if problem.designs:
        raise InputError(
            f"The problem has Design variables ({', '.join(problem.designs)}). Fix them with "
            "problem.at(design), or call optimize."
        )
    with start_run(problem, name, run) as evaluator:
        g = LimitState(evaluator, response)
        if not g.active.any():
            raise InputError("The limit state takes none of the random variables as an argument.")
        estimates = _run_method(function, g, targets, options)
    return g, build_results(g, name, inputs, targets, estimates)


def _run_method(
    function: Plugin, g: LimitState, targets: list[Target], options: dict[str, Any]
) -> Sequence[Estimate]:
    if _takes_targets(function):
        try:
            answer = function(g, targets, **options)
        except NotConverged as failure:
            return [Estimate.failure(failure) for _ in targets]
        return answer if isinstance(answer, Sequence) else [answer]
    estimates = []
    for target in targets:
        with g.evaluator.charging(Cost()) as cost:
            try:
                estimate = function(g.minus(target.value), **options)
            except NotConverged as failure:
                estimate = Estimate.failure(failure)
        if isinstance(estimate, Estimate):
            estimate.cost = cost
        estimates.append(estimate)
    return estimates


def _takes_targets(function: Plugin) -> bool:
    return "targets" in inspect.signature(function).parameters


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
