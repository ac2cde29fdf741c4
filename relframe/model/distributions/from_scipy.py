"""SciPy's distributions as variables: frozen or new-style, continuous or discrete."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from ... import checks
from ...arrays import Array
from ...errors import InputError
from .base import Distribution, varies

WIDEST_TABLE = 2**16  # values on each side of a discrete variable's median
NEGLIGIBLE = 1e-40  # a probability at which such a table may end: 13 standard deviations


def as_variable(what: str, given: Any) -> Distribution | float:
    """A distribution from any of the forms that a driver may give, or a constant."""
    if checks.is_number(given):
        return checks.finite(what, given)
    variable = as_distribution(what, given)
    if isinstance(variable, ScipyDistribution) and not variable.is_discrete:
        return variable  # which always has a spread, and may be slow to work it out
    return float(variable.mean) if variable.std == 0 else variable


def as_distribution(what: str, given: Any) -> Distribution:
    if isinstance(given, Distribution):
        return given
    from_values = isinstance(given, stats.rv_discrete) and hasattr(given, "xk")
    if from_values or isinstance(given, stats.rv_histogram):  # these have no parameters to give
        given = given()
    try:
        if isinstance(getattr(given, "dist", None), stats.rv_continuous):
            return ScipyDistribution(given)
        if isinstance(getattr(given, "dist", None), stats.rv_discrete):
            return DiscreteDistribution(given)
        if hasattr(given, "iccdf") and not isinstance(given, type):
            frozen = _NewStyle(given)
            return (DiscreteDistribution if frozen.is_discrete else ScipyDistribution)(frozen)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    raise InputError(
        f"{what} must be a distribution such as Normal(10, 2), or one of SciPy's with its "
        f"parameters, such as scipy.stats.t(5), not {given!r}."
    )


class ScipyDistribution(Distribution):
    """Any frozen continuous `scipy.stats` distribution."""

    def __init__(self, frozen: Any) -> None:
        self._frozen = frozen
        with np.errstate(all="ignore"):
            self._median = frozen.ppf(0.5)
        self._by_run = varies(self._median)
        if not self._by_run and (np.ndim(self._median) or not np.isfinite(self._median)):
            raise InputError(f"{self!r} must have valid parameters, each a single number.")

    @cached_property
    def mean(self) -> float:  # type: ignore[override]
        return self._frozen.mean() if self._by_run else float(self._frozen.mean())

    @cached_property
    def std(self) -> float:  # type: ignore[override]
        return self._frozen.std() if self._by_run else float(self._frozen.std())

    @property
    def scipy(self) -> Any:
        return self._frozen

    def from_normal(self, z: Array) -> Array:
        # ppf(Phi(z)) is infinite from z = 8.3, so the upper tail goes through the survival function
        z = np.asarray(z, dtype=float)
        x, tail, upper = np.empty(z.shape), np.asarray(special.ndtr(-np.abs(z))), z > 0
        if self._by_run:
            return np.where(upper, self._frozen.isf(tail), self._frozen.ppf(tail))
        for side, inverse in ((upper, self._frozen.isf), (~upper, self._frozen.ppf)):
            if side.any():
                x[side] = inverse(tail[side])
        return x

    def __repr__(self) -> str:
        frozen = self._frozen
        if isinstance(frozen, _NewStyle):
            return str(frozen)
        arguments = [*map(str, frozen.args), *(f"{k}={v}" for k, v in frozen.kwds.items())]
        if hasattr(frozen.dist, "xk"):
            values = f"values=({frozen.dist.xk.tolist()}, {frozen.dist.pk.tolist()})"
            return f"rv_discrete({', '.join([values, *arguments])})"
        name = "rv_histogram" if isinstance(frozen.dist, stats.rv_histogram) else frozen.dist.name
        return f"{name}({', '.join(arguments)})"


class DiscreteDistribution(ScipyDistribution):
    """A discrete `scipy.stats` distribution. Each value takes a range of z."""

    is_discrete = True

    def from_normal(self, z: Array) -> Array:
        if self._table is None:
            return super().from_normal(np.clip(z, -8, 8))  # SciPy's own isf goes no further
        values, edges = self._table
        return np.where(np.isnan(z), np.nan, values[np.searchsorted(edges[1:-1], z)])

    def scores_around(self, x: Array) -> tuple[Array, Array]:
        if self._table is None:
            return super().to_normal(np.ceil(x) - 1), super().to_normal(np.floor(x))
        values, edges = self._table
        return edges[np.searchsorted(values, x)], edges[np.searchsorted(values, x, side="right")]

    def to_normal(self, x: Array) -> Array:
        """The middle, in probability, of the range of z that gives x."""
        low, high = self.scores_around(x)
        below = (special.ndtr(low) + special.ndtr(high)) / 2
        above = (special.ndtr(-low) + special.ndtr(-high)) / 2
        return np.where(below < above, special.ndtri(below), -special.ndtri(above))

    def pdf(self, x: Any) -> Array:
        return self._frozen.pmf(x)

    @cached_property
    def _table(self) -> tuple[Array, Array] | None:
        """The values, and the z between them: quicker than SciPy, and exact in both tails."""
        if self._by_run or (listed := self._values_and_chances()) is None:
            return None
        values, chances = (part[listed[1] > 0] for part in listed)
        below = np.append(0, np.cumsum(chances))
        above = np.append(np.cumsum(chances[::-1])[::-1], 0)
        return values, np.where(below < above, special.ndtri(below), -special.ndtri(above))

    def _values_and_chances(self) -> tuple[Array, Array] | None:
        family = getattr(self._frozen, "dist", None)
        if family is not None and hasattr(family, "xk"):
            return family.xk + float(self._frozen.support()[0] - family.xk[0]), family.pk
        width = 64
        while width <= WIDEST_TABLE:
            values = self._median + np.arange(-width, width + 1.0)
            chances = self._frozen.pmf(values)
            if max(chances[0], chances[-1]) < NEGLIGIBLE and chances.sum() > 1 - 1e-9:
                return values, chances
            width *= 4
        return None


class _NewStyle:
    """One of SciPy's new-style random variables, under the names that a frozen one has."""

    def __init__(self, variable: Any) -> None:
        self._variable = variable
        self.ppf, self.isf, self.std = variable.icdf, variable.iccdf, variable.standard_deviation
        self.sf, self.logsf = variable.ccdf, variable.logccdf
        self.cdf, self.logcdf, self.mean = variable.cdf, variable.logcdf, variable.mean
        self.pdf, self.logpdf = variable.pdf, variable.logpdf
        # SciPy does not export the class, and asking a continuous one for its pmf may never end
        self.is_discrete = any(k.__name__ == "DiscreteDistribution" for k in type(variable).__mro__)
        self.pmf = variable.pmf if self.is_discrete else None

    def __str__(self) -> str:
        return " ".join(str(self._variable).split())
