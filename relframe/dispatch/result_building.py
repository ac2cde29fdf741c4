"""From a method's estimates to the results that a user sees."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ..errors import InputError, counted, first_few
from ..estimate import Answer, Estimate, interval_excess
from ..evaluation.budget import Cost
from ..evaluation.evaluator import Evaluator
from ..evaluation.limit_state import LimitState
from ..model.problem import Problem
from ..results.history import History
from ..results.inputs import Inputs
from ..results.rendering import format_probability
from ..results.result import Result
from ..results.sweep import Sweep
from .influence import design_point_fields, information_fields, sensitivity_fields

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
    remarks = (
        [f"The model does not take {first_few(unused)}.", *remarks] if unused else list(remarks)
    )
    earlier = evaluator.earlier
    if earlier is not None:
        cautions, remarks = [*cautions, *earlier.cautions], [*remarks, earlier.note]
    at_design_points = [
        fields
        for g, group in itertools.groupby(answers, key=lambda answer: answer.g)
        for fields in design_point_fields(g, [answer.estimate for answer in group])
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
                **information_fields(answer) if answered and len(answers) == 1 else {},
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
        text if len(at) == len(results) else f"At {asked} {first_few(at)}: {text}"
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
    history = g.evaluator.history(cost)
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


def missed_target(estimate: Estimate, pf: float, cost: Cost) -> str:
    """The rule that every method's answer must pass: why it does not, or nothing if it does.

    It is applied to the interval that the user sees, after evidence and invalid runs widened it.
    """
    if interval_excess(estimate, pf) <= 1:
        return ""
    assert estimate.interval is not None and estimate.target_error is not None
    low, high = map(format_probability, estimate.interval)
    message = (
        f"The interval, {low} to {high}, is wider than the target of "
        f"{100 * estimate.target_error:.2g} % of {'pf' if pf <= 0.5 else '1 - pf'}."
    )
    if cost.n_invalid:
        message += " Its low end takes invalid runs as safe, and its high end as failures."
    return f"{message} Go by the interval."


def verdict_fields(
    evaluator: Evaluator,
    cost: Cost,
    converged: bool,
    message: str,
    cautions: Sequence[str],
    remarks: Sequence[str] = (),
) -> dict[str, Any]:
    """The fields that all results share. Cautions become warnings, and remarks do not."""
    problem = evaluator.problem
    cautions = [*cautions, *_coarse_fields_note(problem)]
    if cost.n_invalid and problem.on_error == "failure":
        remarks = [*remarks, f"{cost.n_invalid:,} of the runs gave no answer: a collapse."]
    else:
        cautions += _invalid_runs_note(cost)
    if (margins := evaluator.margins) and margins.n_invalid and problem.on_error != "failure":
        cautions.append(
            f"The limit state gave no value at {counted(margins.n_invalid, 'point')} where the "
            f"solver worked, and none was taken as safe. {margins.first_error}".strip()
        )
    return {
        "converged": converged,
        "message": " ".join(filter(None, [message, *cautions, *remarks])),
        "warnings": tuple(cautions if converged else [f"Not converged. {message}", *cautions]),
        "seed": evaluator.seed,
        "problem": problem,
        "first_error": cost.first_error,
        **cost.counts(),
    }


def scarce_data_note(problem: Problem) -> list[str]:
    if not problem.uncertain:
        return []
    return [
        f"The scarcity of data on {first_few(list(problem.uncertain))} is allowed for by "
        "Student's t distribution, so pf stands for its posterior mean. For a confidence bound, "
        'use analyze with method="bayesian".'
    ]


def one_instant_note(problem: Problem) -> list[str]:
    """For an answer that is held against a target, which is nearly always that of a period."""
    if not (loads := [name for name in problem.loads if name not in problem.unused]):
        return []
    return [
        f"This takes {first_few(loads)} at one instant, or one pulse, so pf over a reference "
        "period is higher. Use lifetime, or declare the plain distribution of the period's maximum."
    ]


def _invalid_runs_note(cost: Cost) -> list[str]:
    if not cost.n_invalid:
        return []
    share = 100 * cost.n_invalid / cost.n_evals
    note = (
        f"{cost.n_invalid:,} of {cost.n_evals:,} runs ({share:.{2 + (share >= 99.5)}g} %) were "
        "invalid (NaN or an error), and none was taken as safe."
    )
    return [f"{note} {cost.first_error}".strip()]


def _coarse_fields_note(problem: Problem) -> list[str]:
    return [
        f"The field {name} misses its tolerance: reduced to {field.dim:,} variables, it has local "
        f"averages whose standard deviation is up to {100 * field.error:.2g} % off. If failure "
        f"rests on one, pf may be {1000 * field.error:.0f} % off at beta = 3. Give a lower "
        "tolerance, or if that is refused, model a smaller part or use fewer points."
        for name, field in problem.fields.items()
        if not field.meets_tolerance and name not in problem.unused
    ]
