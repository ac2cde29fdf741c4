"""Variables that are made from another: its extremes over n copies, and its truncation."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ... import checks
from ...arrays import Array
from ...errors import InputError
from .base import Distribution, finite, positive, require
from .from_scipy import as_distribution
from .uncertain_normal import UncertainNormal

_NODES = np.linspace(-8, 8, 321)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
# The most that a moment's integrand may keep of its peak at the last node. With more, the moment
# would come out too small; with less, more of those that exist would be taken as infinite.
FADED = 1e-3
UNDERFLOW = 37.5  # the normal score of the least probability that a float holds
LOG_LEAST_SHARE = math.log(1e-280)  # below it, the tails of what is kept would underflow


class Derived(Distribution):
    """A variable that has its base's values with other probabilities.

    A member maps its own normal score to the base's, and back.
    """

    def __init__(self, base: Distribution) -> None:
        if isinstance(base, UncertainNormal):
            raise InputError(
                "An UncertainNormal has no extremes or truncation, since its values share an "
                "unknown mean. For Student's t as a known distribution, give its .scipy."
            )
        self.base, self.is_discrete = base, base.is_discrete

    @abstractmethod
    def _to_base(self, z: Array) -> Array: ...

    @abstractmethod
    def _from_base(self, score: Array) -> Array: ...

    def from_normal(self, z: Array) -> Array:
        return self._base_values(self._to_base(z))

    def _base_values(self, score: Array) -> Array:
        """The base's `from_normal`, also where its tail's probability is too small for a float."""
        x = self.base.from_normal(score)
        far = np.abs(score) > UNDERFLOW
        if self.is_discrete or not far.any():
            return x
        with np.errstate(all="ignore"):
            lost = far & np.isfinite(score) & ~np.isclose(self.base.to_normal(x), score, rtol=1e-9)
            return np.where(lost, _bisected(self.base, score, x.shape), x) if lost.any() else x

    def to_normal(self, x: Array) -> Array:
        return self._from_base(self.base.to_normal(x))

    def scores_around(self, x: Array) -> tuple[Array, Array]:
        low, high = self.base.scores_around(x)
        return self._from_base(low), self._from_base(high)

    def cdf(self, x: Any) -> Array:
        return special.ndtr(self.scores_around(checks.array("x", x))[1])

    def pdf(self, x: Any) -> Array:
        low, high = self.scores_around(checks.array("x", x))
        if self.is_discrete:
            return special.ndtr(high) - special.ndtr(low)
        with np.errstate(all="ignore"):
            density = np.exp(-(high**2) / 2) / math.sqrt(2 * math.pi) / self.slope(high)
        return np.where(np.isinf(high), 0.0, density)

    @cached_property
    def mean(self) -> Any:  # type: ignore[override]
        values, weights = self._quadrature()
        if np.isfinite(self.base.mean).all():
            return weights @ values
        below, above = self._diverges(1)
        with np.errstate(invalid="ignore"):  # NaN if both tails do
            return weights @ values - np.where(below, np.inf, 0) + np.where(above, np.inf, 0)

    @cached_property
    def std(self) -> Any:  # type: ignore[override]
        if not np.isfinite(self.base.std).all() and self._diverges(2).any():
            return math.inf
        values, weights = self._quadrature()
        return np.sqrt(weights @ (values - values[0] - weights @ (values - values[0])) ** 2)

    def _diverges(self, power: int) -> Array:
        """Whether the lower and the upper tail are too heavy for a moment that the base lacks."""
        values = self.from_normal(_NODES[:, None]) - self.from_normal(np.zeros(1))
        terms = _WEIGHTS[:, None] * np.abs(values) ** power
        return (terms[[0, -1]] > FADED * terms.max(axis=0)).any(axis=1)

    def _quadrature(self) -> tuple[Array, Array]:
        if np.ndim(self.from_normal(np.zeros(()))):  # the parameters have a value for each run
            return self.from_normal(_NODES[:, None]), _WEIGHTS
        if not self.is_discrete:
            return self.from_normal(_NODES), _WEIGHTS
        values, edges = self.steps()
        return values, np.diff(special.ndtr(edges), prepend=0, append=1)


def _bisected(variable: Distribution, score: Array, shape: tuple[int, ...]) -> Array:
    """The values that have these scores, by halving the floats themselves, which are in order."""

    def value(place: Array) -> Array:
        return np.copysign(np.asarray(np.abs(place)).view(float), place)

    high = np.full(shape, 1e300).view(np.int64)
    low = -high
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        is_below = variable.to_normal(value(middle)) < score
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return value(high)


def maximum(variable: Any, n: float) -> Distribution:
    """The greatest of n independent copies, such as a load over 50 years from a yearly one.

    n need not be whole, and under 1 it shortens the period: 1 / 12 gives a month from a year.
    """
    return _Extreme("maximum", variable, n)


def minimum(variable: Any, n: float) -> Distribution:
    """The least of n independent copies, such as the strength of a chain from a link's."""
    return _Extreme("minimum", variable, n)


class _Extreme(Derived):
    """F(x)^n for the maximum, and the same of the survival function for the minimum."""

    def __init__(self, kind: str, variable: Any, n: float) -> None:
        super().__init__(as_distribution(f"The variable of {kind}", variable))
        self._kind, self._side = kind, 1 if kind == "maximum" else -1
        self.n = positive(f"n, the number of copies in {kind},", n)

    def _to_base(self, z: Array) -> Array:
        return self._side * special.ndtri_exp(special.log_ndtr(self._side * z) / self.n)

    def _from_base(self, score: Array) -> Array:
        return self._side * special.ndtri_exp(special.log_ndtr(self._side * score) * self.n)

    def __repr__(self) -> str:
        return f"{self._kind}({self.base!r}, {self.n:.10g})"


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
        self._log_share = _log_between(low, self._high)
        self._low = require(
            self._log_share > -np.inf,
            low,
            "The variable has no probability between lower and upper, or too little to compute.",
        )

    def from_normal(self, z: Array) -> Array:
        inset = 1e-9 * self.is_discrete  # at the very edge lies the value that is past a limit
        score = np.clip(self._to_base(z), self._low + inset, self._high - inset)
        return np.clip(self._base_values(score), self.lower, self.upper)

    def _to_base(self, z: Array) -> Array:
        if np.min(self._log_share) > LOG_LEAST_SHARE:
            return self._to_base_directly(z)
        with np.errstate(invalid="ignore"):
            below = np.logaddexp(special.log_ndtr(self._low), special.log_ndtr(z) + self._log_share)
            above = np.logaddexp(
                special.log_ndtr(-self._high), special.log_ndtr(-z) + self._log_share
            )
        return _score(below, above)

    def _to_base_directly(self, z: Array) -> Array:
        """Without logarithms: quicker, and with the last digits that journals rely on."""
        low, high, tail = self._low, self._high, special.ndtr(-np.abs(z))
        share = np.where(
            low > 0,
            special.ndtr(-low) - special.ndtr(-high),
            special.ndtr(high) - special.ndtr(low),
        )
        below = special.ndtr(low) + np.where(z < 0, tail, 1 - tail) * share
        above = special.ndtr(-high) + np.where(z < 0, 1 - tail, tail) * share
        return np.copysign(special.ndtri(np.minimum(below, above)), below - above)

    def _from_base(self, score: Array) -> Array:
        score = np.clip(score, self._low, self._high)
        below, above = _log_between(self._low, score), _log_between(score, self._high)
        return _score(below - self._log_share, above - self._log_share)

    def __repr__(self) -> str:
        limits = {"lower": self.lower, "upper": self.upper}
        given = [f"{name}={value:.10g}" for name, value in limits.items() if math.isfinite(value)]
        return f"truncate({', '.join([repr(self.base), *given])})"


def _log_between(low: Array, high: Array) -> Array:
    """ln(Phi(high) - Phi(low)), from whichever tail keeps its digits."""
    near = special.log_ndtr(np.where(low > 0, -low, high))
    far = special.log_ndtr(np.where(low > 0, -high, low))
    with np.errstate(all="ignore"):
        return np.where(low >= high, -np.inf, near + np.log(-np.expm1(far - near)))


def _score(log_below: Array, log_above: Array) -> Array:
    return np.copysign(special.ndtri_exp(np.minimum(log_below, log_above)), log_below - log_above)
