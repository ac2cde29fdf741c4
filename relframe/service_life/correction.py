"""`auto` over a service life: its loop learns and checks the instants at which failures begin.

One surrogate takes the time as an input. The loop's event is the failure of a random instant,
weighted by its `Exposure`. The ratio of what the model shows of that event to what the surrogate
does then corrects the surrogate's first passage, in the steps that the event covers.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..adaptive.checked_interval import ControlVariate
from ..adaptive.forecast import Event, Forecast, Population
from ..adaptive.hidden_regions import HiddenRegionSearch
from ..adaptive.loop import Loop
from ..arrays import Array, resample
from ..estimate import Estimate, Target, WeightedSample
from .curves import Factors
from .first_passage import NEGLIGIBLE, Fails
from .spells import Service

MOST_STAGES = 25  # groups of steps, by which it is settled what an event covers
# An event covers the stages whose pf is within this factor of its highest. With more, the others
# would get hardly a run; with less, there are more events, of 16 runs or more each.
COVERED = 8
KEPT_BACK = 0.4  # of the budget, for the events to come and for the lives
RATIO_COV = 0.007
SAMPLE_SIZE = 1500  # of each event


class Exposure:
    """In proportion to the chance that a failure at an instant is the first, in some stages.

    That chance is taken as 1 / (1 + the earlier instants whose loads are as extreme). It only sets
    where the model is checked, so it need not be exact.
    """

    def __init__(self, service: Service, edges: Array, stages: Array) -> None:
        self._service, self._edges, self.stages = service, edges, stages

    def stage_of(self, times: Array) -> Array:
        return np.searchsorted(self._edges[1:-1], times)

    def __call__(self, u: Array) -> Array:
        service, times = self._service, self._service.time_at(u)
        is_counted = self.stages[self.stage_of(times)] & (times >= service.survived)
        chance, squares, blocks = np.ones(len(u)), np.ones(len(u)), np.ones(len(u))
        durations = [*(loads.load.duration for loads in service.loads), math.inf]
        for k, loads in enumerate(service.loads):  # in one pulse of the next slower load
            count = np.maximum(np.minimum(durations[k + 1], times) / durations[k], 1)
            squares += (u[:, loads.columns] ** 2 - 1).sum(axis=1)
            as_extreme = special.ndtr(-np.sqrt(squares.clip(0))) * blocks * chance
            chance, blocks = chance / (1 + (count - 1) * np.minimum(as_extreme, 1)), blocks * count
        return chance / 2 * is_counted * np.exp(service.log_weight(u))  # halved, it stays rare


@dataclass
class Check:
    """Of the steps that one event covers. It was last confirmed with `n_runs` in the store."""

    estimator: ControlVariate
    search: HiddenRegionSearch
    exposure: Exposure
    steps: Array
    estimate: Estimate
    n_runs: int = 0


class Correction:
    """Checks the likeliest stages of the life first, and then the rest, while they matter.

    `settle` runs the loop for one event, and gives its estimate.
    """

    def __init__(
        self,
        service: Service,
        loop: Loop,
        settle: Callable[[ControlVariate, HiddenRegionSearch], Estimate],
    ) -> None:
        self._service, self._loop, self._settle = service, loop, settle
        self._g = loop.runs.limit_states[0]
        later = service.times[service.times > service.survived]
        ends = [steps[-1] for steps in np.array_split(later, min(MOST_STAGES, len(later)))]
        self._edges = np.array([service.survived, *ends])
        fastest = min((loads.load.duration for loads in service.loads), default=math.inf)
        self._n_instants = max(service.period / fastest, len(service.times))
        self.checks: list[Check] = []
        self.negligible = 0.0  # the probability of a failure in the steps that no event covers

    def event(self, stages: Array | None = None) -> Event:
        stages = np.ones(len(self._edges) - 1, bool) if stages is None else stages
        event = Event(self._g, [Target(level=0.0)], Exposure(self._service, self._edges, stages))
        event.depth /= self._n_instants
        return event

    def check(self, event: Event, target_error: float, probes: int) -> None:
        evaluator, times = self._g.evaluator, self._service.times
        while isinstance(exposure := event.exposure, Exposure) and exposure.stages.any():
            estimator = ControlVariate(event, target_error)
            estimator.negligible = self.negligible / 2 / self._n_instants
            runs, counter = self._loop.runs, self._loop.step_counter
            search = HiddenRegionSearch(event, runs, counter, probes, rarest=estimator.negligible)
            if self.checks:
                search.surveys = ()  # the first was of the whole life
            with evaluator.keeping_back(KEPT_BACK * evaluator.remaining, KEPT_BACK):
                estimate = self._settle(estimator, search)
            if self.checks and estimator.is_negligible.all():
                break
            stages = self._covered(estimator.forecast, exposure)
            steps = stages[exposure.stage_of(times)] & (times > self._service.survived)
            self.checks.append(Check(estimator, search, exposure, steps, estimate))
            if not estimate.pf > 0:
                break
            self.negligible = self.negligible or min(
                NEGLIGIBLE, estimate.pf * self._n_instants / 1e3
            )
            earlier, event, probes = event, self.event(exposure.stages & ~stages), 0
            event.depth, event.proposal = earlier.depth, earlier.proposal
            event.regions = [replace(region, missed=0.0, prior=0.0) for region in earlier.regions]
        self._confirm()

    def _confirm(self) -> None:
        """Until one surrogate has passed all the checks. A later one may show an earlier check to
        have been blind, and a budget may have been kept back for nothing."""
        for check in itertools.cycle(self.checks):
            if check.n_runs == len(self._loop.runs):
                return
            check.estimate = self._settle(check.estimator, check.search)
            check.n_runs = len(self._loop.runs)

    def _by_stage(self, population: Population, values: Array, exposure: Exposure) -> Array:
        stages = exposure.stage_of(self._service.time_at(population.u))
        return np.bincount(stages, population.weights * values[:, 0], len(exposure.stages))

    def _covered(self, forecast: Forecast, exposure: Exposure) -> Array:
        population = forecast.population(0.02)
        density = self._by_stage(population, population.chance, exposure) / np.diff(self._edges)
        return exposure.stages & (density >= density.max() / COVERED)

    def on_the_surrogate(self) -> tuple[Fails, WeightedSample, Factors] | None:
        """Where the final surrogate fails, a sample of that, and how to correct it."""
        times, samples = self._service.times, []
        factors = Factors(np.full((3, len(times)), np.nan), np.zeros(len(times)), self.negligible)
        for check in self.checks:
            forecast, estimate = check.estimator.forecast, check.estimate
            population, exposure = forecast.population(RATIO_COV), check.exposure
            weights = population.weights * (population.scores[:, 0] <= 0)
            if estimate.interval is None or not weights.sum() > 0:
                factors.rest = 1.0
                continue
            ratios = np.array([estimate.pf, *estimate.interval]) / weights.sum()
            # A surrogate that is far out misplaces the failures too, which no factor mends
            misplaced = max(abs(math.log(ratios[0])) - math.log(ratios[2] / ratios[0]), 0) / 2
            factors.ratios[:, check.steps] = (ratios * np.exp([0, -misplaced, misplaced]))[:, None]
            uncertain, rare = (
                self._by_stage(population, values, exposure)
                for values in (population.squared_error, population.chance)
            )
            shares = np.minimum(uncertain / (rare + 1e-300), 1)[exposure.stage_of(times)]
            factors.local_errors[check.steps] = 2 * shares[check.steps]
            samples.append(population.u[resample(weights, SAMPLE_SIZE, self._g.rng)])
        if not samples:
            return None

        def fails(u: Array) -> Array:
            pieces = np.array_split(forecast.inputs(u), len(u) // 10_000 + 1)
            means = map(forecast.surrogate.mean, pieces)
            return np.concatenate([forecast.join(forecast.margins(m, 0)) <= 0 for m in means])

        u = np.vstack(samples)
        return fails, WeightedSample(u, np.ones(len(u))), factors
