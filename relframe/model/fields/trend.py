"""The marginal of a field whose distribution changes with the place."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ... import checks
from ...arrays import Array
from ...errors import InputError
from ..distributions.base import Distribution
from ..distributions.families import Normal
from ..distributions.family import Family
from ..distributions.from_scipy import as_variable
from ..distributions.uncertain_normal import UncertainNormal


class Trend(Distribution):
    """A distribution for each point, along the last axis. `mean` and `std` are arrays.

    Attributes
    ----------
    kinds, kind_at
        The distinct distributions, and the number of each point's own among them.
    """

    def __init__(self, kinds: Sequence[Distribution], kind_at: Array) -> None:
        self.kinds, self.kind_at = kinds, kind_at
        order = np.argsort(kind_at, kind="stable")
        self._points = np.split(order, np.cumsum(np.bincount(kind_at))[:-1])
        self.mean, self.std = np.array([(kind.mean, kind.std) for kind in kinds])[kind_at].T
        self.is_discrete = any(kind.is_discrete for kind in kinds)

    @classmethod
    def of(cls, function: Callable[..., Any], points: Array) -> "Trend":
        """The function takes an argument for each axis, or one for all the coordinates."""
        try:
            inspect.signature(function).bind(*points[0])
            calls: list[Any] = points.tolist()
        except TypeError:
            calls = [[point.copy()] for point in points]
        marginals = [_marginal_at(function, arguments) for arguments in calls]
        keys = [(type(m), m.mean, m.std) if isinstance(m, Family) else id(m) for m in marginals]
        distinct = dict(zip(keys, marginals, strict=True))
        if not any(marginal.std != 0 for marginal in distinct.values()):
            raise InputError(
                "The function of a Field gave only numbers. It must return a distribution, as in "
                "lambda z: Lognormal(20 + 2 * z, cov=0.3)."
            )
        number = {key: k for k, key in enumerate(distinct)}
        return cls(list(distinct.values()), np.array([number[key] for key in keys]))

    def at(self, point: int) -> Distribution:
        return self.kinds[self.kind_at[point]]

    def _by_point(self, action: str, values: Array) -> Array:
        """A point without scatter has the score 0."""
        found = np.zeros(np.shape(values))
        for kind, points in zip(self.kinds, self._points, strict=True):
            if kind.std != 0 or action != "to_normal":
                found[..., points] = getattr(kind, action)(values[..., points])
        return found

    def from_normal(self, z: Array) -> Array:
        return self._by_point("from_normal", z)

    def to_normal(self, x: Array) -> Array:
        return self._by_point("to_normal", x)

    def slope(self, z: Array) -> Array:
        return self._by_point("slope", z)

    def with_moments(self, mean: Any, std: Any) -> "Trend":
        firsts = [points[0] for points in self._points]
        moments = zip(self.kinds, mean[firsts].tolist(), std[firsts].tolist(), strict=True)
        return Trend([kind.with_moments(m, s) for kind, m, s in moments], self.kind_at)

    def __repr__(self) -> str:
        return f"{self.at(0)!r} at the first point to {self.at(-1)!r} at the last"


def _marginal_at(function: Callable[..., Any], arguments: list[Any]) -> Distribution:
    try:
        given = function(*arguments)
        if isinstance(given, UncertainNormal):
            raise InputError("It cannot be an UncertainNormal.")
        variable = as_variable("What it returns", given)
    except Exception as error:
        where = ", ".join(f"{value:g}" for value in np.ravel(arguments))
        cause = error if isinstance(error, InputError) else f"{error!r}."
        raise InputError(
            f"The function of a Field gives no distribution at ({where}): {cause}"
        ) from error
    return Normal(variable, 0) if checks.is_number(variable) else variable  # type: ignore[arg-type,return-value]
