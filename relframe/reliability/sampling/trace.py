"""The estimates that a method passes through on its way."""

from ...evaluation.limit_state import LimitState
from ..estimate import Estimate


class RunningEstimates(list[tuple[float, ...]]):
    """Rows for `Estimate.estimates`. Each is also reported as the run's progress."""

    def record(self, g: LimitState, estimate: Estimate) -> None:
        self.append((g.n_evals, estimate.pf, *(estimate.interval or ())))
        g.evaluator.progress.report(estimate.pf, estimate.interval)
