"""A variable that is known to lie between limits."""

import math
from typing import Any

import numpy as np
from scipy import special

from ... import checks
from ...arrays import Array
from ...errors import InputError
from .base import Distribution
from .derived import Derived
from .from_scipy import as_distribution
from .parameters import finite, require


def truncate(variable: Any, lower: float | None = None, upper: float | None = None) -> Distribution:
    """The variable, given that it lies from `lower` to `upper`. Either may be left out.

    Its mean and standard deviation are then no longer those of `variable`.
    """
    if lower is None and upper is None:
        raise InputError("truncate needs lower=, upper= or both.")
    base = as_distribution("The variable of truncate", variable)
    return _Truncated(base, _limit("lower", lower, -math.inf), _limit("upper", upper, math.inf))


def _limit(name: str, given: Any, unlimited: float) -> Any:
    if given is None or (checks.is_number(given) and given == unlimited):
        return unlimited
    return finite(name, given)


class _Truncated(Derived):
    def __init__(self, base: Distribution, lower: float, upper: float) -> None:
        super().__init__(base)
        self.lower, self.upper = lower, upper
        require(lower <= upper, None, "A truncated variable needs lower < upper.")
        with np.errstate(all="ignore"):
            low = base.scores_around(np.asarray(lower, dtype=float))[0]
            self._high = base.scores_around(np.asarray(upper, dtype=float))[1]
        self._share = share = _between(low, self._high)
        self._low = require(
            share > 1e-280, low, "The variable has no probability between lower and upper."
        )

    def from_normal(self, z: Array) -> Array:
        inset = 1e-9 * self.is_discrete  # at the very edge lies the value that is past a limit
        score = np.clip(self._to_base(z), self._low + inset, self._high - inset)
        return np.clip(self.base.from_normal(score), self.lower, self.upper)

    def _to_base(self, z: Array) -> Array:
        tail = special.ndtr(-np.abs(z))
        p, q = np.where(z < 0, tail, 1 - tail), np.where(z < 0, 1 - tail, tail)
        below = special.ndtr(self._low) + p * self._share
        above = special.ndtr(-self._high) + q * self._share
        return _score(below, above)

    def _from_base(self, score: Array) -> Array:
        score = np.clip(score, self._low, self._high)
        below, above = _between(self._low, score), _between(score, self._high)
        return _score(below / self._share, above / self._share)

    def __repr__(self) -> str:
        limits = {"lower": self.lower, "upper": self.upper}
        given = [f"{name}={value:.10g}" for name, value in limits.items() if math.isfinite(value)]
        return f"truncate({', '.join([repr(self.base), *given])})"


def _between(low: Array, high: Array) -> Array:
    """Phi(high) - Phi(low), from whichever tail keeps its digits."""
    return np.where(
        low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low)
    )


def _score(below: Array, above: Array) -> Array:
    return np.copysign(special.ndtri(np.minimum(below, above)), below - above)
