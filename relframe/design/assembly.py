"""From a design method's answer to the result that a user sees."""

import math
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Array
from ..errors import BudgetExhausted, InputError, NotConverged
from ..model.distribution import Distribution
from ..model.nataf import Nataf
from ..model.tolerance import ToleranceTable
from ..registry import Plugin
from ..reliability.verdict import scarce_data_note, verdict_fields
from ..results.design_result import DesignHistory, DesignResult, Verified
from ..results.layout import format_probability
from ..results.record import Inputs
from .space import derivatives
from .task import DesignTask, Infeasible, Optimum
from .verification import verify

ACTIVE = 0.03  # in beta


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
            cautions.append("max_evals ran out before the optimum was fully checked.")
        cautions += _shortfalls(task, fields)
        if not samples:
            message += " To check them by independent sampling, give verify=True."
    except NotConverged as failure:
        converged, message, fields = False, str(failure), _without_optimum(task, failure)
    if np.any(task.targets < 0):
        cautions.append("A target lets failure be likelier than not. Reliability is 1 - pf.")
    if problem.system:
        cautions.append("optimize holds each response to its own target, and not the system.")
    cautions += scarce_data_note(problem)
    return DesignResult(
        method=name,
        inputs=inputs,
        bounds={variable: design.bounds for variable, design in problem.designs.items()},
        target=_by_response(task, special.ndtr(task.targets)),
        history=_history(task),
        **verdict_fields(evaluator, evaluator.cost, converged, message, cautions),
        **fields,
    )


def _at_optimum(task: DesignTask, optimum: Optimum) -> dict[str, Any]:
    space, s = task.space, np.asarray(optimum.s, dtype=float)
    betas = np.asarray(optimum.betas(space.transform(s)), dtype=float)
    missed = [n for n, b, t in zip(task.names, betas, task.targets, strict=True) if not b > t - 0.1]
    if missed:  # whatever the method claims
        raise NotConverged(
            f"The method ended at a design that misses the target of {', '.join(missed)}."
        )
    if task.path and np.array_equal(task.path[-1][0], s):
        task.path.pop()
    task.record(s, betas)
    slack = space.rules(s) / np.maximum(np.linalg.norm(derivatives(space.rules, s), axis=1), 1e-300)
    active = [n for n, b, t in zip(task.names, betas, task.targets, strict=True) if b < t + ACTIVE]
    return {
        "design": space.design(s),
        "std": _deviations(task, space.transform(s)),
        "objective": space.objective(s),
        "beta": _by_response(task, betas),
        "reliability": _by_response(task, special.ndtr(betas)),
        "active": (
            *active,
            *(n for n, left in zip(space.rule_names, slack, strict=True) if left < 1e-3),
        ),
    }


def _add_checks(
    task: DesignTask, optimum: Optimum, samples: bool | int, fields: dict[str, Any]
) -> None:
    problem, count = task.space.problem, None if samples is True else int(samples)
    stepped = None
    if any(isinstance(design.std, ToleranceTable) for design in problem.designs.values()):
        stepped = problem.at(fields["design"], stepped=True).transform
        fields["stepped_std"] = _deviations(task, stepped)
        fields["stepped_reliability"] = _by_response(task, special.ndtr(optimum.betas(stepped)))
    if samples:
        fields["verified"] = verify(task, task.space.transform(optimum.s), optimum.density, count)
    if samples and stepped is not None:
        fields["stepped_verified"] = verify(task, stepped, optimum.density, count)


def _shortfalls(task: DesignTask, fields: dict[str, Any]) -> list[str]:
    target = _by_response(task, special.ndtr(task.targets))

    def misses(checked: dict[str, Verified]) -> dict[str, float]:
        return {n: v.reliability for n, v in checked.items() if v.missed}

    stepped = {
        n: r
        for n, r in fields.get("stepped_reliability", {}).items()
        if 1 - r > 1.02 * (1 - target[n])
    }
    found = {
        "Sampling shows that the design misses its target": misses(fields.get("verified", {})),
        "At the table's real, stepped tolerances the design misses its target": stepped
        | misses(fields.get("stepped_verified", {})),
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
    unknown = dict.fromkeys(task.space.problem.designs, math.nan)
    return {
        "design": unknown,
        "std": dict(unknown),
        "objective": math.nan,
        "beta": dict.fromkeys(task.names, math.nan),
        "reliability": dict.fromkeys(task.names, math.nan),
        "active": (),
        "infeasible": tuple(failure.names) if isinstance(failure, Infeasible) else (),
    }


def _deviations(task: DesignTask, transform: Nataf) -> dict[str, float]:
    marginals: dict[str, Distribution] = transform.marginals
    return {
        n: float(marginals[n].std) if n in marginals else 0.0 for n in task.space.problem.designs
    }


def _by_response(task: DesignTask, values: Array) -> dict[str, float]:
    return dict(zip(task.names, np.asarray(values).tolist(), strict=True))


def _history(task: DesignTask) -> DesignHistory:
    space, evaluator = task.space, task.evaluator
    points = evaluator.cost.history(evaluator.responses)

    def table(rows: list[Any], width: int) -> Array:
        return np.array(rows, dtype=float).reshape(len(task.path), width)

    count = len(space.problem.designs)
    return DesignHistory(
        designs=table([list(space.design(s).values()) for s, _ in task.path], count),
        std=table(
            [list(_deviations(task, space.transform(s)).values()) for s, _ in task.path], count
        ),
        objective=np.array([space.objective(s) for s, _ in task.path]),
        beta=table([betas for _, betas in task.path], len(task.names)),
        x=points.x,
        g=points.g,
        responses=points.responses,
    )
