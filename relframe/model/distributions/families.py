"""The named distributions. Two positional arguments are always the variable's mean and std."""

import math
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import interpolate, optimize, special, stats

from ...arrays import Array
from ...checks import known_keywords
from ...errors import ArgumentError, InputError
from .base import Distribution, finite, maths, not_negative, positive, require, varies
from .family import CharacteristicValue, Family


class Normal(Family):
    """`Normal(mean, std)` or `Normal(mean, cov=)`."""

    def from_normal(self, z: Array) -> Array:
        return self.mean + self.std * z

    def fill_from_normal(self, z: Array, out: Array) -> None:
        np.multiply(z, self.std, out=out)
        out += self.mean

    def to_normal(self, x: Array) -> Array:
        return (x - self.mean) / self.std

    def slope(self, z: Array) -> Array:
        return np.zeros(np.shape(z)) + self.std

    @cached_property
    def scipy(self) -> Any:
        return stats.norm(self.mean, self.std)


class Lognormal(Family):
    """`Lognormal(mean, std)` of the variable itself, or `Lognormal(log_mean=, log_std=)`."""

    _positive = True

    @known_keywords
    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        cov: float | None = None,
        quantile: CharacteristicValue | None = None,
        log_mean: float | None = None,
        log_std: float | None = None,
    ) -> None:
        if self._given_natively((mean, std, cov, quantile), log_mean=log_mean, log_std=log_std):
            mu, sigma = finite("log_mean", log_mean), not_negative("log_std", log_std)
            complaint = "log_mean and log_std are too large: they describe ln(x), not x."
            mu = require(abs(mu) + sigma**2 <= 700, mu, complaint)
            mean = maths(mu).exp(mu + sigma**2 / 2)
            cov = maths(sigma).sqrt(maths(sigma).expm1(sigma**2))
        super().__init__(mean, std, cov=cov, quantile=quantile)
        ratio = self.std / self.mean
        self.log_std = maths(ratio).sqrt(maths(ratio).log1p(ratio**2))
        self.log_mean = maths(self.mean).log(self.mean) - self.log_std**2 / 2

    def from_normal(self, z: Array) -> Array:
        return np.exp(self.log_mean + self.log_std * z)

    def fill_from_normal(self, z: Array, out: Array) -> None:
        np.multiply(z, self.log_std, out=out)
        out += self.log_mean
        np.exp(out, out=out)

    def to_normal(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(np.maximum(x, 0)) - self.log_mean) / self.log_std

    def slope(self, z: Array) -> Array:
        return self.log_std * self.from_normal(z)

    @cached_property
    def scipy(self) -> Any:
        return stats.lognorm(self.log_std, scale=np.exp(self.log_mean))


class Gumbel(Family):
    """The distribution of largest values: `Gumbel(mean, std)` or `Gumbel(loc=, scale=)`."""

    @known_keywords
    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        cov: float | None = None,
        quantile: CharacteristicValue | None = None,
        loc: float | None = None,
        scale: float | None = None,
    ) -> None:
        if self._given_natively((mean, std, cov, quantile), loc=loc, scale=scale):
            scale = positive("The scale of Gumbel", scale)
            mean = finite("The loc of Gumbel", loc) + np.euler_gamma * scale
            std = scale * math.pi / math.sqrt(6)
        super().__init__(mean, std, cov=cov, quantile=quantile)
        self.scale = self.std * math.sqrt(6) / math.pi
        self.loc = self.mean - np.euler_gamma * self.scale

    def from_normal(self, z: Array) -> Array:
        # -ln Phi(z) underflows past z = 37, and long before that it equals Phi(-z)
        reduced = np.log(-special.log_ndtr(np.minimum(z, 30)))
        if np.any(z > 30):
            reduced = np.where(z > 30, special.log_ndtr(-z), reduced)
        return self.loc - self.scale * reduced

    @cached_property
    def scipy(self) -> Any:
        return stats.gumbel_r(self.loc, self.scale)


class Weibull(Family):
    """Two-parameter Weibull: `Weibull(mean, std)` or `Weibull(shape=, scale=)`."""

    _positive = True

    @known_keywords
    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        cov: float | None = None,
        quantile: CharacteristicValue | None = None,
        shape: float | None = None,
        scale: float | None = None,
    ) -> None:
        if self._given_natively((mean, std, cov, quantile), shape=shape, scale=scale):
            self.shape = positive("The shape of Weibull", shape)
            self.scale = positive("The scale of Weibull", scale)
            mean = self.scale * special.gamma(1 + 1 / self.shape)
            super().__init__(mean, cov=cov_for_shape(self.shape))
        else:
            super().__init__(mean, std, cov=cov, quantile=quantile)
            self.shape = shape_for_cov(self.std / self.mean)
            self.scale = self.mean / special.gamma(1 + 1 / self.shape)

    def from_normal(self, z: Array) -> Array:
        return self.scale * (-special.log_ndtr(-z)) ** (1 / self.shape)

    @cached_property
    def scipy(self) -> Any:
        return stats.weibull_min(self.shape, scale=self.scale)


class Gamma(Family):
    """`Gamma(mean, std)` or `Gamma(mean, cov=)`."""

    _positive = True

    @property
    def shape(self) -> float:
        return (self.mean / self.std) ** 2

    @property
    def scale(self) -> float:
        return self.std**2 / self.mean

    def from_normal(self, z: Array) -> Array:
        z, shape = np.broadcast_arrays(np.asarray(z, dtype=float), self.shape)
        x, tail, upper = np.empty(z.shape), np.asarray(special.ndtr(-np.abs(z))), z > 0
        x[upper] = special.gammainccinv(shape[upper], tail[upper])
        x[~upper] = special.gammaincinv(shape[~upper], tail[~upper])
        return self.scale * x

    @cached_property
    def scipy(self) -> Any:
        return stats.gamma(self.shape, scale=self.scale)


class Rayleigh(Family):
    """A Rayleigh variable, shifted to have the given mean and std: `Rayleigh(mean, std)`."""

    @property
    def scale(self) -> float:
        return self.std / math.sqrt(2 - math.pi / 2)

    @property
    def loc(self) -> float:
        return self.mean - self.scale * math.sqrt(math.pi / 2)

    def from_normal(self, z: Array) -> Array:
        return self.loc + self.scale * np.sqrt(-2 * special.log_ndtr(-z))

    @cached_property
    def scipy(self) -> Any:
        return stats.rayleigh(self.loc, self.scale)


class Exponential(Distribution):
    """`Exponential(mean)`, starting at 0."""

    @known_keywords
    def __init__(self, mean: float) -> None:
        self.mean = self.std = positive("The mean of Exponential", mean)

    def from_normal(self, z: Array) -> Array:
        return -self.mean * special.log_ndtr(-z)

    @cached_property
    def scipy(self) -> Any:
        return stats.expon(scale=self.mean)

    def __repr__(self) -> str:
        return f"Exponential(mean={self.mean:.10g})"


class Uniform(Family):
    """`Uniform(lower=, upper=)` or `Uniform(mean=, std=)`. Two bare numbers could be either."""

    @known_keywords
    def __init__(
        self,
        *ambiguous: float,
        lower: float | None = None,
        upper: float | None = None,
        mean: float | None = None,
        std: float | None = None,
        cov: float | None = None,
        quantile: CharacteristicValue | None = None,
    ) -> None:
        if ambiguous:
            raise ArgumentError(
                "Uniform takes keywords only, since bare numbers are ambiguous: "
                "write Uniform(lower=, upper=) or Uniform(mean=, std=)."
            )
        if self._given_natively((mean, std, cov, quantile), lower=lower, upper=upper):
            self.lower, self.upper = finite("lower", lower), finite("upper", upper)
            self.lower = require(
                self.lower <= self.upper, self.lower, "Uniform needs lower <= upper."
            )
            super().__init__((self.lower + self.upper) / 2, (self.upper - self.lower) / 12**0.5)
        else:
            super().__init__(mean, std, cov=cov, quantile=quantile)
            self.lower, self.upper = self.mean - 3**0.5 * self.std, self.mean + 3**0.5 * self.std

    def from_normal(self, z: Array) -> Array:
        inset = (self.upper - self.lower) * special.ndtr(-np.abs(z))
        return np.where(z > 0, self.upper - inset, self.lower + inset)

    def slope(self, z: Array) -> Array:
        return (self.upper - self.lower) * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    @cached_property
    def scipy(self) -> Any:
        return stats.uniform(self.lower, self.upper - self.lower)

    def __repr__(self) -> str:
        return f"Uniform(lower={self.lower:.10g}, upper={self.upper:.10g})"


def cov_for_shape(shape: Any) -> Any:
    t = 1 / shape
    with np.errstate(over="ignore"):
        exact = np.expm1(special.gammaln(1 + 2 * t) - 2 * special.gammaln(1 + t))
    # For a small t the difference of log-gammas cancels, and its series takes over
    series = t * np.sqrt(np.abs(math.pi**2 / 6 - 2 * special.zeta(3) * t))
    return np.where(t < 1e-4, series, np.sqrt(np.abs(exact)))[()]


@cache
def _log_shapes() -> interpolate.CubicSpline:
    """ln(shape) against ln(cov), where a search for each run would be too slow."""
    log_shapes = np.linspace(35, -3, 4000)
    log_covs = np.log(cov_for_shape(np.exp(log_shapes)))
    return interpolate.CubicSpline(log_covs, log_shapes, extrapolate=False)


def shape_for_cov(cov: Any) -> Any:
    if varies(cov):
        return np.exp(_log_shapes()(np.log(cov)))
    if cov == 0:
        return math.inf
    if not 1e-15 < cov < 1e6:
        raise InputError(f"No Weibull distribution can be built with a cov of {cov:g}.")
    return math.exp(optimize.brentq(lambda s: math.log(cov_for_shape(math.exp(s)) / cov), -4, 40))
