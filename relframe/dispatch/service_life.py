"""`lifetime`: the first failure over a service life, from a model of one instant."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..abilities import LIFETIME, RUNS, require
from ..errors import InputError, NotConverged, first_few
from ..evaluation.evaluator import Evaluator
from ..evaluation.lifecycle import RUN_OPTIONS, carry_out, finish_run
from ..evaluation.limit_state import LimitState
from ..evidence.evidence_model import EvidenceModel
from ..evidence.posterior_map import Updated
from ..model.distributions.families import Gumbel
from ..model.evidence import Inspected
from ..model.loads import Renewed
from ..model.problem import Problem
from ..registry import Plugin
from ..reliability import METHODS
from ..results.inputs import Inputs
from ..results.lifetime import Lifetime
from ..results.requirement import all_met
from ..service_life.curves import Curves
from ..service_life.spells import Service, Spells, loads_of
from .request import require_no_designs, require_problem, take_run_options
from .result_building import scarce_data_note, verdict_fields

MOST_STEPS = 5000
WORTH_A_WARNING = 0.02  # how far, in u, a surrogate may misplace the evidence
MUCH_LONGER = 5  # periods. A load renewed so seldom is more likely a slip of units than meant
USUAL_TIME = "year"
YEARS = (USUAL_TIME, "years")
OTHER_TIMES = ("t", "time", "age", "years", "day", "days", "month", "months", "cycles")
NO_LOADS = "No variable is a Renewed load or a Process, so each keeps one value for life."


def lifetime(
    problem: Problem,
    period: float,
    step: float = 1,
    survived: float = 0,
    *,
    time: str | None = None,
    method: str | Plugin = "auto",
    required_beta: float | None = None,
    required_annual_beta: float | None = None,
    response: str | None = None,
    **options: Any,
) -> Lifetime:
    """The probability that g has fallen to 0 by each time, and that it first does in each step.

    The model describes one instant. It gets the time as a constant, and the values that each
    `Renewed` load and each `Process` then has. All other variables keep theirs for life.

    Parameters
    ----------
    period, step
        The life runs from time 0 to `period`. The last step may be shorter than the others.
    survived
        A time until which the structure is known not to have failed.
    time
        The constant that is the time: "year" unless given. The model need not take it.
    method
        "auto", or for a cheap and vectorised model "importance" or "mcs".
    required_beta, required_annual_beta
        Targets for the whole period and for each step, on which the result gives its verdicts.
        The second needs a step of one year, which is checked if the time is named "year".
    **options
        The method's own, and those of `analyze` from `seed` on.
    """
    required = {"required_beta": required_beta, "required_annual_beta": required_annual_beta}
    options |= required | {"time": time, "response": response}
    return finish_run(follow_life(problem, period, step, survived, method, options))


def follow_life(
    problem: Problem,
    period: float,
    step: float,
    survived: float,
    method: str | Plugin,
    options: dict[str, Any],
) -> Lifetime:
    require_problem(problem)
    require_no_designs(problem)
    name, function = METHODS.resolve(method)
    needs = {LIFETIME: "cannot follow a service life"}
    if options.get("runs") is not None:
        needs[RUNS] = "cannot start from earlier runs"
    require(needs, name, function, METHODS)
    form = function.over_life  # type: ignore[attr-defined]
    time, times = _time_of(problem, options.pop("time", None)), _times(period, step)
    response = options.pop("response", None)
    if not 0 <= (survived := checks.finite("survived", survived)) < times[-1]:
        raise InputError(f"survived must be at least 0 and less than the period, not {survived:g}.")
    required = _required(options, time, step)
    run, inputs = take_run_options(problem, form, options)
    options = checks.check_options(name, form, options, [*RUN_OPTIONS, "survived", "step", "time"])
    asked = {"period": period, "step": step, "survived": survived or None, "response": response}
    inputs = replace(inputs, options=Inputs.of(problem, asked).options | inputs.options)
    inputs.variables.update({time: f"from 0 to {times[-1]:g}"} if time in problem.variables else {})

    timed = problem.at_any_time(time, times[-1])
    is_ageing = time in problem.used_columns
    service = Service(times, survived, timed.random.index(time), is_ageing, loads_of(timed))
    _refuse_what_cannot_be_done(timed, time, service)

    def analyse(evaluator: Evaluator) -> Callable[[], Lifetime]:
        g = LimitState(evaluator, response)
        try:
            curves = _given_evidence(g, service, lambda *given: form(*given, **options))
        except NotConverged as failure:
            curves = Curves.failure(len(times), failure)
        return lambda: _result(name, evaluator, inputs, time, service, curves, required)

    question = "lifetime", form, options, times, survived, time, response, required
    return replace(carry_out(timed, name, run, question, analyse), problem=problem)


def _time_of(problem: Problem, given: str | None) -> str:
    constants = [name for name, value in problem.variables.items() if isinstance(value, float)]
    if given is not None or USUAL_TIME in problem.declared:
        problem.with_constants({given or USUAL_TIME: 0})  # which refuses any other name
    elif likely := [name for name in constants if name.lower() in OTHER_TIMES]:
        raise InputError(
            f'The problem has no "year". If {likely[0]} is the time, give time={likely[0]!r}. '
            'If nothing ages, declare "year": 0.'
        )
    return given or USUAL_TIME


def _required(options: dict[str, Any], time: str, step: float) -> dict[str, float]:
    given = {n: options.pop(n, None) for n in ("required_beta", "required_annual_beta")}
    if given["required_annual_beta"] is not None and time.lower() in YEARS and step != 1:
        raise InputError(
            f"required_annual_beta is a target for one year, and a step is {step:g} years here. "
            "Leave step at 1: the loads may change faster or slower than that."
        )
    return {n: checks.required_beta(n, beta) for n, beta in given.items() if beta is not None}


def _times(period: Any, step: Any) -> np.ndarray:
    period, step = checks.positive("period", period), checks.positive("step", step)
    if (count := period / step) > MOST_STEPS:
        raise InputError(
            f"{count:,.0f} steps are past the limit, {MOST_STEPS:,}. See that period, step and the "
            "loads share one unit of time, or raise step."
        )
    return np.append(step * np.arange(1, math.ceil(count - 1e-9)), period)


def _refuse_what_cannot_be_done(timed: Problem, time: str, service: Service) -> None:
    if not (service.loads or service.is_ageing):
        raise InputError(
            f"Nothing changes in time: the model takes neither {time} nor a load. Declare loads "
            "with Renewed or Process, or name the time with time=."
        )
    changing = {time, *(name for loads in service.loads for name in loads.names)}
    for piece in timed.given:
        is_function = callable(piece.quantity)
        taken = (
            timed.columns_taken_by(piece.quantity, "") if is_function else timed.of_solver.arguments
        )
        if names := sorted(changing & timed.sources(taken)):
            raise InputError(
                f"lifetime cannot take {piece!r}, which depends on {first_few(names)}. Give a "
                "function with its date and its load as numbers, or as variables of their own. "
                "For years of service without failure, give survived=."
            )
    Spells(service)  # which has limits


def _given_evidence(
    prior: LimitState, service: Service, ask: Callable[[LimitState, Service], Curves]
) -> Curves:
    """The method works under the posterior's map, and weights each life as that map needs."""
    if not prior.evaluator.problem.given:
        return ask(prior, service)
    evidence = EvidenceModel(prior, lambda: None, is_weighted=True)
    posterior, mean = evidence.posterior, evidence.posterior.log_mean_weight
    g = LimitState(prior.evaluator, prior.response, Updated(prior.transform, posterior))
    curves = ask(g, replace(service, log_weight=lambda u: posterior.log_weight(u) - mean))
    curves.cautions += posterior.cautions
    if evidence.error > WORTH_A_WARNING:
        curves.cautions.append(
            "The surrogate of the response that is evidence is rough, which the intervals leave "
            "out. Give the evidence as a function, if you can."
        )
    return curves


def _likely_slips(problem: Problem, service: Service, has_target: bool) -> list[str]:
    """Each would make pf many times too low."""
    slips = [
        f"{first_few(loads.names)} is renewed every {loads.load.duration:g}, so never within the "
        f"period of {service.period:g}. See that both are in one unit of time."
        for loads in service.loads
        if isinstance(loads.load, Renewed) and loads.load.duration > MUCH_LONGER * service.period
    ]
    maxima = [name for name, variable in problem.variables.items() if isinstance(variable, Gumbel)]
    if has_target and maxima and not service.loads:
        slips.append(
            f"{first_few(maxima)} has the distribution of a maximum, but keeps one value for life. "
            "If that is a year's, declare it with Renewed."
        )
    return slips


def _result(
    method: str,
    evaluator: Evaluator,
    inputs: Inputs,
    time: str,
    service: Service,
    curves: Curves,
    required: dict[str, Any],
) -> Lifetime:
    problem = evaluator.problem
    remarks = [f"The model does not take {time}, so nothing ages."] * (not service.is_ageing)
    remarks += [NO_LOADS] * (not service.loads)
    cautions = [*curves.cautions, *scarce_data_note(problem)]
    cautions += _likely_slips(problem, service, bool(required))
    if earlier := evaluator.earlier:
        cautions, remarks = [*cautions, *earlier.cautions], [*remarks, earlier.note]
    life = Lifetime(
        method=method,
        inputs=inputs,
        time=time,
        times=service.times,
        survived=service.survived,
        cumulative=curves.cumulative[0],
        cumulative_interval=curves.cumulative[1:].T,
        annual=curves.annual[0],
        annual_interval=curves.annual[1:].T,
        history=evaluator.history(evaluator.cost),
        inspections=tuple(
            p.at for p in problem.given if isinstance(p, Inspected) and p.at is not None
        ),
        steps=tuple(curves.steps),
        **required,
        **verdict_fields(
            evaluator, evaluator.cost, curves.converged, curves.message, cautions, remarks
        ),
    )
    return replace(life, meets_requirement=all_met(life.verdicts.values()))
