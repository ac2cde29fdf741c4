"""Checks on a distribution's parameters, which inside a `Conditional` have a value for each run."""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from ... import checks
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
