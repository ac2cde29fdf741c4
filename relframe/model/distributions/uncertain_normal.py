"""A normal variable that is known only through a few measurements."""

import math
import os
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ... import checks
from ...arrays import Array
from ...errors import InputError
from .base import Distribution


class UncertainNormal(Distribution):
    """`UncertainNormal(mean=, std=, n=)` from a summary, or `UncertainNormal(data=)`.

    `std` is the sample standard deviation, with n - 1 as its divisor. With the non-informative
    prior, a new value follows Student's t with n - 1 degrees of freedom, and that is the
    distribution that this variable has in every method.
    """

    @checks.known_keywords
    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        n: int | None = None,
        *,
        data: ArrayLike | None = None,
    ) -> None:
        if any((given is None) == (data is None) for given in (mean, std, n)):
            raise InputError("UncertainNormal takes either mean, std and n, or data alone.")
        if data is not None:
            values = checked_sample(data, 2, "UncertainNormal")
            mean, std, n = values.mean(), values.std(ddof=1), len(values)
        self.mean = checks.finite("The mean of UncertainNormal", mean)
        self.std = checks.positive("The standard deviation (std) of UncertainNormal", std)
        self.n = checks.count("The number of samples, n,", n)
        if self.n < 2:
            raise InputError("UncertainNormal needs at least 2 samples, but n is 1.")
        self.scale = self.std * math.sqrt(1 + 1 / self.n)

    def from_normal(self, z: Array) -> Array:
        tail = special.stdtrit(self.n - 1, special.ndtr(-np.abs(z)))
        return self.mean - self.scale * np.sign(z) * tail

    def with_moments(self, mean: float, std: float) -> "UncertainNormal":
        return UncertainNormal(mean, std, self.n)

    @cached_property
    def scipy(self) -> Any:
        return stats.t(self.n - 1, self.mean, self.scale)

    def __repr__(self) -> str:
        return f"UncertainNormal(mean={self.mean:.10g}, std={self.std:.10g}, n={self.n})"


def checked_sample(data: Any, fewest: int, user: str) -> Array:
    """Measurements that are enough, and varied enough, to estimate a spread from.

    Masked entries are left out.
    """
    if isinstance(data, str | os.PathLike):
        raise InputError(f"{user} takes numbers. To read a file, pass read_samples({str(data)!r}).")
    if isinstance(data, stats.CensoredData):
        if data.num_censored():
            raise InputError(f"{user} cannot take run-outs or other censored values. Use fit.")
        data = data._uncensored
    values = checks.vector("data", data, skip_masked=True)
    if len(values) < fewest:
        raise InputError(f"Too few samples: {user} needs at least {fewest}, and got {len(values)}.")
    if np.ptp(values) <= 1e-14 * np.abs(values).max():
        raise InputError(
            f"All {len(values)} values are identical ({values[0]:g}), so they show no spread. "
            "Measure more finely, or use that number as a constant."
        )
    return values
