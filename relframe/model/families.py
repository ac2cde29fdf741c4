"""The named distributions. Two positional arguments are always the variable's mean and std."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import optimize, special, stats

from ..arrays import Array
from ..checks import finite, known_keywords, positive
from ..errors import ArgumentError, InputError
from .distribution import Distribution


class Family(Distribution):
    """A two-parameter family, given by its mean and either `std` or `cov` (std over |mean|)."""

    _positive = False

    @known_keywords
    def __init__(
        self, mean: float | None = None, std: float | None = None, *, cov: float | None = None
    ) -> None:
        name = type(self).__name__
        if mean is None or (std is None) == (cov is None):
            raise InputError(f"{name} needs a mean, and either std or cov but not both.")
        self.mean = (positive if self._positive else finite)(f"The mean of {name}", mean)
        what = "standard deviation (std)" if cov is None else "cov"
        spread = finite(f"The {what} of {name}", std if cov is None else cov)
        if spread < 0:
            raise InputError(f"The {what} of {name} cannot be negative, but it is {spread:g}.")
        if cov and self.mean == 0:
            raise InputError(f"{name} has a mean of 0, so cov gives it no spread. Give std.")
        self.std = spread if cov is None else spread * abs(self.mean)

    def with_moments(self, mean: float, std: float) -> Self:
        return type(self)(mean=mean, std=std)

    def _given_natively(self, moments: tuple[Any, ...], **native: float | None) -> bool:
        """Whether the caller chose the native parameters, which must come whole and alone."""
        given = [value is not None for value in native.values()]
        if any(given) and (not all(given) or any(value is not None for value in moments)):
            raise InputError(
                f"{type(self).__name__} takes either a mean with std or cov, "
                f"or both {' and '.join(native)}."
            )
        return all(given)


class Normal(Family):
    """`Normal(mean, std)` or `Normal(mean, cov=)`."""

    def from_normal(self, z: Array) -> Array:
        return self.mean + self.std * z

    def to_normal(self, x: Array) -> Array:
        return (x - self.mean) / self.std

    def slope(self, z: Array) -> Array:
        return np.full(np.shape(z), self.std)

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
        log_mean: float | None = None,
        log_std: float | None = None,
    ) -> None:
        if self._given_natively((mean, std, cov), log_mean=log_mean, log_std=log_std):
            mu, sigma = finite("log_mean", log_mean), finite("log_std", log_std)
            if sigma < 0:
                raise InputError(f"log_std cannot be negative, but it is {sigma:g}.")
            if abs(mu) + sigma**2 > 700:
                raise InputError("log_mean and log_std are too large: they describe ln(x), not x.")
            mean, cov = math.exp(mu + sigma**2 / 2), math.sqrt(math.expm1(sigma**2))
        super().__init__(mean, std, cov=cov)
        self.log_std = math.sqrt(math.log1p((self.std / self.mean) ** 2))
        self.log_mean = math.log(self.mean) - self.log_std**2 / 2

    def from_normal(self, z: Array) -> Array:
        return np.exp(self.log_mean + self.log_std * z)

    def to_normal(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(np.maximum(x, 0)) - self.log_mean) / self.log_std

    def slope(self, z: Array) -> Array:
        return self.log_std * self.from_normal(z)

    @cached_property
    def scipy(self) -> Any:
        return stats.lognorm(self.log_std, scale=math.exp(self.log_mean))


class Gumbel(Family):
    """The distribution of largest values: `Gumbel(mean, std)` or `Gumbel(loc=, scale=)`."""

    @known_keywords
    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        cov: float | None = None,
        loc: float | None = None,
        scale: float | None = None,
    ) -> None:
        if self._given_natively((mean, std, cov), loc=loc, scale=scale):
            scale = positive("The scale of Gumbel", scale)
            mean = finite("The loc of Gumbel", loc) + np.euler_gamma * scale
            std = scale * math.pi / math.sqrt(6)
        super().__init__(mean, std, cov=cov)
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
        shape: float | None = None,
        scale: float | None = None,
    ) -> None:
        if self._given_natively((mean, std, cov), shape=shape, scale=scale):
            self.shape = positive("The shape of Weibull", shape)
            self.scale = positive("The scale of Weibull", scale)
            mean = self.scale * special.gamma(1 + 1 / self.shape)
            super().__init__(mean, cov=_weibull_cov(self.shape))
        else:
            super().__init__(mean, std, cov=cov)
            self.shape = _weibull_shape(self.std / self.mean)
            self.scale = self.mean / special.gamma(1 + 1 / self.shape)

    def from_normal(self, z: Array) -> Array:
        return self.scale * (-special.log_ndtr(-z)) ** (1 / self.shape)

    @cached_property
    def scipy(self) -> Any:
        return stats.weibull_min(self.shape, scale=self.scale)


def _weibull_cov(shape: float) -> float:
    t = 1 / shape
    if t < 1e-4:  # the difference of log-gammas cancels; use its series
        return t * math.sqrt(math.pi**2 / 6 - 2 * special.zeta(3) * t)
    with np.errstate(over="ignore"):
        return math.sqrt(np.expm1(special.gammaln(1 + 2 * t) - 2 * special.gammaln(1 + t)))


def _weibull_shape(cov: float) -> float:
    if cov == 0:
        return math.inf
    if not 1e-15 < cov < 1e6:
        raise InputError(f"No Weibull distribution can be built with a cov of {cov:g}.")
    return math.exp(optimize.brentq(lambda s: math.log(_weibull_cov(math.exp(s)) / cov), -4, 40))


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
        z = np.asarray(z, dtype=float)
        x, tail, upper = np.empty(z.shape), np.asarray(special.ndtr(-np.abs(z))), z > 0
        x[upper] = special.gammainccinv(self.shape, tail[upper])
        x[~upper] = special.gammaincinv(self.shape, tail[~upper])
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
    ) -> None:
        if ambiguous:
            raise ArgumentError(
                "Uniform takes keywords only, since bare numbers are ambiguous: "
                "write Uniform(lower=, upper=) or Uniform(mean=, std=)."
            )
        if self._given_natively((mean, std, cov), lower=lower, upper=upper):
            self.lower, self.upper = finite("lower", lower), finite("upper", upper)
            if self.lower > self.upper:
                raise InputError(f"Uniform needs lower <= upper, but {lower} > {upper}.")
            super().__init__((self.lower + self.upper) / 2, (self.upper - self.lower) / 12**0.5)
        else:
            super().__init__(mean, std, cov=cov)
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
