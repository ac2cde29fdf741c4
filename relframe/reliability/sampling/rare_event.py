"""The rarer of failure and survival, which is the one worth sampling for."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, typical_deviation
from ...evaluation.limit_state import LimitState
from ..estimate import Estimate
from .intervals import log_interval


def rare_margin(values: Array, side: int) -> Array:
    """From values of g: at most 0 exactly on failure's side (+1), or on safety's (-1).

    An invalid run has failed, and is at an infinity.
    """
    values = np.where(np.isnan(values), -np.inf, values)
    return values if side > 0 else np.where(values == 0, 1e-300, -values)


def as_pf(p: float, interval: tuple[float, float], side: int) -> tuple[float, tuple[float, float]]:
    """pf and its interval, from those of one side's probability."""
    low, high = interval
    return (p, interval) if side > 0 else (1 - p, (1 - high, 1 - low))


@dataclass
class RareEvent:
    """Failure, or else survival. Invalid runs fail."""

    g: LimitState
    is_failure: bool
    _scale: Array | None = None

    @classmethod
    def of(cls, g: LimitState) -> "RareEvent":
        """The side of the level that the median point is not on."""
        return cls(g, not g(np.zeros(g.dim)) <= 0)

    @property
    def side(self) -> int:
        return 1 if self.is_failure else -1

    def opposite(self) -> "RareEvent":
        return RareEvent(self.g, not self.is_failure, self._scale)

    def margin(self, u: Array) -> Array:
        """At most 0 exactly where the event occurs. An invalid run is at an infinity."""
        return self.margin_of(self.g.components(u))

    def margin_of(self, components: Array) -> Array:
        """The margin, from the components of g. The first batch sets each response's scale."""
        # Scaled, so that no response of a system hides the others by its units
        if self._scale is None or len(self._scale) < components.shape[1]:
            self._scale = typical_deviation(components)
        values = self.g.join(components / self._scale)
        return rare_margin(np.clip(values, -1e300, 1e300), self.side)

    def estimate(
        self, p: float, std: float, invalid: tuple[float, float] = (0.0, 0.0), z: float = 2.0
    ) -> Estimate:
        """The estimate of pf, from the event's probability and that of invalid runs."""
        p = min(p, 1.0)
        p, (low, high) = as_pf(p, log_interval(p, std, z) if p else (0.0, 1.0), self.side)
        if invalid[0]:  # the low end takes them as safe
            low = max(min(low, p - invalid[0] - z * math.hypot(std, invalid[1])), 0.0)
        return Estimate(pf=p, cov=std / p if p else math.inf, interval=(low, high))
