"""Loads that vary in time: pulses, and stationary processes.

Each is a variable whose normal scores have a history. At one instant it is just that variable.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import integrate, special

from .. import checks
from ..arrays import Array
from ..errors import InputError
from .fields.karhunen_loeve import KERNELS
from .layout import element

# The root of minus each smooth kernel's second derivative at 0, which sets Rice's rate
_CURVATURES = {"gaussian": 1.0, "matern32": 3**0.5, "matern52": (5 / 3) ** 0.5}
_LEVELS = np.linspace(0, 12, 1201)
_USUAL_LEVEL = 3.5  # of a load at failure, in standard deviations


class Load(ABC):
    """A variable, and how its value changes in time.

    Attributes
    ----------
    timing
        The same for loads that change alike.
    duration
        How long it stays high, once it is.
    """

    timing: Hashable
    duration: float

    def __init__(self, variable: Any) -> None:
        if isinstance(variable, Load) or checks.is_number(variable):
            raise InputError(
                f"{type(self).__name__} takes a distribution, such as Gumbel(100, 20), "
                f"not {variable!r}."
            )
        self.variable = variable

    @abstractmethod
    def level_exceeded(self, rate: Array) -> Array:
        """The normal score that is newly exceeded at this rate in time, but at least 0."""

    @abstractmethod
    def describe(self, variable: str) -> str: ...

    def __repr__(self) -> str:
        return self.describe(repr(self.variable))


class Renewed(Load):
    """A load that takes a new, independent value at each interval (Ferry Borges and Castanheta).

    Parameters
    ----------
    variable
        The distribution of one pulse. It may be a `Conditional`, a `Field` or a list.
    every
        The length of a pulse, in the unit of time. The first begins at time 0.
    """

    @checks.known_keywords
    def __init__(self, variable: Any, every: float = 1) -> None:
        super().__init__(variable)
        self.every = self.duration = checks.positive("every", every)
        self.timing = float(f"{self.every:.12g}")

    def level_exceeded(self, rate: Array) -> Array:
        return np.maximum(special.ndtri_exp(-rate * self.every), 0)

    def describe(self, variable: str) -> str:
        return f"Renewed({variable}, every={self.every:.10g})"


class Process(Load):
    """A stationary load that varies continuously in time.

    Parameters
    ----------
    marginal
        The distribution at any one instant. It may be a `Conditional`.
    length, kernel
        The correlation of the underlying normal process, as for a `Field`, in the unit of time.
    """

    @checks.known_keywords
    def __init__(self, marginal: Any, length: float, kernel: str = "exponential") -> None:
        super().__init__(marginal)
        self.length = checks.positive("length", length)
        self.kernel = checks.choice("kernel", kernel, KERNELS)
        self.timing, self.is_smooth = (self.length, self.kernel), self.kernel in _CURVATURES

    def correlation(self, lags: Array) -> Array:
        return KERNELS[self.kernel](np.abs(lags) / self.length)

    @cached_property
    def _log_rates(self) -> Array:
        """At each of `_LEVELS`, given that the process is below it.

        A smooth process has Rice's rate. A rough one crosses infinitely often once it does, so its
        rate is the inverse of the mean time to first passage, which Siegert's formula gives.
        """
        below, growth = special.ndtr(_LEVELS), np.exp(_LEVELS**2 / 2)
        if self.is_smooth:
            wait = 2 * math.pi * below * growth / _CURVATURES[self.kernel]
        else:
            wait = integrate.cumulative_trapezoid(below * growth, _LEVELS, initial=0)
            wait = math.sqrt(2 * math.pi) * wait + math.log(2)  # from below 0 to 0
        return -np.log(self.length * wait)

    @cached_property
    def duration(self) -> float:  # type: ignore[override]
        rate = np.exp(np.interp(_USUAL_LEVEL, _LEVELS, self._log_rates))
        return float(special.ndtr(-_USUAL_LEVEL) / rate)

    def level_exceeded(self, rate: Array) -> Array:
        return np.interp(-np.log(rate), -self._log_rates, _LEVELS)

    def describe(self, variable: str) -> str:
        return f"Process({variable}, length={self.length:.10g}, kernel={self.kernel!r})"


def at_one_instant(declared: Any) -> tuple[Any, dict[str, Load]]:
    """A driver's variables with each load as a plain variable; and the loads, by name."""
    if not isinstance(declared, Mapping):
        return declared, {}
    loads: dict[str, Load] = {}

    def plain(name: str, given: Any) -> Any:
        if isinstance(given, Load):
            loads[name] = given
            return given.variable
        if isinstance(given, list | tuple) and any(isinstance(part, Load) for part in given):
            return [plain(element(name, i), part) for i, part in enumerate(given)]
        return given

    return {name: plain(name, given) for name, given in declared.items()}, loads
