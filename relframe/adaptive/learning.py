"""Active learning: runs go where kriging may misclassify, until its own error in pf is small."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from ..arrays import Array
from ..errors import InputError, NotConverged
from ..estimate import Estimate
from ..evaluation.limit_state import LimitState
from ..sampling.statistics import log_interval
from ..surrogates.competition import Competition, Competitor
from ..surrogates.informative_points import coherence, misclassified_or_nearest, most_informative
from ..surrogates.kriging import Kriging
from ..surrogates.modes import Modes
from ..surrogates.user_surrogate import UserSurrogate
from .estimate_building import EstimateLog, estimate_of, explain, no_region_estimate
from .forecast import LEAST_PROBABILITY, Event, Forecast, Population
from .hidden_regions import HiddenRegionSearch
from .invalid_region import allow_for_invalid_runs
from .loop import Loop
from .output_kriging import ThroughOutputs
from .runs import Runs

# If the surrogate's error were the same all along the limit state, the probability expected to be
# misclassified would be 0.8 deviations' worth, so this many times it spans 95 %.
SPAN = 2.5
LEAST_COHERENCE = 0.6  # limits the credit for errors that cancel: at a kink they share one sign
CONFIRMATIONS = 2  # fits in a row that must meet the rule, since one may do so by chance
GROWTH = 0.06  # of the runs, in one round. With less, hundreds of runs take minutes of fitting
FEW_PROBES = 6
HEAD_START = 3.0  # in log-likelihood, so that the luck of a first few runs does not undo it
MOST_VARIABLES, MOST_RUNS = 100, 2000
MOST_MODAL_VARIABLES, MOST_MODAL_RUNS = 20, 250  # past these, sorting runs into modes is slow
REMEDY = 'Use method="auto", which turns to sampling by itself, or method="subset".'
CANNOT_COPE = (
    "Kriging cannot cope with this limit state in {runs} points: it may be rough, or depend on too "
    "many variables. "
)
ASSUMPTION = (
    'It assumes no steep failure mode that the runs did not come near; method="auto" probes for '
    "one, and checks its answer on the model."
)
ROUNDS = "active learning", "Kriging chose each run where it would cut the error in pf most."

LearningFunction = Callable[["Learning", int], Array]  # gives up to that many rows of u
StoppingRule = Callable[["Learning"], bool]


def kriging_loop(g: LimitState, own_surrogate: object = None, batch: int = 1) -> Loop:
    """With the default kriging, or with a user's surrogate. A budget lifts the limit on runs."""
    if g.active.sum() > MOST_VARIABLES:
        raise InputError(f"Kriging takes at most {MOST_VARIABLES} random variables. {REMEDY}")
    own = None if own_surrogate is None else UserSurrogate(own_surrogate)
    most = MOST_RUNS if g.evaluator.has_budget else 150 + 15 * int(g.active.sum())
    runs = Runs([g], in_u_alone=own is not None)
    return Loop(
        runs, (lambda _: Competition(own)) if own else krigings, batch, most, CANNOT_COPE + REMEDY
    )


def krigings(runs: Runs, rivals: Sequence[Competitor] = ()) -> Competition:
    """Plain kriging and, for one response of a few variables, a kriging of each of its modes."""
    dim = int(runs.limit_states[0].active.sum())
    has_modes = runs.n_modelled == 1 and dim <= MOST_MODAL_VARIABLES
    modes = [Competitor(Modes(), 2 * dim + 8, MOST_MODAL_RUNS)] * has_modes
    return Competition(Kriging(), [*modes, *_through_outputs(runs), *rivals])


def _through_outputs(runs: Runs) -> list[Competitor]:
    """With a solver, kriging of its outputs leads until another surrogate proves better."""
    g = runs.limit_states[0]
    margins, is_grouped = g.evaluator.margins, runs.n_modelled < runs.values.shape[1]
    if not (margins and margins.responses and margins.taken and runs.solver_inputs) or is_grouped:
        return []
    surrogate = ThroughOutputs(runs.solver_inputs.blocks, lambda *at: g.components_of(margins(*at)))
    return [Competitor(surrogate, behind=-HEAD_START, always_runs=True)]


def stepwise_uncertainty_reduction(learning: "Learning", size: int) -> Array:
    """The points that would remove most of the probability that is expected to be misclassified."""
    forecast, u = learning.forecast, learning.forecast.pilot.u
    process, rng = forecast.surrogate.process, learning.event.g.rng
    return u[most_informative(process, forecast.inputs(u), learning.misclassified, size, rng)]


def error_is_within_target(learning: "Learning") -> bool:
    return bool((learning.errors <= learning.target_error)[learning.event.is_pursued].all())


class Learning:
    """The estimator of the kriging methods. It trusts the surrogate's own variance.

    Attributes
    ----------
    errors
        For each level, the relative half-width that the surrogate's error adds to the interval.
    misclassified
        For each point of the forecast's pilot, its part in those errors.
    """

    forecast: Forecast

    def __init__(
        self,
        event: Event,
        target_error: float,
        choose: LearningFunction = stepwise_uncertainty_reduction,
        stop: StoppingRule = error_is_within_target,
    ) -> None:
        self.event, self.target_error, self.log = event, target_error, EstimateLog(event)
        self._choose, self._stop, self._confirmed = choose, stop, 0

    def update(self, forecast: Forecast) -> None:
        self.forecast, pilot, rng = forecast, forecast.pilot, self.event.g.rng
        wrong = pilot.weights[:, None] * special.ndtr(-np.abs(pilot.scores)) / pilot.scale
        self.misclassified = misclassified_or_nearest(
            wrong @ (wrong.sum(axis=0) * self.event.is_pursued), pilot.scores
        )
        share = coherence(
            forecast.surrogate.process, forecast.inputs(pilot.u), self.misclassified, rng
        )
        share = max(share, LEAST_COHERENCE) if wrong.shape[1] == 1 else 1
        self.errors = SPAN * share * wrong.sum(axis=0)
        self._confirmed = self._confirmed + 1 if self._stop(self) else 0
        self.log.record([self._answer(pilot, k) for k in range(len(self.errors))])

    def restart(self) -> None:
        self._confirmed = 0

    @property
    def is_nearly_done(self) -> bool:
        return (self._confirmed > 0 and self.forecast.surrogate.is_calibrated) or self.is_done

    @property
    def is_done(self) -> bool:
        is_sure = self._confirmed >= CONFIRMATIONS and self.forecast.surrogate.is_calibrated
        return not self.event.is_pursued.any() or (is_sure and self._no_level_is_stalled)

    @property
    def _no_level_is_stalled(self) -> bool:
        return not self.event.stalled_for[self.event.is_pursued].any()

    def next_round(self, size_of: Callable[[float], int]) -> None:
        wanted = 1 if self._confirmed else GROWTH * self.forecast.runs.n_learnt
        self.run(self._choose(self, size_of(wanted)))

    def run(self, u: Array) -> None:
        self.log.compare(self.forecast, u, self.forecast.runs.run(self.event.g, u))

    def settle(self, loop: Loop, probes: int = FEW_PROBES) -> str:
        """Learn until the rule is met and a few probes find nothing. If it cannot, return why."""
        try:
            with loop.step_counter.step(*ROUNDS):
                loop.settle(
                    self, HiddenRegionSearch(self.event, loop.runs, loop.step_counter, most=probes)
                )
        except NotConverged as stop:
            return str(stop)
        return ""

    def _answer(self, population: Population, k: int) -> tuple[float, float, float]:
        """Unseen runs can show the surrogate's error only roughly, so half the target is added."""
        rare, scale = min(population.rare[k], 1 - 1e-9), population.scale[k]
        error = math.hypot(self.errors[k], self.target_error / 2)
        std = math.hypot(error / 2 * min(scale, 1 - rare), population.variance[k] ** 0.5)
        return rare, *log_interval(rare, std, 2)

    def estimates(self, stopped: str, population: Population | None = None) -> list[Estimate]:
        """One for each level. `stopped` is why learning ended early, if it did."""
        population = population or self.forecast.population(self.target_error / 8, adapt=True)
        estimates = [self._estimate(population, k, stopped) for k in range(len(self.errors))]
        explain(self.forecast, estimates, self.log)
        return estimates

    def _estimate(self, population: Population, k: int, stopped: str) -> Estimate:
        forecast, event = self.forecast, self.event
        if not (event.is_pursued[k] and population.rare[k] > LEAST_PROBABILITY):
            return no_region_estimate(forecast, k, stopped)
        rare, low, high = self._answer(population, k)
        estimate = estimate_of(forecast, k, rare, (low, high))
        estimate.target_error = 4 * self.target_error
        found = np.array([1.1 * region.point for region in event.regions]).reshape(-1, event.g.dim)
        is_lost = (
            len(found) and forecast.at(found, np.ones(len(found))).scores.min(axis=1).max() > 2
        )
        if stopped or is_lost or not self.errors[k] <= estimate.target_error:
            reason = stopped or f"The surrogate is still uncertain where it matters. {REMEDY}"
            estimate.converged = False
            estimate.message = f"{reason} The estimate and its interval are provisional."
        else:
            count = forecast.runs.n_learnt
            estimate.message = f"Converged on a surrogate through {count} points. {ASSUMPTION}"
        allow_for_invalid_runs(forecast, k, estimate, 2 * self.target_error)
        return estimate
