"""Carrying out a request: one run of the model's evaluator, and the result that it leaves."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..abilities import RUNS, abilities_of
from ..arrays import Array
from ..errors import InputError
from ..estimate import Answer, Estimate, SweptConstant, Target
from ..evaluation.budget import Cost
from ..evaluation.evaluator import Evaluator
from ..evaluation.lifecycle import RunOptions, carry_out, hand_over, start_run
from ..evaluation.limit_state import LimitState
from ..evidence.update import Updating
from ..model.problem import Problem
from ..reliability.auto import auto
from ..results.rendering import format_probability
from ..results.requirement import meets
from ..results.result import Result
from ..results.sweep import Sweep
from .method_call import MethodCall
from .request import Request
from .result_building import build_results, build_sweep

TOLERATED_FACTOR = 1.5  # about 0.1 in beta, and well past the error of the verification itself


def solve(request: Request) -> Any:
    """The `Result` or the `Sweep`. An interrupted run hands over what it had, and raises."""
    analysis = None

    def analyse(evaluator: Evaluator) -> Callable[[], Any]:
        nonlocal analysis
        analysis = Analysis(request, evaluator)
        analysis.run()
        return analysis.result

    try:
        return carry_out(request.problem, request.call.name, request.run, request.question, analyse)
    except KeyboardInterrupt:
        if analysis is not None and (analysis.answers or analysis.interim):
            hand_over(analysis.result(unfinished=True))
        raise


class Analysis:
    """The answers to a request, and to its verification, as far as they have come."""

    def __init__(self, request: Request, evaluator: Evaluator) -> None:
        self.request, self.evaluator = request, evaluator
        self.limit_states = [
            LimitState(evaluator, request.response, problem.transform)
            for problem in request.problems
        ]
        if not self.limit_states[0].active.any():
            raise InputError("The limit state takes none of the random variables as an argument.")
        self.answers: list[Answer] = []
        self.true_answers: list[Answer] = []
        self._updating = Updating(self.limit_states)
        self._verification = Cost()
        self._unused_generator = _state_of(evaluator.rng)

    def run(self) -> None:
        for answer in self._ask(self.request.call, self.request.targets):
            self.answers.append(answer)
        if self.request.verify:
            self.evaluator.progress.latest = None
            with self.evaluator.charging(self._verification):
                for answer in self._ask(verifier(), self._levels_to_verify()):
                    self.true_answers.append(answer)

    def _ask(self, call: MethodCall, targets: Sequence[Target]) -> Iterator[Answer]:
        if not self.request.problem.given:
            return self._put(call, targets, self.limit_states)

        def ask(
            adjusted: Sequence[Target], limit_states: Sequence[LimitState], tightening: float
        ) -> Iterator[Answer]:
            return self._put(call.tightened(tightening), adjusted, limit_states)

        return iter(self._updating.answers(ask, targets, is_first_order=call.name == "form"))

    def _put(
        self, call: MethodCall, targets: Sequence[Target], limit_states: Sequence[LimitState]
    ) -> Iterator[Answer]:
        """Put many targets to one limit state, one to many, or to each its own."""
        over = self.request.over
        if over is None:
            yield from call.at_targets(limit_states[0], targets)
        elif len(set(targets)) == 1:
            family = SweptConstant(over, np.unique(self.request.values), limit_states)
            yield from call.over_family(family, targets[0])
        else:
            yield from map(call.alone, limit_states, targets)

    def _levels_to_verify(self) -> list[Target]:
        """The levels that were given or found. A stand-in keeps the place of one that was not."""
        levels = [answer.level for answer in self.answers]
        stand_in = next((level for level in levels if not math.isnan(level)), 0.0)
        return [Target(level=stand_in if math.isnan(level) else level) for level in levels]

    @property
    def interim(self) -> dict[str, Any]:
        """The figures that the method last reported, if it is certain what they are for."""
        latest, request = self.evaluator.progress.latest, self.request
        asked_for_level = request.targets[0].level is not None or bool(self.answers)
        if latest is None or request.is_sweep or not asked_for_level:
            return {}
        interval = None if math.isnan(latest.low) else (latest.low, latest.high)
        return {"pf": latest.pf, "interval": interval}

    def result(self, unfinished: bool = False) -> Result | Sweep:
        request, total = self.request, self.evaluator.cost
        answers = self._completed(self.answers, request.targets)
        results = self._results(request.call.name, answers, total, request.cautions)
        if request.verify and len(self.answers) == len(answers):
            true = self._completed(self.true_answers, self._levels_to_verify())
            true_results = self._results(verifier().name, true, self._verification, [])
            results = list(map(with_verification, results, true_results))
        if not request.is_sweep:
            return dataclasses.replace(results[0], unfinished=unfinished)
        if request.over is not None:
            results = self._at_the_values_given(results)
        sweep = build_sweep(results, total, request.over, request.values, self._remarks())
        return dataclasses.replace(
            sweep, inputs=request.inputs, problem=request.problem, unfinished=unfinished
        )

    def _results(
        self, method: str, answers: list[Answer], cost: Cost, cautions: list[str]
    ) -> list[Result]:
        if not self.request.is_sweep:  # a lone result answers for everything that was spent
            answers[0].estimate.cost = None
        results = build_results(
            method, self.request.inputs, answers, cost, cautions, self._remarks()
        )
        if (beta := self.request.required_beta) is None:
            return results
        return [
            dataclasses.replace(r, required_beta=beta, meets_requirement=meets(r, beta, r.interval))
            for r in results
        ]

    def _completed(self, answers: list[Answer], targets: Sequence[Target]) -> list[Answer]:
        """The answers, and after an interruption a placeholder for each that is missing."""
        count = max(len(self.limit_states), len(targets))
        completed = list(answers)
        for k in range(len(answers), count):
            message = f"Unfinished: interrupted after {self.evaluator.cost.n_evals:,} runs."
            if self.interim.get("interval"):
                message += " The interval is provisional: pf may well lie outside it."
            estimate = Estimate(converged=False, message=message, **self.interim)
            g = self.limit_states[k % len(self.limit_states)]
            completed.append(Answer(g, targets[k % len(targets)], estimate))
        return completed

    def _at_the_values_given(self, results: list[Result]) -> list[Result]:
        """In the driver's order, each with the problem as it is at its own value."""
        request = self.request
        by_value = {}
        ascending = sorted(set(request.values))
        for value, problem, result in zip(ascending, request.problems, results, strict=True):
            variables = request.inputs.variables | {str(request.over): f"{value:.10g}"}
            own: dict[str, Any] = {
                "problem": problem,
                "inputs": dataclasses.replace(request.inputs, variables=variables),
            }
            verified = result.verified and dataclasses.replace(result.verified, **own)
            by_value[value] = dataclasses.replace(result, verified=verified, **own)
        return [by_value[value] for value in request.values]

    def _remarks(self) -> list[str]:
        nothing_drawn = _state_of(self.evaluator.rng) == self._unused_generator
        request, remarks = self.request, []
        if request.run.seed is not None and nothing_drawn:
            remarks.append("The seed had no effect: nothing was drawn at random.")
        learns = request.verify or RUNS in abilities_of(request.call.function)
        if request.problem.low_fidelity and not learns:
            remarks.append(f"low_fidelity has no effect on {request.call.name}.")
        return remarks


def _state_of(rng: np.random.Generator) -> tuple[str, int]:
    """What changes once a generator is drawn from, or spawns another."""
    seeds: Any = rng.bit_generator.seed_seq
    return str(rng.bit_generator.state), seeds.n_children_spawned


def verifier() -> MethodCall:
    return MethodCall("auto", auto)


def with_verification(result: Result, true: Result) -> Result:
    """The result with the true one attached, and with a warning where that gives cause."""
    if math.isnan(result.level):
        return result
    cautions = [*_disagreement(result, true), *(f"Verification: {text}" for text in true.warnings)]
    cautions = [text for text in cautions if text.partition(": ")[2] not in result.warnings]
    return dataclasses.replace(
        result,
        verified=true,
        meets_requirement=true.meets_requirement,
        message=" ".join([result.message, *cautions]),
        warnings=(*result.warnings, *cautions),
    )


def _disagreement(result: Result, true: Result) -> list[str]:
    # Where failure is the rule, it is the chance of safety that can be off by a factor
    own, right = (1 - r.pf if true.pf > 0.5 else r.pf for r in (result, true))
    if not (own > TOLERATED_FACTOR * right or right > TOLERATED_FACTOR * own):
        return []
    return [
        f"The true pf is {format_probability(true.pf)}, and {result.method} gives "
        f"{format_probability(result.pf)}: they differ by more than a factor of "
        f"{TOLERATED_FACTOR}. Use result.verified."
    ]


def responses_at(
    problem: Problem, x: Array, response: str | None = None
) -> tuple[Array, tuple[str, ...], Array | None]:
    """The responses at rows of x, their names, and g if anything joins them into one."""
    with start_run(problem, "contours", RunOptions()) as evaluator:
        values = evaluator(np.asarray(x), tolerant=True)
    g, names = LimitState(evaluator, response), evaluator.responses
    if not names or (len(g.component_names) > 1 and g.system is None):
        return values, names, None
    return values, names, g.join(g.components_of(values))
