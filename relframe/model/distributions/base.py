"""What every random variable can do."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ... import checks
from ...arrays import Array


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
        return (self.from_normal(z + 1e-4) - self.from_normal(z - 1e-4)) / 2e-4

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
