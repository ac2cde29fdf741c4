"""The loop of every adaptive method: fit, forecast, search, and run where pf is uncertain."""

import math
from collections.abc import Callable
from typing import Protocol

from ..arrays import Array
from ..errors import NotConverged
from ..evaluation.evaluator import Evaluator
from ..results.history import StepCounter
from ..surrogates.competition import Competition
from .first_design import begin, whole_batches
from .forecast import Event, Forecast
from .hidden_regions import HiddenRegionSearch
from .invalid_region import outline_invalid_region
from .runs import Runs

REFIT = 0.02  # the growth of the runs that is worth the time of a new fit
HELD_OUT = 0.15  # of the runs, on which new surrogates are judged if there are enough
DEPTH_AFTER_EARLIER_RUNS = 1e-11  # the first surrogate is then no rough one. See `Event.depth`


def affordable_round(evaluator: Evaluator, wanted: float, batch: int) -> int:
    """Whole batches, or what is left of the budget; but at least one run."""
    return max(evaluator.affordable(whole_batches(max(int(wanted), 1), batch)), 1)


class Estimator(Protocol):
    """Makes an estimate of a forecast, and chooses the runs that improve it."""

    event: Event

    @property
    def is_nearly_done(self) -> bool: ...

    @property
    def is_done(self) -> bool: ...

    def update(self, forecast: Forecast) -> None: ...

    def restart(self) -> None:
        """Forget what the forecasts so far have said."""

    def next_round(self, size_of: Callable[[float], int]) -> None:
        """`size_of` turns the runs that it would like into those that it may make."""


class Loop:
    """One store of runs and one surrogate, shared by all the levels or values of a sweep.

    Parameters
    ----------
    new_surrogate
        Gives one to suit the runs.
    most_runs, remedy
        The runs after which it gives up, and what to tell the user then.
    """

    def __init__(
        self,
        runs: Runs,
        new_surrogate: Callable[[Runs], Competition],
        batch: int = 1,
        most_runs: float = math.inf,
        remedy: str = "",
    ) -> None:
        self.runs, self.batch = runs, batch
        self._g = runs.limit_states[0]
        self.step_counter = StepCounter(lambda: self._g.n_evals)
        self._new_surrogate, self.most_runs, self.remedy = new_surrogate, most_runs, remedy
        self._surrogate: Competition | None = None
        self._n_fitted = self._n_modelled = 0

    def begin(self, event: Event, question: object, design: Array | None = None) -> None:
        """Take in any earlier runs, and run the first design."""
        levels = event.levels if event.wanted is None else event.levels[:0]
        begin(self.runs, levels, self.batch, self.step_counter, question, design)
        if len(self.runs.earlier):
            event.depth = DEPTH_AFTER_EARLIER_RUNS

    def settle(self, estimator: Estimator, search: HiddenRegionSearch) -> None:
        """Raises `NotConverged` if the runs give out first."""
        while True:
            forecast = self.forecast(estimator.event)
            estimator.event.watch(forecast)
            estimator.update(forecast)
            if estimator.is_nearly_done and search.finds(forecast):
                estimator.restart()
                estimator.event.stalled_for[:] = 0
                self._surrogate = None
            elif estimator.is_done:
                outline_invalid_region(forecast)
                return
            else:
                estimator.next_round(self.round_size)

    def forecast(self, event: Event) -> Forecast:
        runs = self.runs
        training = event.training(runs)
        if self._surrogate is None or self._n_modelled != runs.n_modelled:
            self._surrogate, self._n_fitted = self._new_surrogate(runs), 0
            if len(training) > (runs.solver_inputs or runs.inputs).width + 1 / HELD_OUT:
                self._surrogate.fit(training[: int((1 - HELD_OUT) * len(training))])
        if len(training) > (1 + REFIT) * self._n_fitted:
            self._surrogate.fit(training)
            self._n_fitted, self._n_modelled = len(training), runs.n_modelled
        return Forecast(event, self._surrogate, runs)

    def round_size(self, wanted: float) -> int:
        """Raises `NotConverged` if no more runs may be made."""
        evaluator = self._g.evaluator
        if self.step_counter.n_evals >= self.most_runs:
            raise NotConverged(self.remedy.format(runs=f"{self.step_counter.n_evals:,}"))
        if evaluator.remaining < 1:
            raise evaluator.budget.exhausted()
        wanted = min(wanted, self.most_runs - self.step_counter.n_evals)
        return affordable_round(evaluator, wanted, self.batch)
