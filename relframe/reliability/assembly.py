"""From a method's estimates to the results that a user sees."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Array
from ..errors import InputError
from ..evaluation.limit_state import LimitState
from ..results.history import History
from ..results.inputs import Inputs
from ..results.result import DesignPoint, Result
from ..results.sweep import Sweep
from .estimate import Estimate, Target
from .verdict import scarce_data_note, some, verdict_fields


def build_results(
    g: LimitState, method: str, inputs: Inputs, targets: Sequence[Target], answers: Sequence[Any]
) -> list[Result]:
    if len(answers) != len(targets) or not all(isinstance(a, Estimate) for a in answers):
        raise InputError(f"Method {method!r} must return an Estimate for each level it is given.")
    evaluator = g.evaluator
    shared = evaluator.cost.history(evaluator.responses)
    design_point_fields = _design_point_fields(g, answers)
    names = set(evaluator.problem.random) - set(evaluator.problem.arguments)
    unused = [f"The model does not take {some(sorted(names))}."] if names else []
    results = []
    for target, estimate, fields in zip(targets, answers, design_point_fields, strict=True):
        figures = _figures(method, target, estimate)
        cost = estimate.cost or evaluator.cost
        history = cost.history(evaluator.responses) if estimate.cost else shared
        answered = not any(map(math.isnan, figures.values()))
        converged = bool(estimate.converged and answered)
        message = estimate.message or ("Converged." if converged else "The method gave no answer.")
        cautions = list(estimate.cautions)
        if method != "bayesian" and estimate.posterior is None:
            cautions += scarce_data_note(evaluator.problem)
        results.append(
            Result(
                method=method,
                formulation="pma" if target.level is None else "ria",
                inputs=inputs,
                history=_with_path(g, history, estimate),
                cov=None if estimate.cov is None else float(estimate.cov),
                interval=_pair(estimate.interval),
                level_interval=_pair(estimate.level_interval),
                moments=estimate.moments,
                posterior=estimate.posterior,
                confidence=estimate.confidence,
                shares=estimate.shares and {n: float(s) for n, s in estimate.shares.items()},
                steps=tuple(estimate.steps),
                **verdict_fields(evaluator, cost, converged, message, cautions, unused),
                **figures,
                **fields,
            )
        )
    return results


def build_unfinished(
    g: LimitState,
    method: str,
    inputs: Inputs,
    target: Target,
    pf: float = math.nan,
    interval: tuple[float, float] | None = None,
) -> Result:
    """The result of a run that was interrupted, with the last estimate that it reported."""
    reached = "There was no estimate yet." if math.isnan(pf) else "This is the estimate so far."
    estimate = Estimate(
        pf=pf, interval=interval, converged=False, message=f"The run was interrupted. {reached}"
    )
    (result,) = build_results(g, method, inputs, [target], [estimate])
    return dataclasses.replace(result, unfinished=True)


def build_sweep(g: LimitState, results: Sequence[Result]) -> Sweep:
    first = results[0]
    asked = "level" if first.formulation == "ria" else "beta"
    where: dict[str, list[str]] = {}
    for result in results:
        for text in result.warnings:
            where.setdefault(text, []).append(f"{getattr(result, asked):g}")
    warnings = [
        text if len(at) == len(results) else f"At {asked} {some(at)}: {text}"
        for text, at in where.items()
    ]
    if len(warnings) > 6:
        warnings[5:] = [f"{len(warnings) - 5} more warnings are in the messages of the levels."]
    failed = sum(not result.converged for result in results)
    summary = f"{failed} of {len(results)} levels did not converge." if failed else "Converged."
    return Sweep(
        results=tuple(results),
        method=first.method,
        converged=not failed,
        message=" ".join([summary, *warnings]),
        warnings=tuple(warnings),
        seed=first.seed,
        inputs=first.inputs,
        problem=first.problem,
        **g.evaluator.cost.counts(),
    )


def _pair(bounds: tuple[float, float] | None) -> tuple[float, float] | None:
    return None if bounds is None else (float(bounds[0]), float(bounds[1]))


def _figures(method: str, target: Target, estimate: Estimate) -> dict[str, Any]:
    level = float(estimate.level if target.level is None else target.level)
    pf, beta = float(estimate.pf), float(estimate.beta if target.beta is None else target.beta)
    if pf < 0 or pf > 1:
        raise InputError(f"Method {method!r} returned pf = {pf:g}, which is no probability.")
    if math.isnan(beta):
        beta = -float(special.ndtri(pf))
    elif math.isnan(pf) or target.beta is not None:
        pf = float(special.ndtr(-beta))
    return {"level": level, "pf": pf, "beta": beta + 0.0}


def _with_path(g: LimitState, history: History, estimate: Estimate) -> History:
    changes: dict[str, Any] = {"details": estimate.details}
    if len(estimate.iterates):
        iterates = np.array(estimate.iterates, dtype=float)
        changes |= {"iterates_u": iterates, "iterates_x": g.transform.to_x(iterates)}
    if len(estimate.estimates):
        changes["estimates"] = np.array(estimate.estimates, dtype=float)
    return dataclasses.replace(history, **changes)


def _design_point_fields(g: LimitState, estimates: Sequence[Estimate]) -> list[dict[str, Any]]:
    """The fields that follow from design points, worked out for all levels in one batch."""
    fields: list[dict[str, Any]] = [{} for _ in estimates]
    having = [k for k, estimate in enumerate(estimates) if estimate.design_points]
    if not having:
        return fields
    transform = g.transform
    points = [point for k in having for point in estimates[k].design_points]
    physical = iter(transform.to_x(np.array([point.u for point in points])).tolist())
    u = np.array([estimates[k].design_points[0].u for k in having])
    alpha = np.array([estimates[k].design_points[0].alpha for k in having])
    # Der Kiureghian's gamma vector: unlike alpha, it does not depend on the order of the variables
    shares = transform.gradient_to_z(alpha) ** 2
    shares /= shares.sum(axis=1, keepdims=True)
    wanted = any(estimate.sensitivities for estimate in estimates)
    rates = transform.beta_sensitivities(u, alpha) if wanted else (u, u)

    def by_name(row: Array) -> dict[str, float]:
        return dict(zip(transform.random, row.tolist(), strict=True))

    for row, k in enumerate(having):
        found = tuple(
            DesignPoint(
                beta=point.beta,
                x=dict(zip(transform.names, next(physical), strict=True)),
                u=point.u,
                response=point.response,
            )
            for point in estimates[k].design_points
        )
        fields[k] = {
            "design_points": found,
            "mpp": found[0].x,
            "mpp_u": found[0].u,
            "importance": dict.fromkeys(transform.names, 0.0) | by_name(shares[row]),
        }
        if estimates[k].sensitivities:
            fields[k] |= {
                "dbeta_dmean": by_name(rates[0][row]),
                "dbeta_dstd": by_name(rates[1][row]),
            }
    return fields
