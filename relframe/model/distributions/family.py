"""The ways in which a driver may state a two-parameter distribution."""

import itertools
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from ... import checks
from ...checks import known_keywords
from ...errors import InputError
from .base import Distribution, finite, not_negative, positive, require, varies

CharacteristicValue = tuple[float, float]
# Where a positive family's cov is looked for, given its standard deviation
_COVS = np.geomspace(1e-9, 30, 100).tolist()


class Family(Distribution):
    """A two-parameter family, given by its mean and either `std` or `cov` (std over |mean|).

    In place of the mean, `quantile=(p, value)` gives a characteristic value: one that the variable
    is below with probability p.
    """

    _positive = False

    @known_keywords
    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        cov: float | None = None,
        quantile: CharacteristicValue | None = None,
    ) -> None:
        name = type(self).__name__
        if (mean is None) == (quantile is None) or (std is None) == (cov is None):
            raise InputError(
                f"{name} needs a mean or else a quantile, and either std or cov but not both."
            )
        if quantile is not None:
            mean = mean_for_quantile(type(self), self._positive, quantile, std, cov)
        self.mean = (positive if self._positive else finite)(f"The mean of {name}", mean)
        if cov is None:
            self.std = not_negative(f"The standard deviation (std) of {name}", std)
        else:
            cov = not_negative(f"The cov of {name}", cov)
            self.std = require(
                (self.mean != 0) | (cov == 0),
                cov * abs(self.mean),
                f"{name} has a mean of 0, so cov gives it no spread. Give std.",
            )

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


def mean_for_quantile(
    family: Callable[..., Distribution], is_positive: bool, quantile: Any, std: Any, cov: Any
) -> Any:
    """`quantile` is (p, value): the variable is below the value with probability p."""
    name = family.__name__
    if not isinstance(quantile, tuple | list) or len(quantile) != 2:
        raise InputError(f"quantile must be (probability, value), not {quantile!r}.")
    z = special.ndtri(checks.fraction("The probability in quantile", quantile[0]))
    value = finite("The value in quantile", quantile[1])
    impossible = f"No {name} variable has this quantile with this spread. Check their signs."
    if checks.is_number(cov) and cov == 0:
        return value
    if cov is not None:  # the whole variable scales with its mean
        sign = 1.0 if is_positive else np.where(value < 0, -1.0, 1.0)[()]
        scale = value / family(mean=sign, cov=cov).from_normal(z)
        return require(np.isfinite(scale) & (scale > 0), sign * scale, impossible)
    if not is_positive:  # the whole variable shifts with its mean
        return value - family(mean=0.0, std=std).from_normal(z)
    std = not_negative(f"The standard deviation (std) of {name}", std)
    if varies(value) or varies(std):
        raise InputError(f"{name} takes quantile with std for one run at a time.")

    def excess(trial: float) -> float:
        return float(family(mean=std / trial, std=std).from_normal(z)) - value

    if value > 0 and (std == 0 or excess(_COVS[0]) <= 0):
        return value
    # A high quantile can be met twice. The less skewed of the two is the one that is meant.
    for narrow, wide in itertools.pairwise(_COVS):
        if value > 0 and excess(wide) <= 0:
            return std / optimize.brentq(excess, narrow, wide, xtol=1e-300, rtol=1e-14)
    raise InputError(impossible)
