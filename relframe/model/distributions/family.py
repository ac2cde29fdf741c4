"""The ways in which a driver may state a two-parameter distribution."""

from typing import Any, Self

from ...checks import known_keywords
from ...errors import InputError
from .base import Distribution
from .characteristic import mean_for_quantile
from .parameters import finite, not_negative, positive, require

CharacteristicValue = tuple[float, float]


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
