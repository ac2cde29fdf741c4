"""The course of active learning, for the progress line and the result's history."""

import numpy as np

from ...arrays import Array
from .assessment import Assessment
from .metamodel import Metamodel

LEAST_ERROR = 0.01  # no surrogate is credited with more than this relative accuracy, by default


class Log:
    """The estimate after each fit, and the predictions that runs then put to the test.

    Attributes
    ----------
    floor
        The relative error that every interval has at least.
    """

    def __init__(self, target_error: float) -> None:
        self.floor = min(LEAST_ERROR, target_error / 5)
        self._estimates: dict[int, Array] = {}
        self._comparisons: list[tuple[float, float, bool]] = []

    def record(self, assessment: Assessment) -> None:
        """A later estimate from the same runs replaces an earlier one."""
        g, intervals = assessment.metamodel.g, assessment.intervals(self.floor)
        self._estimates[g.n_evals] = np.column_stack([assessment.pf, intervals])
        if assessment.seen[0]:
            g.evaluator.progress.report(assessment.pf[0], tuple(intervals[0]))

    def estimates(self, k: int) -> list[tuple[float, ...]]:
        """Rows of evaluations, pf, and the ends of its interval, at one target."""
        return [(n_evals, *rows[k]) for n_evals, rows in self._estimates.items()]

    def compare(self, metamodel: Metamodel, points: Array, is_check: bool) -> None:
        """Note what was predicted at points that have been run, but not yet fitted."""
        true = metamodel.g.join(metamodel.runs.values_at(points))
        pairs = np.column_stack([metamodel(points), true])[np.isfinite(true)]
        self._comparisons += [(predicted, found, is_check) for predicted, found in pairs]

    def checks(self) -> dict[str, Array]:
        """Predicted and true g at the runs near the end or, if it never came near, at all."""
        rows = [row for row in self._comparisons if row[2]] or self._comparisons
        if not rows:
            return {}
        predicted, true, _ = np.array(rows).T
        return {"checked_predicted": predicted, "checked_true": true}
