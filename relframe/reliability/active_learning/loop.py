"""Active learning: fit, estimate, and stop or choose the next runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from ...arrays import Array
from ...errors import BudgetExhausted
from ...surrogates.base import Surrogate
from .learning_functions import Uncertainty, stepwise_uncertainty_reduction
from .run_limits import round_size
from .safeguards import Safeguard
from .stopping import Stage
from .surrogate import REMEDY, kriging_to_suit
from .training_set import TrainingSet

A = TypeVar("A", bound=Uncertainty)


@dataclass(kw_only=True, eq=False)
class ActiveLearning(Generic[A]):
    """Refines a surrogate until it can be trusted for what the estimator makes of it.

    Every part is an attribute, and may be exchanged between calls of `learn`.

    Attributes
    ----------
    first_design
        Gives the points that a first fit lacks, if any.
    surrogate
        None chooses one to suit the numbers of variables and responses.
    estimator
        Gives an assessment of a fitted surrogate: a pf, say, or an optimum, with what is in doubt.
    levels
        The values of the responses that matter.
    batch
        Every round of runs is a multiple of it.
    most_runs, remedy
        The runs after which kriging is judged unable to cope, and what to tell the user then.
    assessment
        That of the latest fit.
    """

    runs: TrainingSet
    first_design: Callable[[], Array]
    surrogate: Surrogate | None = None
    estimator: Callable[[Surrogate], A]
    learning: Callable[[A, int], Array] = stepwise_uncertainty_reduction
    stopping: Callable[[A], Stage]
    safeguards: Sequence[Safeguard[A]] = ()
    levels: Array
    batch: int = 1
    most_runs: int
    remedy: str = REMEDY
    assessment: A = field(init=False)

    def learn(self) -> str:
        """Run the model until no doubt is left. If it has to end before that, return why."""
        self.run_first_design()
        while True:
            assessment = self.update()
            stage = self.stopping(assessment)
            checks = self._ask_safeguards(assessment, stage)
            if stage is Stage.DONE and not len(checks):
                return ""
            points = self._fill_round(assessment, checks)
            if reason := self.spend(points):
                return reason
            self._note_round(points, stage)

    def run_first_design(self) -> None:
        if len(points := self.first_design()):
            self.runs.evaluate(points)

    def fit(self) -> Surrogate:
        self.surrogate = self.surrogate or kriging_to_suit(self.runs)
        self.runs.train(self.surrogate, self.levels)
        return self.surrogate

    def update(self) -> A:
        """Fit to all runs, and estimate."""
        self.assessment = self.estimator(self.fit())
        return self.assessment

    def spend(self, points: Array) -> str:
        """Run the points or, if no more may be spent, return why."""
        if self.runs.n_asked >= self.most_runs:
            return (
                f"Kriging cannot cope with this limit state in {self.runs.n_asked} points: "
                f"it may be rough, or depend on too many variables. {self.remedy}"
            )
        try:
            self.runs.evaluate(points)
        except BudgetExhausted as stop:
            return str(stop)
        return ""

    def _note_round(self, points: Array, stage: Stage) -> None:
        """Called once the points have been run, while the surrogate has not yet seen them."""

    def _ask_safeguards(self, assessment: A, stage: Stage) -> Array:
        points, size = self.runs.points[:0], self._round_size(assessment)
        for safeguard in self.safeguards:
            if stage >= safeguard.stage and len(points) < size:
                points = np.vstack([points, safeguard(assessment, size - len(points))])
        return points

    def _fill_round(self, assessment: A, points: Array) -> Array:
        """Add the learning function's points to those of the safeguards."""
        size = self._round_size(assessment)
        if len(points) < size:
            chosen = self.learning(assessment, size - len(points))
            points = _distinct(points, self.runs.within_reach(chosen))
        if len(points) < size:  # nothing is in doubt, as for a plane: try it on the limit state
            points = _distinct(points, self.runs.within_reach(assessment.on_limit_state(size)))
        return points[:size]

    def _round_size(self, assessment: A) -> int:
        growth = assessment.surrogate.growth
        return round_size(self.runs.evaluator, len(self.runs), growth, self.batch)


def _distinct(*groups: Array) -> Array:
    points = np.vstack(groups)
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
