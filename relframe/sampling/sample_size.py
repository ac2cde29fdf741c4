"""The one rule for when sampling stops, and for whether it went far enough."""

import math
from dataclasses import dataclass

from ..errors import NotConverged
from ..estimate import Estimate
from ..evaluation.budget import Budget
from ..evaluation.limit_state import LimitState

USUAL_TARGET_COV = 0.05
FEW_EVENTS = 10
WIDEST_INTERVAL = 2.4  # standard errors in half of a 95 % interval, with Student's t and skew
ENDLESS = 10**15  # the limit when only the clock sets one


def no_room(g: LimitState) -> NotConverged:
    return NotConverged(f"{g.evaluator.budget.binding} leaves no room for a sample. Raise it.")


@dataclass(frozen=True)
class SampleSize:
    """Sample a fixed number of `samples`, or else to `target_cov`; and never past `limit`.

    A fixed sample is held to a target only if the driver gave one.
    """

    samples: int | None
    given_cov: float | None
    limit: int
    budget: Budget

    @classmethod
    def of(
        cls,
        g: LimitState,
        samples: int | None,
        target_cov: float | None,
        *,
        scalar: int,
        vectorized: int,
        fewest: int = 1,
    ) -> "SampleSize":
        """`scalar` and `vectorized` are the limits for such a model, if the driver sets none."""
        if g.remaining < fewest:
            raise no_room(g)
        usual = vectorized if g.evaluator.problem.vectorized else scalar
        wanted = samples or (ENDLESS if g.evaluator.has_budget else usual)
        return cls(samples, target_cov, int(min(wanted, g.remaining)), g.evaluator.budget)

    @property
    def target_cov(self) -> float:
        return self.given_cov or USUAL_TARGET_COV

    def allows_stop(self, error: float) -> bool:
        """Whether sampling may end before the limit, with this CoV on the rarer side."""
        return self.samples is None and error <= self.target_cov

    def conclude(
        self, estimate: Estimate, error: float, size: int, unit: str = "samples"
    ) -> Estimate:
        """The estimate, with the verdict on it."""
        shortfall = self._shortfall(estimate.pf, error, size, unit)
        estimate.converged = not shortfall
        estimate.message = shortfall or f"Converged on {size:,} {unit}."
        if self.samples is None or self.given_cov is not None:
            estimate.target_error = math.expm1(WIDEST_INTERVAL * self.target_cov)
        if estimate.converged and error > FEW_EVENTS**-0.5:
            estimate.cautions.append("The sample is too small to fix pf: go by the interval.")
        return estimate

    def _shortfall(self, pf: float, error: float, size: int, unit: str) -> str:
        """Why the sample does not do, or nothing if it does."""
        option = self.budget.binding
        if self.samples is not None and size < self.samples:
            return f"{option} allowed only {size:,} of the {self.samples:,} {unit} asked for."
        if math.isinf(error):
            return (
                f"No {'safe point' if pf > 0.5 else 'failure'} was seen in {size:,} {unit}, so "
                "only the interval's bound is known. Sample more, or use "
                'method="importance", "subset" or "active_kriging".'
            )
        if error <= self.target_cov:
            return ""
        if self.samples is None:
            return (
                f"The budget ran out after {size:,} {unit}, short of target_cov="
                f"{self.target_cov:g}. Raise {option} to narrow the interval."
            )
        if self.given_cov is not None:
            return (
                f"The fixed sample missed target_cov={self.target_cov:g}: its CoV is {error:.2g}. "
                "Leave out samples to go on to the target."
            )
        return ""
