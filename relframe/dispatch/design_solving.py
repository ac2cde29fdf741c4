"""Carrying out `optimize`: run the design method, check its answer, and build the result."""

import math
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Array
from ..design.space import DesignSpace
from ..design.task import DesignTask, Infeasible, Optimum
from ..design.verification import verify
from ..differences import derivatives
from ..errors import BudgetExhausted, InputError, NotConverged, first_few
from ..model.tolerance import ToleranceTable
from ..model.transform import Transform
from ..registry import Plugin
from ..results.design_result import NOT_CHECKED, DesignHistory, DesignResult, Verified
from ..results.history import Step
from ..results.inputs import Inputs
from ..results.rendering import format_probability
from .result_building import one_instant_note, scarce_data_note, verdict_fields

ACTIVE = 0.03  # in beta: a constraint with less margin than this is reported as active
LARGEST_SHORTFALL = 0.1  # in beta: a design that misses a target by more is no optimum


def solve_design(
    task: DesignTask,
    name: str,
    method: Plugin,
    options: dict[str, Any],
    inputs: Inputs,
    samples: bool | int,
) -> DesignResult:
    """Run the method, then check and describe what it found. `samples` is the `verify` option."""
    problem, evaluator = task.space.problem, task.evaluator
    cautions: list[str] = []
    try:
        task.begin()
        optimum = method(task, **options)
        if not isinstance(optimum, Optimum):
            raise InputError(f"Design method {name!r} must return an Optimum.")
        fields = _at_optimum(task, optimum)
        converged, message, cautions = True, optimum.message, list(optimum.cautions)
        try:
            _add_checks(task, optimum, samples, fields)
        except BudgetExhausted:
            cautions.append(f"{evaluator.budget.binding} ran out before the optimum was checked.")
        cautions += _shortfalls(task, fields)
        if not fields["verified"]:
            message += f" {NOT_CHECKED}"
    except NotConverged as failure:
        converged, message, fields = False, str(failure), _without_optimum(task, failure)
    cautions += [*_target_cautions(task, fields), *scarce_data_note(problem)]
    cautions += one_instant_note(problem)
    return DesignResult(
        method=name,
        inputs=inputs,
        bounds={variable: design.bounds for variable, design in problem.designs.items()},
        target=_targets(task),
        steps=_steps(task),
        history=_history(task),
        **verdict_fields(evaluator, evaluator.cost, converged, message, cautions),
        **fields,
    )


def _at_optimum(task: DesignTask, optimum: Optimum) -> dict[str, Any]:
    space, s = task.space, np.asarray(optimum.s, dtype=float)
    betas = np.asarray(optimum.betas(space.transform(s)), dtype=float)
    margins = _by_response(task, betas - task.required)
    missed = [name for name, margin in margins.items() if not margin > -LARGEST_SHORTFALL]
    if missed:  # whatever the method claims
        raise NotConverged(
            f"The method ended at a design that misses the target of {first_few(missed)}."
        )
    if task.path and np.array_equal(task.path[-1][0], s):
        task.path.pop()
    task.record(s, betas)
    active = [name for name, margin in margins.items() if margin < ACTIVE]
    return {
        "design": space.problem.layout.gather(space.design(s)),
        "std": space.problem.layout.gather(_deviations(task, space.transform(s))),
        "objective": space.objective(s, betas[-1]),
        "beta": _by_response(task, betas),
        "reliability": _by_response(task, special.ndtr(betas)),
        "active": (*active, *_active_rules(space, s, betas[-1])),
        "verified": optimum.verified,
    }


def _active_rules(space: DesignSpace, s: Array, beta: float) -> list[str]:
    """Those that a very small change of the design, or of the system's beta, would break."""
    rates = np.linalg.norm(derivatives(lambda t: space.rules(t, beta), s), axis=1)
    worst = np.minimum(space.rules(s, beta - ACTIVE), space.rules(s, beta + ACTIVE))
    return [
        name for name, active in zip(space.rule_names, worst <= 1e-3 * rates, strict=True) if active
    ]


def _steps(task: DesignTask) -> tuple[Step, ...]:
    """The method's, and one for what was spent after it, so that they add up."""
    if task.steps and sum(step.n_evals for step in task.steps) < task.evaluator.cost.n_evals:
        task.finish_step("verify", "the optimum is sampled, or taken at its stepped tolerances")
    return tuple(task.steps)


def _targets(task: DesignTask) -> dict[str, float]:
    """The reliabilities that the driver asked for."""
    targets = _by_response(task, special.ndtr(task.required))
    if task.system is not None and task.asked.system is None:
        del targets[task.names[-1]]
    return targets


def _target_cautions(task: DesignTask, fields: dict[str, Any]) -> list[str]:
    cautions = []
    if np.any(task.required < 0):
        cautions.append("A target lets failure be likelier than not. Reliability is 1 - pf.")
    if task.space.problem.system and task.system is None and task.names:
        cautions.append(
            "optimize holds each response to its own target, and not the system. For that, give "
            "system_beta."
        )
    held_back = {*fields["active"], *fields.get("infeasible", ())} - _targets(task).keys()
    if task.system is not None and task.names[-1] in held_back:
        cautions.append(
            "Without a target, only designs with pf up to 0.5 are considered, and that limit was "
            "reached. Check what failure costs in the objective."
        )
    return cautions


def _add_checks(
    task: DesignTask, optimum: Optimum, samples: bool | int, fields: dict[str, Any]
) -> None:
    problem, count = task.space.problem, None if samples is True else int(samples)
    stepped = None
    if any(isinstance(design.std, ToleranceTable) for design in problem.designs.values()):
        stepped = problem.at(fields["design"], stepped=True).transform
        fields["stepped_std"] = problem.layout.gather(_deviations(task, stepped))
        fields["stepped_reliability"] = _by_response(task, special.ndtr(optimum.betas(stepped)))
    if samples:
        fields["verified"] = verify(task, task.space.transform(optimum.s), optimum.density, count)
    if samples and stepped is not None:
        fields["stepped_verified"] = verify(task, stepped, optimum.density, count)


def _shortfalls(task: DesignTask, fields: dict[str, Any]) -> list[str]:
    target = _by_response(task, special.ndtr(task.required))

    def misses(checked: dict[str, Verified] | None) -> dict[str, float]:
        return {n: v.reliability for n, v in (checked or {}).items() if v.missed}

    stepped = {
        n: r
        for n, r in fields.get("stepped_reliability", {}).items()
        if 1 - r > 1.02 * (1 - min(target[n], fields["reliability"][n]))
    }
    found = {
        "Sampling shows that the design misses its target": misses(fields["verified"]),
        "At the table's real, stepped tolerances the design misses its target": stepped
        | misses(fields.get("stepped_verified")),
    }
    return [
        f"{what}: "
        + "; ".join(
            f"{n} reaches {format_probability(r)}, not {format_probability(target[n])}"
            for n, r in short.items()
        )
        + "."
        for what, short in found.items()
        if short
    ]


def _without_optimum(task: DesignTask, failure: NotConverged) -> dict[str, Any]:
    problem = task.space.problem
    unknown = dict.fromkeys(problem.designs, math.nan)
    return {
        "design": problem.layout.gather(unknown),
        "std": problem.layout.gather(unknown),
        "objective": math.nan,
        "beta": dict.fromkeys(task.names, math.nan),
        "reliability": dict.fromkeys(task.names, math.nan),
        "active": (),
        "infeasible": tuple(failure.names) if isinstance(failure, Infeasible) else (),
    }


def _deviations(task: DesignTask, transform: Transform) -> dict[str, float]:
    marginals = transform.marginals
    return {
        n: float(marginals[n].std) if n in marginals else 0.0 for n in task.space.problem.designs
    }


def _by_response(task: DesignTask, values: Array) -> dict[str, float]:
    return dict(zip(task.names, np.asarray(values).tolist(), strict=True))


def _history(task: DesignTask) -> DesignHistory:
    space, evaluator = task.space, task.evaluator
    points = evaluator.history(evaluator.cost)

    def table(rows: list[Any], width: int) -> Array:
        return np.array(rows, dtype=float).reshape(len(task.path), width)

    count = len(space.problem.designs)
    return DesignHistory(
        designs=table([list(space.design(s).values()) for s, _ in task.path], count),
        std=table(
            [list(_deviations(task, space.transform(s)).values()) for s, _ in task.path], count
        ),
        objective=np.array([space.objective(s, betas[-1]) for s, betas in task.path]),
        beta=table([betas for _, betas in task.path], len(task.names)),
        x=points.x,
        g=points.g,
        responses=points.responses,
    )
