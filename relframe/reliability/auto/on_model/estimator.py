"""Adaptive importance sampling on the true model, for where no surrogate helps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ....arrays import Array, typical_deviation
from ...active_learning.run_limits import whole_batches
from ...estimate import Estimate
from ...sampling.cross_entropy import fitted_density, mixture_about
from ...sampling.mixture import Mixture
from ...sampling.rare_sample import RareSample
from ..hidden_regions.rays import Rays
from ..hidden_regions.search import Expectation, Unknown
from ..question import Question
from ..rounds import Round, slope_by_level
from .design_points import design_points
from .first_density import first_density

MOST_RUNS = {"costly": 200_000, "vectorized": 2_000_000}  # for a question, without a budget
MOST_NUMBERS = 4_000_000  # in a round, and in the rare points that are kept
UNSEEN_TAIL = 1.2  # on a sample's variance, which mostly lacks the rarest and heaviest weights
HEAVY = 25.0  # times the probability: a weight that no point of a well-covered mode has


def usual_cost(dim: int, target_error: float) -> float:
    """Roughly the runs that this takes on a model with several failure modes."""
    return (1000 + 30 * dim) * (1 + 2 * (0.1 / target_error) ** 2)


@dataclass
class _Sampler:
    """The sampling for one question. `u` and `weights` are the rare points so far."""

    question: Question
    start: Mixture
    density: Mixture
    rare: RareSample
    u: list[Array] = field(default_factory=list)
    weights: list[Array] = field(default_factory=list)
    size: int = 0


class OnModel:
    """An `Estimator`. Subset simulation finds the rare side, and each round refits the density."""

    name = "importance sampling"
    purpose = "Samples of the model itself, from a density that was refitted after each round."
    search_below = math.inf  # the rounds before a find are lost, so search at once
    basis = "sampling"
    assurance = (
        "The interval rests on runs of the true model alone. Any design points are approximate."
    )

    def __init__(self, target_error: float, batch: int) -> None:
        self._target_error, self._batch = target_error, batch
        self._samplers: dict[Question, _Sampler] = {}

    def run_round(self, questions: Sequence[Question]) -> None:
        for question in questions:
            if question not in self._samplers and (start := first_density(question)):
                rare = RareSample(question.g, question.side, sharing=len(questions))
                self._samplers[question] = _Sampler(question, start, start, rare)
                question.rounds.clear()
            if question in self._samplers:
                self._sample(self._samplers[question])

    def obstacle(self, questions: Sequence[Question]) -> str:
        evaluator = questions[0].g.evaluator
        most = MOST_RUNS["vectorized" if evaluator.problem.vectorized else "costly"]
        sizes = [self._samplers[q].size for q in questions if q in self._samplers]
        if evaluator.has_budget or max(sizes, default=0) < most:
            return ""
        return f"{most:,} samples did not reach target_error. Give max_evals to allow more."

    def expectation(self, question: Question) -> Expectation:
        sampler = self._samplers.get(question)
        return _Expectation(question, sampler.density) if sampler else Unknown()

    def learn_from(self, question: Question, region_runs: Sequence[tuple[Array, Array]]) -> None:
        """The question's own list of regions is all that is needed."""

    def explain(self, question: Question, estimate: Estimate) -> None:
        sampler = self._samplers.get(question)
        if sampler is None or not sampler.u:
            return
        sampler.rare.fill(estimate)
        if question.g.transform.is_continuous and estimate.sample is not None:
            estimate.design_points = design_points(question, estimate.sample, self._batch)

    def _sample(self, sampler: _Sampler) -> None:
        question, g = sampler.question, sampler.question.g
        size = min(max(400 + 4 * g.dim, sampler.size // 4), MOST_NUMBERS // g.dim)
        size = g.evaluator.affordable(whole_batches(size, self._batch))
        if size < 2:
            raise g.evaluator.budget.exhausted()
        if question.wanted is not None and question.answer and np.isfinite(question.answer.level):
            question.level = question.answer.level
        density = question.guarded(sampler.density, question.beta)
        u = density.draw(size, g.rng)
        values, weights = g.components(u), density.ratio(u)
        is_rare, joined = question.margin(values) <= 0, g.join(values)
        terms = weights * is_rare
        # A sample that has seen few rare points cannot be sure of their scatter
        few = terms.mean() ** 2 * max(1 / max(is_rare.sum(), 1) - 1 / size, 0)
        sampler.size += size
        question.add(
            Round(
                level=question.level,
                rare=float(terms.mean()),
                variance=UNSEEN_TAIL * float(terms.var(ddof=1)) / size,
                expected_variance=few,
                # Later densities are better, by no luck of their own rounds
                weight=size * (sampler.size - 0.95 * size) ** 0.75,
                slope=slope_by_level(
                    np.nan_to_num(joined, nan=-1e300), weights / size, question.side, terms.mean()
                ),
                invalid=float(weights @ np.isnan(joined)) / size,
            )
        )
        sampler.rare.add(u, values - question.level, weights)
        if not terms.any():
            return
        if question.error > 1.2 * self._target_error:
            rays = Rays(question, typical_deviation(values), self._batch)
            self._trace_heaviest(sampler, u[is_rare], weights[is_rare], rays)
        self._refit(sampler, u[is_rare], weights[is_rare])

    def _refit(self, sampler: _Sampler, u: Array, weights: Array) -> None:
        question = sampler.question
        sampler.u.append(u)
        sampler.weights.append(weights * sampler.size**0.5)
        while len(sampler.u) > 1 and sum(each.size for each in sampler.u) > MOST_NUMBERS:
            del sampler.u[0], sampler.weights[0]
        u, weights = np.vstack(sampler.u), np.concatenate(sampler.weights)
        # The first density keeps a say, lest a mode that drew a blank be dropped for good
        parts = [
            (len(u), fitted_density(u, weights, question.g.rng)),
            (50 + u.shape[1] + len(u) / 4, sampler.start),
        ]
        sampler.density = Mixture.blend(parts)
        if planes := [plane for plane in question.planes if plane.distance < question.beta + 2]:
            traced = mixture_about(np.array([plane.point for plane in planes]), u, weights)
            share = min(0.3 + 0.03 * len(planes), 0.75)
            sampler.density = Mixture.blend([(share, traced), (1 - share, sampler.density)])

    def _trace_heaviest(self, sampler: _Sampler, u: Array, weights: Array, rays: Rays) -> None:
        """A heavy point lies in a mode that the density neglects. With many variables, one slope
        locates that mode far better than the few points that fall in it."""
        question, g = sampler.question, sampler.question.g
        until = g.n_evals + min(max(sampler.size / 2, 12 * g.dim), g.remaining / 4)
        for k in np.argsort(-weights):
            if weights[k] < HEAVY * special.ndtr(-question.beta) or g.n_evals + g.dim > until:
                break
            if not any(plane.is_near(u[k]) for plane in question.planes):
                plane = rays.trace(u[k], lambda u: False, turns=1)
                question.planes += [plane] if plane else []


@dataclass
class _Expectation:
    question: Question
    density: Mixture
    beyond_beta: float = 1.3  # probes cost little beside the samples
    most_traces: int = 40

    def clearance(self, u: Array) -> Array:
        """Only traced planes count as known. A fitted centre may face a mode yet neglect it."""
        return np.ones(len(u))

    def covers(self, u: Array) -> Array:
        # A point that weighs forty times the mean is still drawn now and then
        return self.density.ratio(u) < 40 * special.ndtr(-self.question.beta)
