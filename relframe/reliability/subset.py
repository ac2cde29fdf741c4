"""Subset simulation."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..abilities import CUT_SETS, DISCRETE, EVIDENCE, SEEDS, takes
from ..arrays import Array
from ..checks import Count, Fraction
from ..errors import BudgetExhausted, InputError, no_region
from ..estimate import Estimate, register_method
from ..evaluation.limit_state import LimitState
from ..sampling.rare_event import RareEvent, RareSample, RunningEstimates, as_pf
from ..sampling.sample_size import SampleSize, no_room
from ..sampling.splitting import Stage, reach_zero
from ..sampling.statistics import binomial_interval, relative_error

FIRST_SIZE = 1000
FEWEST_SEEDS = 2
FEWEST_SEEDS_FOR_INTERVAL = 20  # with fewer, pf comes out low by more than its scatter shows
FEWEST_FAMILIES = 20  # of independent ancestors, below which their scatter is no basis to stop
USUAL_STAGES = 6  # a first run is sized so that the budget holds this many
MOST_NUMBERS_IN_A_STAGE = 4_000_000
MOST_NUMBERS_IN_A_FIXED_STAGE = 40_000_000
COMMON = 0.9  # past this probability, it pays to start again and sample the other side


@register_method("subset")
@takes(EVIDENCE, CUT_SETS, DISCRETE, SEEDS)
def subset_simulation(
    g: LimitState,
    *,
    samples: Count | None = None,
    target_cov: Fraction | None = None,
    stage_probability: Fraction = 0.1,
) -> Estimate:
    """Reach a rare failure through likelier events, with Markov chains from each to the next.

    The CoV comes from the scatter among the independent first-stage points in how much failure
    descends from each. That allows for correlation along the chains and between the stages.

    Parameters
    ----------
    samples
        Fixes the samples in each stage, and makes one run. Without it, runs are added until
        `target_cov` or the budget, and without a budget at most to 1e6 evaluations (1e7 if
        vectorised).
    target_cov
        As for `mcs`.
    stage_probability
        The share of each stage that seeds the next.
    """
    _check_options(g, samples, stage_probability)
    event, spent = RareEvent.of(g), g.n_evals
    sample_size = SampleSize.of(g, None, target_cov, scalar=10**6, vectorized=10**7)
    size = samples or max(g.evaluator.affordable(USUAL_STAGES * FIRST_SIZE) // USUAL_STAGES, 20)
    runs = _Descents(event, stage_probability, size)
    if runs.first.p > COMMON and g.remaining >= size:  # the median point can mislead in a system
        runs = _Descents(event.opposite(), stage_probability, size)
    while not samples:
        size = runs.next_size(sample_size.target_cov, sample_size.limit - (g.n_evals - spent))
        if size < FIRST_SIZE / 5 or not runs.add(size):
            break
    if samples and runs.first.finished:  # what was fixed is one whole run, whatever that took
        sample_size = replace(sample_size, samples=g.n_evals - spent)
    estimate = sample_size.conclude(runs.estimate, runs.error, g.n_evals - spent)
    estimate.estimates = runs.trace
    runs.sample.fill(estimate)
    if not runs.first.p:
        estimate.message = _nothing_found(runs.event, runs.first)
    elif estimate.interval is None:
        estimate.cautions.append(
            f"The stages had fewer than {FEWEST_SEEDS_FOR_INTERVAL} seeds, so there is no "
            "interval, and pf may be far too low."
        )
    return estimate


def _check_options(g: LimitState, samples: int | None, stage_probability: float) -> None:
    most = MOST_NUMBERS_IN_A_FIXED_STAGE // g.dim
    if (samples or 0) > most:
        raise InputError(
            f"samples is limited to {most:,} for {g.dim:,} variables, since a stage is held in "
            "memory. Give target_cov instead, which adds runs until it is met."
        )
    if stage_probability > 0.5:
        raise InputError(f"stage_probability must be at most 0.5, not {stage_probability:g}.")
    fewest = math.ceil(FEWEST_SEEDS / stage_probability)
    if (samples or FIRST_SIZE) < fewest:
        raise InputError(
            f"samples must be at least {fewest}, not {samples or FIRST_SIZE}, so that "
            f"{100 * stage_probability:g} % of a stage leaves {FEWEST_SEEDS} seeds for the next."
        )


@dataclass(frozen=True)
class _Descent:
    """One descent from a first stage of `size` independent points to the event."""

    size: int
    p: float
    relative_variance: float
    families: float  # the effective number of first-stage points that the estimate rests on
    invalid: float
    bound: float  # on the event's probability, had no point reached it
    finished: bool
    n_evals: int


class _Descents:
    """Independent runs, and the estimate that they give together."""

    def __init__(self, event: RareEvent, stage_probability: float, size: int) -> None:
        self.event, self._g, self._stage_probability = event, event.g, stage_probability
        self.sample, self.trace = RareSample(event.g, event.side), RunningEstimates()
        self._runs: list[_Descent] = []
        if not self.add(size):
            raise no_room(event.g)
        self.first = self._runs[0]

    def next_size(self, target_cov: float, evaluations_left: int) -> int:
        """The first stage of a run that would reach the target, as far as there is room."""
        shortfall = max((self.error / target_cov) ** 2, FEWEST_FAMILIES / max(self._families, 1))
        if shortfall <= 1 or math.isinf(shortfall):
            return 0
        so_far = sum(run.size for run in self._runs)
        wanted = max(so_far * min(shortfall - 1, 3), FIRST_SIZE)
        evaluations_a_point = 1.2 * max(self.first.n_evals / self.first.size, 1)
        room = self._g.evaluator.affordable(evaluations_left) / evaluations_a_point
        width = self._g.dim + len(self._g.component_names) - 1
        return int(min(wanted, room, MOST_NUMBERS_IN_A_STAGE / width))

    def add(self, size: int) -> bool:
        """Make a run. One that the budget cuts short counts only if there is no other."""
        g, spent, finished = self._g, self._g.n_evals, False
        margin = _RecordingMargin(self.event)
        first = last = None
        with contextlib.suppress(BudgetExhausted):
            u = g.rng.standard_normal((size, g.dim))
            for last in reach_zero(margin, u, self._stage_probability, g.rng):
                first = first or last
            finished = True
        if first is None or last is None or (self._runs and not finished):
            return False
        failing = last if self.event.is_failure else first  # the stage that shows failure best
        self._runs.append(_summary(last, failing, size, finished, g.n_evals - spent))
        self._gather(last, failing, margin, size)
        self._pool()
        return True

    def _gather(self, last: Stage, failing: Stage, margin: "_RecordingMargin", size: int) -> None:
        rare = last.u[last.h <= 0]
        self.sample.add_rare_points(rare, np.full(len(rare), size * last.probability / len(last.u)))
        failures = failing.u[(failing.h <= 0) == self.event.is_failure]
        if len(self._g.component_names) > 1 and len(failures):
            weights = np.full(len(failures), size * failing.probability / len(failing.u))
            self.sample.add_failures(margin.failed_responses(failures), weights)

    def _pool(self) -> None:
        runs = self._runs
        weights = np.array([run.size for run in runs]) / sum(run.size for run in runs)
        p = float(weights @ [run.p for run in runs])
        std = p * math.sqrt(weights**2 @ [run.relative_variance for run in runs])
        invalid = float(weights @ [run.invalid for run in runs])
        self._families = sum(run.families for run in runs)
        z = float(special.stdtrit(max(self._families / 2, 2), 0.975))
        self.estimate = self.event.estimate(p, std, (invalid, 0.0), z)
        self.error = relative_error(p, std)
        if not p:
            _, self.estimate.interval = as_pf(p, (0.0, runs[0].bound), self.event.side)
        self.trace.record(self._g, self.estimate)
        seeds = self._stage_probability * sum(run.size for run in runs)
        if p and seeds < FEWEST_SEEDS_FOR_INTERVAL and runs[0].n_evals > runs[0].size:
            self.estimate.interval = None


class _RecordingMargin:
    """The event's margin, which also remembers which responses failed at each failing point."""

    def __init__(self, event: RareEvent) -> None:
        self._event = event
        self._failed: dict[float, Array] = {}  # by the point's first coordinate

    def __call__(self, u: Array) -> Array:
        components = self._event.g.components(u)
        margin = self._event.margin_of(components)
        if components.shape[1] > 1:
            fails = (margin <= 0) == self._event.is_failure
            self._failed.update(zip(u[fails, 0].tolist(), ~(components[fails] > 0), strict=True))
        return margin

    def failed_responses(self, u: Array) -> Array:
        return np.array([self._failed[first] for first in u[:, 0].tolist()])


def _summary(last: Stage, failing: Stage, size: int, finished: bool, n_evals: int) -> _Descent:
    inside = last.h <= 0
    p = last.probability * inside.mean()
    descent = np.bincount(last.ancestors[inside], minlength=size) / max(inside.sum(), 1)
    squares = float(descent @ descent)
    return _Descent(
        size=size,
        p=p,
        relative_variance=max(squares - 1 / size, 0),
        families=1 / squares if p else 0,
        invalid=failing.probability * np.isinf(failing.h).mean(),
        bound=last.probability * binomial_interval(0, len(np.unique(last.ancestors)))[1],
        finished=finished,
        n_evals=n_evals,
    )


def _nothing_found(event: RareEvent, run: _Descent) -> str:
    reached = f"{no_region(event.is_failure)} down to a probability of {run.bound:.0e}"
    if not run.finished:
        return f"{reached}. {event.g.evaluator.budget.exhausted()}"
    return (
        f"{reached}: g levels off before it gets there. If it only says pass or fail, return a "
        'margin instead, or use method="mcs".'
    )
