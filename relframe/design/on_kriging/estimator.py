"""The optimum of a surrogate, and how far that can be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...arrays import Array
from ...errors import NotConverged
from ...model.transform import Transform
from ...reliability.active_learning.assessment import SPAN
from ...reliability.active_learning.stopping import Stage
from ...surrogates.base import Surrogate
from ..optimization.constraints import SAMPLED_TOLERANCE
from ..optimization.cycles import Cycles
from ..sampled.quantiles import SampledQuantiles
from ..task import DesignTask, Infeasible

ROUGH_SAMPLES, FINAL_SAMPLES = 4096, 65_536
CONFIRMATIONS = 3  # fits in a row that must meet the target, since kriging's variance is optimistic


@dataclass(frozen=True)
class DesignAssessment:
    """Of a surrogate, at its optimum.

    Attributes
    ----------
    failure
        Why the design is no optimum, if it is none.
    candidates
        The sample that it was judged on, as rows of x.
    doubt
        For each point and response, the probability that may be put on the wrong side.
    margins
        How far each point is from a limit state, in the surrogate's deviations.
    worst_error
        The worst relative error, at 95 %, in a pf that matters.
    """

    surrogate: Surrogate
    failure: NotConverged | None
    candidates: Array
    doubt: Array
    margins: Array
    worst_error: float
    rng: np.random.Generator

    def on_limit_state(self, size: int) -> Array:
        return self.candidates[np.argsort(self.margins)[:size]]


class OptimumEstimator:
    """Optimizes on each fit, from the optimum of the last."""

    _surrogate: Surrogate

    def __init__(self, task: DesignTask, target_error: float) -> None:
        self._task, self._target_error = task, target_error
        self._design, self._error = task.space.start, np.inf
        self.quantiles = SampledQuantiles(task, self._responses, ROUGH_SAMPLES)

    def __call__(self, surrogate: Surrogate) -> DesignAssessment:
        self._surrogate = surrogate
        # Rough while the surrogate is
        self.quantiles.tol = 5e-3 if self._error <= self._target_error else 0.03
        assessment = self._assess(self._optimize())
        self._error = assessment.worst_error
        return assessment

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

    def _assess(self, failure: NotConverged | None) -> DesignAssessment:
        task, surrogate, weights = self._task, self._surrogate, self.quantiles.weights
        x = task.space.transform(self._design).to_x(self.quantiles.u)
        mean, std = surrogate.predict(x)
        certainty = self._widened((mean - surrogate.warp(0.0)) / std)
        joined, allowed = task.constraints_of(certainty), special.ndtr(-task.targets)
        pf = weights @ (joined <= 0)
        by_constraint = weights[:, None] * special.ndtr(-np.abs(joined)) / np.maximum(pf, allowed)
        errors = SPAN / 2 * by_constraint.sum(axis=0)
        # An error does not matter where the constraint is clear of its target on either side
        matters = np.abs(pf - allowed) < (2 * errors + 0.2) * np.maximum(pf, allowed)
        by_constraint *= errors * np.where(matters, 1, 1e-3)
        by_response = np.zeros(certainty.shape)
        by_response[:, task.columns] = by_constraint[:, : len(task.columns)]
        if task.system is not None:
            by_response[np.arange(len(x)), task.system.governing(certainty)] += by_constraint[:, -1]
        return DesignAssessment(
            surrogate=surrogate,
            failure=failure,
            candidates=x,
            doubt=by_response[:, task.used_columns],
            margins=np.abs(joined).min(axis=1),
            worst_error=float(errors[matters].max(initial=0)),
            rng=task.rng,
        )

    def _responses(self, transform: Transform, u: Array) -> Array:
        """The surrogate in place of the model."""
        return self._widened(self._surrogate.values(transform.to_x(u)))

    def _widened(self, used: Array) -> Array:
        """With a column for every response of the model."""
        values = np.zeros((len(used), len(self._task.evaluator.responses)))
        values[:, self._task.used_columns] = used
        return values


class ConfirmedOptimum:
    """A stopping rule: fits in a row are within the target, and the last has an optimum or shows
    that there is none."""

    def __init__(self, target_error: float) -> None:
        self._target_error, self._confirmed = target_error, 0

    def __call__(self, assessment: DesignAssessment) -> Stage:
        self._confirmed = self._confirmed + 1 if assessment.worst_error <= self._target_error else 0
        is_settled = assessment.failure is None or isinstance(assessment.failure, Infeasible)
        return Stage.DONE if is_settled and self._confirmed >= CONFIRMATIONS else Stage.EARLY
