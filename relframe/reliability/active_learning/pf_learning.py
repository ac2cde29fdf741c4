"""Active learning assembled for a failure probability."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...evaluation.limit_state import LimitState
from ...registry import F
from ...surrogates.base import Surrogate
from ..estimate import Target
from .assessment import Assessment
from .estimator import ImportanceEstimator
from .first_design import completing_sphere
from .learning_functions import LearningFunction, stepwise_uncertainty_reduction
from .log import Log
from .loop import ActiveLearning
from .metamodel import Metamodel
from .run_limits import most_runs
from .runs import Runs
from .safeguards import Safeguard, default_safeguards
from .stopping import Stage, StoppingRule, bounds_within
from .surrogate import check_size


def takes_runs(method: F) -> F:
    """Marks a method as one that starts from `runs=`."""
    vars(method)["takes_runs"] = True
    return method


class PfLearning(ActiveLearning[Assessment]):
    """Refines a surrogate of g for some targets, and logs the estimates on the way."""

    runs: Runs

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
        safeguards: Sequence[Safeguard[Assessment]] | None = None,
    ) -> None:
        check_size(g)
        self.g, self.targets, self.target_error = g, targets, target_error
        self.importance = ImportanceEstimator(targets)
        self.log = Log(target_error)
        super().__init__(
            runs=Runs(g),
            first_design=lambda: completing_sphere(self.runs, batch, g.remaining),
            surrogate=surrogate,
            estimator=self._estimate,
            learning=learning,
            stopping=stopping or bounds_within(target_error),
            safeguards=default_safeguards(target_error) if safeguards is None else safeguards,
            levels=np.array([t.level for t in targets if t.level is not None]),
            batch=batch,
            most_runs=most_runs(g.evaluator, int(g.active.sum())),
        )

    def add_earlier_runs(self) -> None:
        """Start from `runs=`, if it was given."""
        self.runs.add_earlier(100 + 10 * self.runs.n_variables, self.levels)

    def metamodel(self) -> Metamodel:
        """Fitted to all runs, without the cost of an estimate."""
        return Metamodel(self.runs, self.fit())

    def refined(self, sampling_error: float) -> Assessment:
        """The latest assessment again, on a population large enough for this relative error."""
        return self.importance.refined(self.assessment, sampling_error)

    def _estimate(self, surrogate: Surrogate) -> Assessment:
        assessment = self.importance(Metamodel(self.runs, surrogate))
        self.levels = assessment.levels
        self.log.record(assessment)
        return assessment

    def _note_round(self, points: Array, stage: Stage) -> None:
        self.log.compare(self.assessment.metamodel, points, is_check=stage >= Stage.NEARLY_DONE)
