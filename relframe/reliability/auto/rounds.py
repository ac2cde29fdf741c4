"""Unbiased estimates from successive rounds of runs, and their weighted mean."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ..sampling.rare_event import as_pf

# Deviations in the 95 % interval. Above the normal 1.96, since the deviation is itself estimated
# from skewed terms, and since stopping as soon as it is small favours those that came out low.
COVERAGE_FACTOR = 2.05
EXPECTATION_WORTH = 60  # in runs
# Deviations between a round and those before it, past which they are dropped. Fewer would drop good
# rounds by chance, and more would keep ones that were blind to a failure mode.
CONTRADICTION = 3.5


@dataclass(frozen=True)
class Round:
    """The probability of the rarer side of a level, by one round of runs or by several.

    Attributes
    ----------
    variance, expected_variance
        Of `rare`: as the runs show it, and as it was predicted. A few runs seldom show all of it.
    weight
        In the mean over rounds. It must not follow the round's own luck, or the mean is biased.
    support
        How many runs, in effect, make up `variance`.
    slope
        d(rare)/d(level), which carries an estimate over to a nearby level.
    invalid
        The probability that the model is invalid, which counts as failure.
    """

    level: float
    rare: float
    variance: float
    expected_variance: float
    weight: float
    support: float = 0.0
    slope: float = math.nan
    invalid: float = 0.0

    @property
    def std(self) -> float:
        # The more runs stand behind the variance, the less the expected one has to add
        say = EXPECTATION_WORTH / (EXPECTATION_WORTH + self.support)
        return math.sqrt(self.variance + say * max(self.expected_variance - self.variance, 0))

    @property
    def interval(self) -> tuple[float, float]:
        """At 95 %. Like the estimate's own distribution, it reaches further up than down."""
        half = COVERAGE_FACTOR * self.std
        if not self.rare > 0:
            return 0.0, min(2 * half, 1.0) or 1.0
        skew = min(1 + (half / self.rare) ** 2, 2.0)
        return self.rare * math.exp(-half / self.rare), min(self.rare + half * skew, 1.0)

    @property
    def error(self) -> float:
        """The interval's longer half, relative to the estimate."""
        low, high = self.interval
        return max(high / self.rare - 1, 1 - low / self.rare) if self.rare > 0 else math.inf

    def as_pf(self, side: int) -> tuple[float, tuple[float, float]]:
        """pf and its interval, whose low end takes invalid runs as safe."""
        pf, (low, high) = as_pf(min(self.rare, 1.0), self.interval, side)
        return pf, (max(low - 1.5 * self.invalid, 0.0), high)

    def contradicts(self, other: "Round") -> bool:
        gap = other.rare - self.rare
        if other.level != self.level:
            gap -= self.slope * (other.level - self.level)
        return abs(gap) > CONTRADICTION * math.hypot(self.std, other.std)

    def level_at(self, rare: float) -> float:
        return self.level + (rare - self.rare) / self.slope


def combined(rounds: Sequence[Round], rare: float | None = None) -> Round:
    """The weighted mean at the rounds' common level or, given `rare`, at the level that has it."""
    weights = np.array([r.weight for r in rounds])
    shares = weights / weights.sum()

    def mean(field: str, power: int = 1) -> float:
        return float(shares**power @ [getattr(r, field) for r in rounds])

    level = rounds[-1].level if rare is None else float(shares @ [r.level_at(rare) for r in rounds])
    return Round(
        level=level,
        rare=mean("rare") if rare is None else rare,
        variance=mean("variance", 2),
        expected_variance=mean("expected_variance", 2),
        weight=float(weights.sum()),
        support=float(shares @ [r.support for r in rounds] / (shares @ shares)),
        slope=mean("slope"),
        invalid=mean("invalid"),
    )


def slope_by_level(values: Array, weights: Array, side: int, rare: float) -> float:
    """d(rare)/d(level) in a weighted sample of g, where the rarer side has this probability."""
    order = np.argsort(side * values)
    reached = np.cumsum(weights[order])
    inner, outer = np.interp([0.7 * rare, 1.3 * rare], reached, values[order])
    return 0.6 * rare / (outer - inner) if outer != inner else side * math.inf
