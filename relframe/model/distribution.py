"""What every random variable can do, and the adapter for SciPy's distributions."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..arrays import Array
from ..errors import InputError


class Distribution(ABC):
    """A continuous random variable, described by its map from a standard normal variable z."""

    mean: float
    std: float
    is_discrete = False

    @abstractmethod
    def from_normal(self, z: Array) -> Array:
        """The value x whose probability is Phi(z), accurate far into both tails."""

    @property
    @abstractmethod
    def scipy(self) -> Any:
        """The same distribution as a frozen `scipy.stats` one."""

    def to_normal(self, x: Array) -> Array:
        """The inverse of `from_normal`."""
        with np.errstate(divide="ignore"):
            below, above = self.scipy.logcdf(x), self.scipy.logsf(x)
        return np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))

    def slope(self, z: Array) -> Array:
        """dx/dz."""
        return (self.from_normal(z + 1e-4) - self.from_normal(z - 1e-4)) / 2e-4

    def with_moments(self, mean: float, std: float) -> "Distribution":
        """The like distribution with other moments: by default, this one shifted and stretched."""
        return _Rescaled(self, mean, std)

    def pdf(self, x: ArrayLike) -> Array:
        return self.scipy.pdf(x)

    def cdf(self, x: ArrayLike) -> Array:
        return self.scipy.cdf(x)

    def ppf(self, q: ArrayLike) -> Array:
        return self.from_normal(special.ndtri(q))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(mean={self.mean:.10g}, std={self.std:.10g})"


class ScipyDistribution(Distribution):
    """Any frozen continuous `scipy.stats` distribution."""

    def __init__(self, frozen: Any) -> None:
        self._frozen = frozen
        with np.errstate(all="ignore"):
            median = frozen.ppf(0.5)
        if np.ndim(median) or not np.isfinite(median):
            raise InputError(f"{self!r} must have valid parameters, each a single number.")

    @cached_property
    def mean(self) -> float:  # type: ignore[override]
        return float(self._frozen.mean())

    @cached_property
    def std(self) -> float:  # type: ignore[override]
        return float(self._frozen.std())

    @property
    def scipy(self) -> Any:
        return self._frozen

    def from_normal(self, z: Array) -> Array:
        # ppf(Phi(z)) is infinite from z = 8.3, so the upper tail goes through the survival function
        z = np.asarray(z, dtype=float)
        x, tail, upper = np.empty(z.shape), np.asarray(special.ndtr(-np.abs(z))), z > 0
        for side, inverse in ((upper, self._frozen.isf), (~upper, self._frozen.ppf)):
            if side.any():
                x[side] = inverse(tail[side])
        return x

    def __repr__(self) -> str:
        frozen = self._frozen
        arguments = [*map(str, frozen.args), *(f"{k}={v}" for k, v in frozen.kwds.items())]
        return f"{frozen.dist.name}({', '.join(arguments)})"


class _Rescaled(Distribution):
    def __init__(self, base: Distribution, mean: float, std: float) -> None:
        self._base, self.mean, self.std = base, mean, std

    def from_normal(self, z: Array) -> Array:
        base = self._base
        return self.mean + (base.from_normal(z) - base.mean) * (self.std / base.std)

    @property
    def scipy(self) -> Any:
        raise NotImplementedError("A rescaled distribution serves only for sensitivities.")
