"""A method's answers given the evidence."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import special

from ..arrays import Array, resample
from ..errors import NotConverged
from ..estimate import Answer, Estimate, Target, interval_excess
from ..evaluation.budget import Budget
from ..evaluation.limit_state import LimitState
from ..sampling.statistics import Z95
from .evidence_model import EvidenceModel
from .posterior_map import Updated
from .reweighting import NEARLY_EXACT, Reweighting, find_reweighting, reweighted

Ask = Callable[[Sequence[Target], Sequence[LimitState], float], Iterator[Answer]]

MOST_ROUNDS = 3  # each repeats the whole method
WORTH_REPEATING = 0.05  # a relative error in pf; sampling leaves as much by default
WORTH_A_WARNING = 0.2
LEAST_TIGHTENING = 0.2  # of the method's target; sampling to it takes 25 times the runs
MOST_MENDING_RUNS = 40  # in one round
# Past `max_time`, the work on the evidence may go on for this share of it, or for a second. With
# less, a run of the model that ends late would lose the estimate, for want of its correction.
OVERTIME = 0.05
CORRECTING = 2.0  # the time that is kept for a correction, in times that the posterior took
MOST_KEPT_BACK = 0.5  # of the time that is left


class Clock:
    """Holds the work on the evidence to `max_time`, which the model's runs alone would not."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._overtime = max(OVERTIME * (budget.max_time or 0), 1.0)
        self._deadline, self._is_late = math.inf, False

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Outside this block nothing is stopped, so that a result can always be put together."""
        self._deadline = time.monotonic() + self._budget.seconds_left
        try:
            yield
        finally:
            self._deadline = math.inf

    def check(self) -> None:
        now = time.monotonic()
        if now > self._deadline:
            if self._is_late:
                raise self._budget.exhausted()
            self._deadline, self._is_late = now + self._overtime, True


class Updating:
    """The limit states given the evidence, from those without it: one for each swept value."""

    def __init__(self, priors: Sequence[LimitState]) -> None:
        self._priors = priors
        self._observations: list[EvidenceModel] = []
        self._limit_states: list[LimitState] = []
        self._clock = Clock(priors[0].evaluator.budget)

    def answers(self, ask: Ask, targets: Sequence[Target], is_first_order: bool) -> list[Answer]:
        """Run a method under the posterior's map, and reweight its answers.

        It is asked again if a learnt response proves wrong where failure lies, if a level that it
        found for a beta belongs, once corrected, to another beta, or, with a tighter target, if
        the correction widens its interval past the driver's.
        """
        count = max(len(targets), len(self._priors))
        wanted = [targets[k % len(targets)] for k in range(count)]
        try:
            with self._clock.running():
                return self._rounds(ask, wanted, is_first_order)
        except NotConverged as failure:
            priors = [self._priors[k % len(self._priors)] for k in range(count)]
            return [
                Answer(g, t, Estimate.failure(failure)) for g, t in zip(priors, wanted, strict=True)
            ]

    def _rounds(self, ask: Ask, wanted: list[Target], is_first_order: bool) -> list[Answer]:
        evaluator = self._priors[0].evaluator
        self._observe()
        adjusted, tightening = wanted, 1.0
        for _ in range(MOST_ROUNDS):
            started = time.monotonic()
            self._refresh_limit_states()
            needed = CORRECTING * (time.monotonic() - started)
            share = min(needed / max(evaluator.budget.seconds_left, 1e-9), MOST_KEPT_BACK)
            spent_before = evaluator.cost.n_evals
            with evaluator.keeping_back(0, share):
                answers = list(ask(adjusted, self._limit_states, tightening))
            if tightening == 1:
                allowed = [answer.estimate.target_error for answer in answers]
            reweightings = [_reweighting(answer, is_first_order) for answer in answers]
            biases, mended = self._check_responses(answers, reweightings)
            misses = list(map(_miss, answers, reweightings, wanted))
            errors = map(max, biases, misses)
            final = list(map(_given_evidence, answers, wanted, reweightings, errors, allowed))
            excess = max(_excess(answer.estimate) for answer in final)
            can_narrow = 1 < excess < tightening / LEAST_TIGHTENING
            can_mend = max(*(biases - mended), *misses) >= WORTH_REPEATING
            spent = evaluator.cost.n_evals - spent_before
            if not (can_narrow or can_mend) or evaluator.affordable(spent) < spent:
                break
            tightening *= 0.8 / excess if can_narrow else 1
            adjusted = list(map(_adjusted_target, wanted, reweightings))
        return final

    def _observe(self) -> None:
        """Work out the posterior: once for all, unless the evidence takes the swept constant."""
        if self._observations:
            return
        first, *others = self._priors
        shared = EvidenceModel(first, self._clock.check)
        probed = {len(others) // 2, len(others) - 1}
        if all(shared.are_the_same_for(g, k in probed) for k, g in enumerate(others)):
            self._observations = [shared] * len(self._priors)
        else:
            self._observations = [shared, *(EvidenceModel(g, self._clock.check) for g in others)]

    def _refresh_limit_states(self) -> None:
        """Keep them while their posteriors stand, since they remember gradients."""
        posteriors = [observations.posterior for observations in self._observations]
        if posteriors == [_transform(g).posterior for g in self._limit_states]:
            return
        for posterior in posteriors:
            _ = posterior.sample  # gives up before the model is run, if it must
        self._limit_states = [
            LimitState(g.evaluator, g.response, Updated(g.transform, posterior))
            for g, posterior in zip(self._priors, posteriors, strict=True)
        ]

    def _check_responses(
        self, answers: list[Answer], reweightings: list[Reweighting | None]
    ) -> tuple[Array, Array]:
        """Check learnt responses where failure lies, and mend them if they are off.

        Gives the relative error that they left in each pf, and what they would leave now.
        """
        owners = [self._observations[k % len(self._observations)] for k in range(len(answers))]
        found = {}
        for owner in dict.fromkeys(owners):
            own = [c for other, c in zip(owners, reweightings, strict=True) if other is owner and c]
            found[owner] = owner.check(_failing_points(own)) if owner.learnt else 0.0
        leverage = 1 + np.abs(np.nan_to_num(list(map(_beta, answers)), posinf=0, neginf=0))
        return leverage * [found[o] for o in owners], leverage * [o.error for o in owners]


def _transform(g: LimitState) -> Updated:
    assert isinstance(g.transform, Updated)
    return g.transform


def _beta(answer: Answer) -> float:
    if answer.target.beta is not None:
        return answer.target.beta
    estimate = answer.estimate
    return -float(special.ndtri(estimate.pf)) if math.isnan(estimate.beta) else estimate.beta


def _reweighting(answer: Answer, is_first_order: bool) -> Reweighting | None:
    if not math.isfinite(_beta(answer) + answer.level):
        return None
    is_planes = is_first_order and answer.g.structure.is_series
    return find_reweighting(answer.estimate, _transform(answer.g).posterior, is_planes)


def _failing_points(reweightings: list[Reweighting]) -> Array:
    """Typical points of all these samples, mixed."""
    rng = np.random.default_rng(0)
    samples = [reweighting.sample for reweighting in reweightings if len(reweighting.sample.u)]
    points = [sample.u[resample(sample.weights, MOST_MENDING_RUNS, rng)] for sample in samples]
    return rng.permutation(np.vstack(points))[:MOST_MENDING_RUNS] if points else np.empty((0, 0))


def _miss(answer: Answer, reweighting: Reweighting | None, wanted: Target) -> float:
    """The relative error in pf of a level that was found for a beta, beyond the noise."""
    if wanted.beta is None or reweighting is None or math.isinf(reweighting.error):
        return 0.0
    found, right = special.log_ndtr(
        -reweighting.sample.side * np.array([_beta(answer), wanted.beta])
    )
    return max(abs(found + math.log(reweighting.factor) - right) - Z95 * reweighting.error, 0.0)


def _adjusted_target(wanted: Target, reweighting: Reweighting | None) -> Target:
    """The target that the correction will turn into the wanted one."""
    if wanted.beta is None or reweighting is None or math.isinf(reweighting.error):
        return wanted
    side = reweighting.sample.side
    chance = min(special.ndtr(-side * wanted.beta) / reweighting.factor, 0.999)
    return Target(beta=-side * float(special.ndtri(chance)))


def _excess(estimate: Estimate) -> float:
    """How many times too wide the interval of an otherwise converged estimate is."""
    return interval_excess(estimate, estimate.pf) if estimate.converged else 0.0


def _given_evidence(
    answer: Answer,
    wanted: Target,
    reweighting: Reweighting | None,
    bias: float,
    target_error: float | None,
) -> Answer:
    """`bias` is the relative error in pf that the rounds have left."""
    estimate = dataclasses.replace(answer.estimate, target_error=target_error)
    transform = _transform(answer.g)
    cautions = list(transform.posterior.cautions)
    if reweighting is None:
        if transform.posterior.weight_variance > NEARLY_EXACT**2 and estimate.converged:
            cautions.append(
                "The evidence is allowed for only roughly, since the method gave neither a sample "
                "nor a design point to correct it by."
            )
    elif math.isinf(reweighting.error):
        estimate = Estimate.failure(
            "Too few of the failing points that were found agree with the evidence. It may rule "
            'failure out, or it needs more samples of "importance" or "mcs".'
        )
    else:
        if wanted.beta is None:
            estimate = reweighted(estimate, reweighting, bias)
        estimate = dataclasses.replace(estimate, sample=reweighting.sample)
        if (error := math.hypot(Z95 * reweighting.error, bias)) > WORTH_A_WARNING:
            cautions.append(
                f"Allowing for the evidence leaves a further error of up to {error:.0%} in pf. It "
                "is least if each piece is a smooth function of the variables, given apart."
            )
    estimate = dataclasses.replace(
        estimate,
        sensitivities=False,
        cautions=[*estimate.cautions, *cautions],
        updated=transform.moments,
    )
    return Answer(answer.g, wanted, estimate)
