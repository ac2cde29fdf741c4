"""The optimum of a surrogate, and how far that can be trusted."""

import numpy as np
from scipy import special

from ...arrays import Array
from ...errors import NotConverged
from ...model.transform import Transform
from ...reliability.adaptive.learning import SPAN
from ...surrogates.competition import Competition
from ...surrogates.informative_points import misclassified_or_nearest, most_informative
from ...surrogates.kriging import Kriging
from ..optimization.constraints import SAMPLED_TOLERANCE
from ..optimization.cycles import Cycles
from ..sampled.quantiles import SampledQuantiles
from ..task import DesignTask, Infeasible
from .runs import DesignRuns

ROUGH_SAMPLES, FINAL_SAMPLES = 4096, 65_536
CONFIRMATIONS = 3  # fits in a row that must meet the target, since kriging's variance is optimistic


class OptimumEstimator:
    """Optimizes on each fit, from the optimum of the last.

    Attributes
    ----------
    failure
        Why the latest design is no optimum, if it is none.
    """

    def __init__(self, task: DesignTask, runs: DesignRuns, target_error: float) -> None:
        self._task, self._runs, self._target_error = task, runs, target_error
        self._design, self._confirmed = task.space.start, 0
        self._surrogate = Competition(Kriging())
        self.quantiles = SampledQuantiles(task, self._responses, ROUGH_SAMPLES)
        self.failure: NotConverged | None = None

    def update(self) -> None:
        self._surrogate.fit(self._runs.training())
        self.quantiles.tol = 5e-3 if self._confirmed else 0.03  # rough while the surrogate is
        self.failure = self._optimize()
        self._confirmed = self._confirmed + 1 if self._worst_error() <= self._target_error else 0

    @property
    def is_done(self) -> bool:
        """Fits in a row are within the target, and the last has an optimum or shows none exists."""
        is_settled = self.failure is None or isinstance(self.failure, Infeasible)
        return is_settled and self._confirmed >= CONFIRMATIONS

    def next_round(self, size: int) -> None:
        process, inputs = self._surrogate.process, self._runs.inputs(self._x)
        self._runs.run(
            self._x[most_informative(process, inputs, self._misclassified, size, self._task.rng)]
        )

    def final_design(self) -> Array:
        """The optimum again, on a large sample."""
        self.quantiles.samples, self.quantiles.tol = FINAL_SAMPLES, SAMPLED_TOLERANCE
        self.quantiles.forget()
        return Cycles(self._task, self.quantiles).solve(self._design)

    def _optimize(self) -> NotConverged | None:
        """Move the design, and return why it is no optimum. The history gets one iteration."""
        task = self._task
        cycles, failure, recorded = Cycles(task, self.quantiles), None, len(task.path) + 1
        try:
            cycles.solve(self._design)
        except NotConverged as stop:
            failure = stop
        del task.path[recorded:]
        self._design = cycles.last
        return failure

    def _worst_error(self) -> float:
        """Relative, at 95 %, in a pf that matters. It notes where the doubt lies."""
        task, surrogate, weights = self._task, self._surrogate, self.quantiles.weights
        self._x = task.space.transform(self._design).to_x(self.quantiles.u)
        mean, std = surrogate.predict(self._runs.inputs(self._x))
        certainty = self._widened((mean - surrogate.warp(np.zeros(1))) / std)
        joined, allowed = task.constraints_of(certainty), special.ndtr(-task.targets)
        pf = weights @ (joined <= 0)
        by_constraint = weights[:, None] * special.ndtr(-np.abs(joined)) / np.maximum(pf, allowed)
        errors = SPAN * by_constraint.sum(axis=0)
        # An error does not matter where the constraint is clear of its target on either side
        matters = np.abs(pf - allowed) < (2 * errors + 0.2) * np.maximum(pf, allowed)
        misclassified = by_constraint @ (errors * np.where(matters, 1, 1e-3))
        self._misclassified = misclassified_or_nearest(misclassified, joined)
        return float(errors[matters].max(initial=0))

    def _responses(self, transform: Transform, u: Array) -> Array:
        """The surrogate in place of the model."""
        mean = self._surrogate.predict(self._runs.inputs(transform.to_x(u)))[0]
        return self._widened(self._surrogate.warp.invert(mean))

    def _widened(self, used: Array) -> Array:
        """With a column for every response of the model."""
        values = np.zeros((len(used), len(self._task.evaluator.responses)))
        values[:, self._task.used_columns] = used
        return values
