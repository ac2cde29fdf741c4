"""What every random variable can do, and the checks on its parameters."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ... import checks
from ...arrays import Array
from ...differences import central
from ...errors import InputError

_BY_RUN = ContextVar("by_run", default=False)


@contextlib.contextmanager
def by_run() -> Iterator[None]:
    """Lets a parameter be an array. Where one of its values is invalid, the variable is NaN."""
    token = _BY_RUN.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _BY_RUN.reset(token)


def varies(value: Any) -> bool:
    """Whether this is a parameter with a value for each run."""
    return isinstance(value, np.ndarray) and value.ndim > 0 and _BY_RUN.get()


def finite(name: str, value: Any) -> Any:
    if not varies(value):
        return checks.finite(name, value)
    return np.ma.filled(value.astype(float, copy=False), np.nan)


def positive(name: str, value: Any) -> Any:
    if not varies(value):
        return checks.positive(name, value)
    return np.where(value > 0, finite(name, value), np.nan)


def not_negative(name: str, value: Any) -> Any:
    if varies(value):
        return np.where(value >= 0, finite(name, value), np.nan)
    if checks.finite(name, value) < 0:
        raise InputError(f"{name} cannot be negative, but it is {value:g}.")
    return float(value)


def require(holds: Any, value: Any, complaint: str) -> Any:
    """A value, provided that a condition on the parameters holds."""
    if varies(holds):
        return np.where(holds, value, np.nan)
    if not holds:
        raise InputError(complaint)
    return value


def maths(value: Any) -> Any:
    """`numpy` for an array, and else `math`, whose last digits journals rely on."""
    return np if isinstance(value, np.ndarray) else math


class Distribution(ABC):
    """A random variable, described by its map from a standard normal variable z."""

    mean: float
    std: float
    is_discrete = False

    @abstractmethod
    def from_normal(self, z: Array) -> Array:
        """The value x whose probability is Phi(z), accurate far into both tails."""

    def fill_from_normal(self, z: Array, out: Array) -> None:
        """Write `from_normal(z)` to `out`. The quickest families gain by doing it in place."""
        out[...] = self.from_normal(z)

    @property
    def scipy(self) -> Any:
        """The same distribution as a frozen `scipy.stats` one, where SciPy has it."""
        raise AttributeError(f"SciPy has no distribution like {self!r}.")

    def to_normal(self, x: Array) -> Array:
        """The inverse of `from_normal`."""
        with np.errstate(divide="ignore"):
            below, above = self.scipy.logcdf(x), self.scipy.logsf(x)
        return np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))

    def scores_around(self, x: Array) -> tuple[Array, Array]:
        """The z of P(X < x) and of P(X <= x), which differ only for a discrete variable."""
        z = self.to_normal(x)
        return z, z

    def steps(self) -> tuple[Array, Array]:
        """The values of a discrete variable, and the z at which each gives way to the next."""
        values = np.unique(self.from_normal(np.linspace(-8, 8, 16_001)))
        return values, self.scores_around(values[:-1])[1]

    def slope(self, z: Array) -> Array:
        """dx/dz."""
        return central(self.from_normal, z, 1e-4)

    def with_moments(self, mean: float, std: float) -> "Distribution":
        """The like distribution with other moments: by default, this one shifted and stretched."""
        return _Rescaled(self, mean, std)

    def pdf(self, x: ArrayLike) -> Array:
        return self.scipy.pdf(checks.array("x", x))

    def cdf(self, x: ArrayLike) -> Array:
        return self.scipy.cdf(checks.array("x", x))

    def ppf(self, q: ArrayLike) -> Array:
        return self.from_normal(special.ndtri(checks.array("q", q)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(mean={self.mean:.10g}, std={self.std:.10g})"


class _Rescaled(Distribution):
    def __init__(self, base: Distribution, mean: float, std: float) -> None:
        self._base, self.mean, self.std = base, mean, std

    def from_normal(self, z: Array) -> Array:
        base = self._base
        return self.mean + (base.from_normal(z) - base.mean) * (self.std / base.std)
