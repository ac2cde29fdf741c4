"""The one rule for when sampling stops, and for whether it went far enough."""

import math
from dataclasses import dataclass

from ...errors import NotConverged
from ...evaluation.limit_state import LimitState
from ..estimate import Estimate

FEW_EVENTS = 10
NO_ROOM = "max_evals leaves no room for a sample. Raise it."


@dataclass(frozen=True)
class SampleSize:
    """Sample a fixed number of `samples`, or else to `target_cov`; and never past `limit`."""

    samples: int | None
    target_cov: float
    limit: int

    @classmethod
    def of(
        cls,
        g: LimitState,
        samples: int | None,
        target_cov: float,
        *,
        scalar: int,
        vectorized: int,
        fewest: int = 1,
    ) -> "SampleSize":
        """`scalar` and `vectorized` are the limits for such a model, if the driver sets none."""
        if g.remaining < fewest:
            raise NotConverged(NO_ROOM)
        usual = vectorized if g.evaluator.problem.vectorized else scalar
        wanted = samples or (usual if g.evaluator.max_evals is None else math.inf)
        return cls(samples, target_cov, int(min(wanted, g.remaining)))

    def allows_stop(self, error: float) -> bool:
        """Whether sampling may end before the limit, with this CoV on the rarer side."""
        return self.samples is None and error <= self.target_cov

    def conclude(self, estimate: Estimate, error: float, size: int) -> Estimate:
        """The estimate, with the verdict on it."""
        estimate.converged = False
        if self.samples is not None and size < self.samples:
            estimate.message = (
                f"max_evals allowed only {size:,} of the {self.samples:,} samples asked for."
            )
        elif math.isinf(error):
            what = "safe point" if estimate.pf > 0.5 else "failure"
            estimate.message = (
                f"No {what} was seen in {size:,} samples, so only the interval's bound is known. "
                'Sample more, or use method="importance", "subset" or "active_kriging".'
            )
        elif self.samples is None and error > self.target_cov:
            estimate.message = (
                f"The budget ran out after {size:,} samples, short of target_cov="
                f"{self.target_cov:g}. The estimate and its interval hold; raise max_evals to "
                "narrow them."
            )
        else:
            estimate.converged, estimate.message = True, f"Converged on {size:,} samples."
            if error > FEW_EVENTS**-0.5:
                estimate.cautions.append("The sample is too small to fix pf: go by the interval.")
        return estimate
