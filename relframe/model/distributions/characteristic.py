"""The mean that gives a family a characteristic value, as design codes state their variables."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special

from ... import checks
from ...errors import InputError
from .base import Distribution
from .parameters import finite, not_negative, require, varies

# Where a positive family's cov is looked for, given its standard deviation
_COVS = np.geomspace(1e-9, 30, 100).tolist()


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
