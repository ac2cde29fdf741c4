"""Active learning: fit, estimate, and stop or choose the next runs."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import BudgetExhausted
from ...evaluation.limit_state import LimitState
from ...registry import F
from ...surrogates.base import Surrogate
from ..estimate import Target
from .allowance import most_runs, round_size, whole_batches
from .assessment import Assessment
from .estimator import ImportanceEstimator
from .first_design import shortfall, sphere_design
from .learning_functions import LearningFunction, stepwise_uncertainty_reduction
from .log import Log
from .metamodel import Metamodel
from .runs import Runs
from .safeguards import Safeguard, default_safeguards
from .stopping import BoundsAndStability, Stage, StoppingRule
from .surrogate import REMEDY, check_size, default_surrogate


def takes_runs(method: F) -> F:
    """Marks a method as one that starts from `runs=`."""
    vars(method)["takes_runs"] = True
    return method


class ActiveLearning:
    """Refines a surrogate of g for some targets.

    Every part is an attribute, and may be exchanged between calls of `learn`.

    Attributes
    ----------
    surrogate
        None chooses one to suit the numbers of variables and responses.
    batch
        Every round of runs is a multiple of it.
    most_runs
        The runs after which kriging is judged unable to cope. A budget lifts it.
    assessment
        What the latest fit says.
    """

    assessment: Assessment

    def __init__(
        self,
        g: LimitState,
        targets: Sequence[Target],
        target_error: float,
        *,
        batch: int = 1,
        surrogate: Surrogate | None = None,
        learning: LearningFunction = stepwise_uncertainty_reduction,
        stopping: StoppingRule | None = None,
        safeguards: Sequence[Safeguard] | None = None,
    ) -> None:
        check_size(g)
        self.g, self.targets, self.target_error, self.batch = g, targets, target_error, batch
        self.runs = Runs(g)
        self.surrogate = surrogate
        self.estimator = ImportanceEstimator(targets)
        self.learning = learning
        self.stopping = stopping or BoundsAndStability(target_error)
        self.safeguards = default_safeguards(target_error) if safeguards is None else safeguards
        self.most_runs = most_runs(g.evaluator, int(g.active.sum()))
        self.log = Log(target_error)
        self._levels = np.array([t.level for t in targets if t.level is not None])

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
            self.log.compare(assessment.metamodel, points, is_check=stage > Stage.EARLY)

    def add_earlier_runs(self) -> None:
        """Start from `runs=`, if it was given."""
        self.runs.add_earlier(100 + 10 * int(self.g.active.sum()), self._levels)

    def run_first_design(self) -> None:
        """Make the runs that a first fit lacks, if any."""
        if missing := shortfall(self.runs.visited, self.g.active):
            size = max(min(whole_batches(missing, self.batch), self.g.remaining), missing)
            self.runs.evaluate(sphere_design(self.g.active, int(size), self.g.rng))

    def fit(self) -> Metamodel:
        self.surrogate = self.surrogate or default_surrogate(self.g, self.runs.values.shape[1])
        return Metamodel.fitted(self.runs, self.surrogate, self._levels)

    def update(self) -> Assessment:
        """Fit to all runs, and estimate."""
        self.assessment = self.estimator(self.fit())
        self._levels = self.assessment.levels
        self.log.record(self.assessment)
        return self.assessment

    def spend(self, points: Array) -> str:
        """Run the points or, if no more may be spent, return why."""
        if self.runs.n_asked >= self.most_runs:
            return (
                f"Kriging cannot cope with this limit state in {self.runs.n_asked} points: "
                f"it may be rough, or depend on too many variables. {REMEDY}"
            )
        try:
            self.runs.evaluate(points)
        except BudgetExhausted as stop:
            return str(stop)
        return ""

    def _ask_safeguards(self, assessment: Assessment, stage: Stage) -> Array:
        points, size = assessment.population.u[:0], self._round_size()
        for safeguard in self.safeguards:
            if stage >= safeguard.stage and len(points) < size:
                points = np.vstack([points, safeguard(assessment, size - len(points))])
        return points

    def _fill_round(self, assessment: Assessment, points: Array) -> Array:
        """Add the learning function's points to those of the safeguards."""
        size = self._round_size()
        if len(points) < size:
            chosen = self.learning(assessment, size - len(points))
            points = _distinct(points, self.runs.within_reach(chosen))
        if len(points) < size:  # nothing is in doubt, as for a plane: try it on the limit state
            margins = assessment.population.margin(assessment.levels[assessment.rarest])
            nearest = assessment.population.u[np.argsort(np.abs(margins))[:size]]
            points = _distinct(points, self.runs.within_reach(nearest))
        return points[:size]

    def _round_size(self) -> int:
        growth = self.assessment.metamodel.surrogate.growth
        return round_size(self.g.evaluator, len(self.runs), growth, self.batch)


def _distinct(*groups: Array) -> Array:
    points = np.vstack(groups)
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
