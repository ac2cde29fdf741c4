"""Rounds of runs that each check a surrogate, and then teach it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....arrays import Array, resample
from ...active_learning.design_points import design_points
from ...active_learning.metamodel import Metamodel
from ...active_learning.population import Population
from ...active_learning.report import picture
from ...active_learning.run_limits import whole_batches
from ...estimate import Estimate, WeightedSample
from ...sampling.rare_sample import RareSample
from ..question import Question
from ..rounds import COVERAGE_FACTOR
from .calibration import Calibration, Trust
from .correction import Check, draw_checks, unchecked
from .forecast import CHUNK, Forecast, Forecaster, certainty
from .training import Emulation

FEWEST_CHECKS = 16  # in a round: fewer cannot show how far off the surrogate is
MOST_CHECKS = 1000
GROWTH = 0.25  # the most that a round adds to the runs; more would be spent on an outdated fit
MOST_NUMBERS = 12_000_000  # in the forecasts of one round together


class OnSurrogate:
    """An `Estimator`.

    Parameters
    ----------
    rival_cost
        The runs that it would take to answer one question without a surrogate.
    """

    purpose = "Each round of new runs tested the surrogate, corrected pf, and then refined it."
    search_below = 0.25
    assurance = "The interval rests on runs of the true model that the surrogate had not seen."

    def __init__(
        self, emulation: Emulation, target_error: float, batch: int, rival_cost: float
    ) -> None:
        self.name, self.basis = f"{emulation.name}, checked", emulation.name
        self._emulation, self._batch, self._rival_cost = emulation, batch, rival_cost
        self._target_cov = target_error / (COVERAGE_FACTOR * (1 + target_error**2))
        self._forecasters: dict[Question, Forecaster] = {}
        self._forecasts: dict[Question, Forecast] = {}
        self._calibration = Calibration()
        self._outlooks: list[float] = []  # after each round, the runs that seemed to be left
        self._compared: list[Array] = []
        self._spent = 0

    def run_round(self, questions: Sequence[Question]) -> None:
        seen = self.forecast(questions)
        if not seen:
            return
        g, forecasts = seen[0].g, [self._forecasts[question] for question in seen]
        size = g.evaluator.affordable(self._round_size(seen))
        if not size:
            raise g.evaluator.budget.exhausted()
        checks = draw_checks(forecasts, size, self._trust, g.rng)
        outcomes, margins = zip(*map(self._run, seen, checks), strict=True)
        self._calibration.update(*np.hstack(margins))
        for question, check, is_rare in zip(seen, checks, outcomes, strict=True):
            question.add(check.conclude(is_rare, self._calibration.trust))
        self._spent += size
        self._outlooks.append(self._runs_left(seen) / len(seen))

    def forecast(self, questions: Sequence[Question]) -> list[Question]:
        """Refit, and forecast for the questions. Returns those whose rare side it sees."""
        emulation = self._emulation
        known = [q.level for q in questions if q.target.beta is None or q.rounds]
        emulation.refit(np.array(known))
        most = max(MOST_NUMBERS // (len(questions) * (questions[0].g.dim + 8)), CHUNK)
        for question in questions:
            forecaster = self._forecasters.setdefault(question, Forecaster(question))
            metamodel = emulation.metamodel(question.g)
            found = forecaster(metamodel, self._trust.inflation, self._target_cov, most)
            if found is None:
                self._forecasts.pop(question, None)
            else:
                self._forecasts[question] = found
        return [question for question in questions if question in self._forecasts]

    def guess(self, questions: Sequence[Question]) -> None:
        """Answer from the surrogate alone, when no more runs can be had."""
        for question in self.forecast(questions) if questions else ():
            question.rounds.clear()
            question.add(unchecked(self._forecasts[question], self._calibration.trust))

    def obstacle(self, questions: Sequence[Question]) -> str:
        g = questions[0].g
        if g.remaining < self._rival_cost or not self._emulation.has_had_its_chance:
            return ""
        stalled = self._spent > 1.5 * self._rival_cost * len(self._forecasters)
        if stalled or min(self._outlooks[-3:], default=0) > self._rival_cost:
            return (
                f"After {len(self._emulation):,} runs, {self.basis} was still too far off to help."
            )
        return ""

    def expectation(self, question: Question) -> "_Expectation":
        metamodel = self._emulation.metamodel(question.g)
        typical = question.g.rng.standard_normal((200, question.g.dim))
        return _Expectation(question, metamodel, metamodel.surrogate.values(typical))

    def learn_from(self, question: Question, region_runs: Sequence[tuple[Array, Array]]) -> None:
        runs = self._emulation.runs(question.g)
        for u, values in region_runs:
            valid = runs.add(u, values)
            runs.invalid = np.vstack([runs.invalid, u[~valid]])
        self._outlooks.clear()

    def explain(self, question: Question, estimate: Estimate) -> None:
        forecast, g = self._forecasts.get(question), question.g
        if forecast is None or not (forecast.z <= 0).any():
            return
        metamodel = self._emulation.metamodel(g)
        rare = RareSample(g, question.side, sharing=len(self._forecasters))
        for rows in np.array_split(np.arange(len(forecast.u)), len(forecast.u) // CHUNK + 1):
            rows = rows[(forecast.z[rows] <= 0) | (question.side < 0)]
            if len(u := forecast.u[rows]):
                margins = metamodel.surrogate.values(u) - forecast.level
                rare.add(u, margins, forecast.weights[rows])
        rare.fill(estimate)
        rows = resample(forecast.weights * (forecast.z <= 0), 2000, g.rng)
        sample = WeightedSample(forecast.u[rows], np.ones(len(rows)), question.side)
        estimate.design_points = design_points(metamodel, sample, estimate.level)
        if len(self._forecasters) == 1:
            estimate.details |= picture(metamodel, estimate)
        predicted, true = np.hstack([np.empty((2, 0)), *self._compared[-3:]])
        if len(true):
            estimate.details |= {"checked_predicted": predicted, "checked_true": true}

    def _run(self, question: Question, check: Check) -> tuple[Array, Array]:
        """Which of the check's points are on the rare side, and what calibration needs."""
        g, runs, u = question.g, self._emulation.runs(question.g), check.u
        if not len(u):
            return np.empty(0), np.empty((4, 0))
        expected = Population.at(self._emulation.metamodel(g), u, np.ones(len(u)))
        values = g.components(u)
        invalid = ~runs.add(u, values)
        if invalid.any():
            runs.evaluate(u[invalid])  # tries them again close by
        bridged = invalid & ~runs.in_invalid_region(u)  # an isolated crash tells nothing
        margins = check.margins(question, expected, values)
        is_rare, shown = margins[1] <= 0, np.isfinite(margins[1])
        question.has_occurred |= bool((is_rare & ~bridged).any())
        check.invalid_share = float(np.sum(invalid & ~bridged) / (is_rare.sum() or 1))
        self._compared.append(np.array([expected.value, g.join(values)])[:, shown])
        return np.where(bridged, check.chance, is_rare), margins[:, ~bridged]

    @property
    def _trust(self) -> Trust:
        return self._calibration.trust.after_refit()

    def _round_size(self, questions: Sequence[Question]) -> int:
        most = min(GROWTH * len(self._emulation), MOST_CHECKS)
        size = max(min(1.1 * self._runs_left(questions), most), FEWEST_CHECKS)
        return whole_batches(math.ceil(size), self._batch)

    def _runs_left(self, questions: Sequence[Question]) -> float:
        """The runs that would settle the questions, were the surrogate to stay as it is."""
        total = 0.0
        for question in questions:
            answer = question.answer
            have = (answer.rare / answer.std) ** 2 if answer and answer.rare > 0 else 0.0
            lacking = max(self._target_cov**-2 - have, 0.1 * self._target_cov**-2)
            total += 1.1 * self._forecasts[question].doubt(self._trust) ** 2 * lacking
        return total


@dataclass
class _Expectation:
    question: Question
    metamodel: Metamodel
    typical: Array  # predicted responses at points drawn as u is
    beyond_beta: float = 0.6
    most_traces: int = 20

    def clearance(self, u: Array) -> Array:
        # Each response by its own typical margin, or by its scatter where that is the larger
        distances = np.abs(np.median(self.typical, axis=0) - self.question.level)
        scales = np.maximum(distances, np.maximum(self.typical.std(axis=0), 1e-300))
        margins = self.question.margin(self.metamodel.surrogate.values(u), scales)
        known_invalid = self.metamodel.runs.in_invalid_region(u)
        return np.where(known_invalid, 0.0, margins)

    def covers(self, u: Array) -> Array:
        return certainty(Population.at(self.metamodel, u, np.ones(len(u))), self.question) < 1
