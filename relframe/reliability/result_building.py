"""From a method's estimates to the results that a user sees."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ..errors import InputError
from ..evaluation.cost import Cost
from ..evaluation.limit_state import LimitState
from ..results.history import History
from ..results.inputs import Inputs
from ..results.result import Result
from ..results.sweep import Sweep
from .influence import design_point_fields, sensitivity_fields
from .method_call import Answer
from .verdict import missed_target, scarce_data_note, some, verdict_fields

MOST_WARNINGS = 6  # of a sweep, whose levels may each have their own


def build_results(
    method: str,
    inputs: Inputs,
    answers: Sequence[Answer],
    cost: Cost,
    cautions: Sequence[str] = (),
    remarks: Sequence[str] = (),
) -> list[Result]:
    """A result for each answer. `cost` stands for those that have none of their own."""
    evaluator = answers[0].g.evaluator
    shared_history = _history(answers[0].g, cost)
    unused = evaluator.problem.unused
    remarks = [f"The model does not take {some(unused)}.", *remarks] if unused else list(remarks)
    earlier = evaluator.earlier
    if earlier is not None:
        cautions, remarks = [*cautions, *earlier.cautions], [*remarks, earlier.note]
    at_design_points = [
        fields
        for g, group in itertools.groupby(answers, key=lambda answer: answer.g)
        for fields in design_point_fields(g.transform, [answer.estimate for answer in group])
    ]
    results = []
    for answer, fields in zip(answers, at_design_points, strict=True):
        estimate = answer.estimate
        figures = _figures(method, answer)
        answered = not any(map(math.isnan, figures.values()))
        converged = bool(estimate.converged and answered)
        message = estimate.message or ("Converged." if converged else "The method gave no answer.")
        if converged and (missed := missed_target(estimate, figures["pf"], cost)):
            converged, message = False, missed
        own_cautions = [*estimate.cautions, *cautions]
        if method != "bayesian" and estimate.posterior is None:
            own_cautions += scarce_data_note(evaluator.problem)
        history = _history(answer.g, estimate.cost) if estimate.cost else shared_history
        results.append(
            Result(
                method=method,
                formulation="pma" if answer.target.level is None else "ria",
                inputs=inputs,
                history=_with_path(history, answer),
                cov=None if estimate.cov is None else float(estimate.cov),
                interval=_pair(estimate.interval),
                level_interval=_pair(estimate.level_interval),
                moments=estimate.moments,
                posterior=estimate.posterior,
                confidence=estimate.confidence,
                shares=estimate.shares and {n: float(s) for n, s in estimate.shares.items()},
                steps=tuple(estimate.steps),
                updated_mean=estimate.updated[0] if estimate.updated else None,
                updated_std=estimate.updated[1] if estimate.updated else None,
                earlier_runs=None if earlier is None else dict(earlier.counts),
                **verdict_fields(
                    evaluator, estimate.cost or cost, converged, message, own_cautions, remarks
                ),
                **figures,
                **fields | sensitivity_fields(answer, figures["beta"]),
            )
        )
    return results


def build_sweep(
    results: Sequence[Result],
    cost: Cost,
    over: str | None = None,
    values: Sequence[float] = (),
    remarks: Sequence[str] = (),
) -> Sweep:
    """`over` is the constant that was swept, if it was not the level, and `values` are its own."""
    first = results[0]
    asked = over or ("level" if first.formulation == "ria" else "beta")
    places = values or [getattr(result, asked) for result in results]
    where: dict[str, list[str]] = {}
    for place, result in zip(places, results, strict=True):
        for text in result.warnings:
            where.setdefault(text, []).append(f"{place:g}")
    warnings = [
        text if len(at) == len(results) else f"At {asked} {some(at)}: {text}"
        for text, at in where.items()
    ]
    parts = "values" if over else "levels"
    if len(warnings) > MOST_WARNINGS:
        kept = MOST_WARNINGS - 1
        warnings[kept:] = [
            f"{len(warnings) - kept} more warnings are in the messages of the {parts}."
        ]
    failed = sum(not result.converged for result in results)
    summary = f"{failed} of {len(results)} {parts} did not converge." if failed else "Converged."
    return Sweep(
        results=tuple(results),
        over=over,
        values=np.array(values) if over else None,
        method=first.method,
        converged=not failed,
        message=" ".join([summary, *warnings, *remarks]),
        warnings=tuple(warnings),
        seed=first.seed,
        inputs=first.inputs,
        problem=first.problem,
        first_error=cost.first_error,
        **cost.counts(),
    )


def _pair(bounds: tuple[float, float] | None) -> tuple[float, float] | None:
    return None if bounds is None else (float(bounds[0]), float(bounds[1]))


def _figures(method: str, answer: Answer) -> dict[str, Any]:
    target, estimate = answer.target, answer.estimate
    pf, beta = float(estimate.pf), float(estimate.beta if target.beta is None else target.beta)
    if pf < 0 or pf > 1:
        raise InputError(f"Method {method!r} returned pf = {pf:g}, which is no probability.")
    if math.isnan(beta):
        beta = -float(special.ndtri(pf))
    elif math.isnan(pf) or target.beta is not None:
        pf = float(special.ndtr(-beta))
    return {"level": answer.level, "pf": pf, "beta": beta + 0.0}


def _history(g: LimitState, cost: Cost) -> History:
    history = cost.history(g.evaluator.responses)
    if not len(history):
        return history
    return dataclasses.replace(history, margin=g.join(g.components_of(history.g)))


def _with_path(history: History, answer: Answer) -> History:
    estimate = answer.estimate
    changes: dict[str, Any] = {"details": estimate.details}
    if len(estimate.iterates):
        iterates = np.array(estimate.iterates, dtype=float)
        changes |= {"iterates_u": iterates, "iterates_x": answer.g.transform.to_x(iterates)}
    if len(estimate.estimates):
        changes["estimates"] = np.array(estimate.estimates, dtype=float)
    return dataclasses.replace(history, **changes)
