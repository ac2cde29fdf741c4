"""A random field as a driver declares it, and the transform that expands it to its points."""

import copy
from collections.abc import Collection
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...arrays import Array, resample
from ...errors import InputError
from ...threads import ONE_THREAD
from ..dependence.nataf import Nataf
from ..dependence.sensitivities import STEP, interpolated_rates, moving_bounds, rates
from ..distributions.base import Distribution
from ..distributions.from_scipy import as_variable
from ..distributions.uncertain_normal import UncertainNormal
from ..layout import element
from ..transform import Layer, Transform
from .karhunen_loeve import KERNELS, Expansion, expand
from .observed import Readings, expand_given
from .trend import Trend

MOST_POINTS = 40_000
# By default, the first that the limit on variables allows. Each 0.01 may move the pf of a local
# average by about 6 % at beta = 3, and halving it takes half as many variables again, or more.
TOLERANCES = (0.01, 0.015, 0.02)
# A field's sensitivities are taken from a sample of at most this many values of it, which bounds
# their time. They get noisy with fewer than about 1,000 rows.
MOST_NUMBERS_SCORED = 20_000_000
SCORED_AT_ONCE = 400_000  # each value takes about 100 bytes while it is scored


class Field:
    """A property that varies in space or time. The model gets its values at `points`.

    Parameters
    ----------
    marginal
        The distribution at any one point, or a function from a point's coordinates to it, such as
        `lambda x, z: Lognormal(20 + 2 * z, cov=0.3)`.
    points
        Their coordinates: a 1-D array, or a row for each point.
    length
        The correlation length: a number, or one for each axis.
    kernel
        The correlation of the underlying normal field at r lengths apart: "exponential", exp(-r);
        "gaussian", exp(-r^2 / 2); "matern32" or "matern52".
    tolerance
        The error in the field's covariance that its reduction to fewer variables may leave, as a
        share of the variance. With 0 there is no reduction. By default it is 0.01, or up to 0.02
        for a field that would otherwise need too many variables. Results warn if the standard
        deviation of a local average is off by more than this share, or by default than 0.01.
        In a problem with evidence it is a share of the variance that the evidence leaves.

    Attributes
    ----------
    dim
        The number of standard normal variables that stand for it.
    modes
        The underlying normal field that each of them gives, as a column.
    error
        The worst relative error that was found in the standard deviation of a local average.
    """

    @checks.known_keywords
    def __init__(
        self,
        marginal: Any,
        points: ArrayLike,
        length: ArrayLike,
        kernel: str = "exponential",
        *,
        tolerance: float | None = None,
    ) -> None:
        if isinstance(marginal, UncertainNormal):
            raise InputError("The marginal of a Field cannot be an UncertainNormal.")
        self.points = _checked_points(points)
        self.marginal: Distribution | float
        if callable(marginal) and not hasattr(marginal, "cdf"):  # SciPy's families are callable too
            self.marginal = Trend.of(marginal, self.points)
        else:
            self.marginal = as_variable("The marginal of Field", marginal)
        self.length = checks.vector("length", length)
        axes = self.points.shape[1]
        if len(self.length) not in (1, axes) or self.length.min() <= 0:
            raise InputError(
                f"length must be a positive number, or one for each of the points' {axes} axes, "
                f"not {length!r}."
            )
        self.kernel = checks.choice("kernel", kernel, KERNELS)
        if tolerance is not None and not 0 <= checks.finite("tolerance", tolerance) <= 0.1:
            raise InputError(f"tolerance must lie between 0 and 0.1, not {tolerance!r}.")
        self._scaled = (self.points - self.points[0]) / self.length
        tolerances = TOLERANCES if tolerance is None else [tolerance]
        self._wanted = tolerances[0]
        with ONE_THREAD:  # threads change the last digits, by which a journal knows its runs
            self._take(expand(self._scaled, KERNELS[kernel], tolerances))

    def _take(self, expansion: Expansion) -> None:
        self.modes, self.tolerance, self.error, self.is_whole = expansion
        self.meets_tolerance = self.error <= self._wanted
        self.dim = self.modes.shape[1]

    def expansion_given(self, readings: Readings) -> Expansion:
        """One that keeps the field's tolerance after these readings."""
        with ONE_THREAD:
            return expand_given(self._scaled, KERNELS[self.kernel], self._wanted, readings)

    def reduced_by(self, expansion: Expansion) -> "Field":
        reduced = copy.copy(self)
        for cached in ("inverse_gram", "leverages"):
            vars(reduced).pop(cached, None)
        reduced._take(expansion)
        return reduced

    def marginal_at(self, point: int) -> Distribution:
        assert isinstance(self.marginal, Distribution)
        return self.marginal.at(point) if isinstance(self.marginal, Trend) else self.marginal

    def __len__(self) -> int:
        return len(self.points)

    def to_modes(self, z: Array) -> Array:
        """The variables that come closest to giving rows of the underlying normal field."""
        return z @ self.modes @ self.inverse_gram

    @cached_property
    def inverse_gram(self) -> Array:
        return np.linalg.pinv(self.modes.T @ self.modes, rcond=1e-13, hermitian=True)

    @cached_property
    def leverages(self) -> Array:
        """How much of a change at each point alone the modes can follow."""
        blocks = np.array_split(self.modes, len(self) // 1000 + 1)
        return np.concatenate([((b @ self.inverse_gram) * b).sum(axis=1) for b in blocks])

    def __repr__(self) -> str:
        lengths = ", ".join(f"{length:.10g}" for length in self.length)
        return (
            f"Field({self.marginal!r}, {len(self):,} points as {self.dim:,} variables, "
            f"length={lengths if len(self.length) == 1 else f'({lengths})'}, "
            f"kernel={self.kernel!r}, tolerance={self.tolerance:g})"
        )


def _checked_points(given: ArrayLike) -> Array:
    points = checks.array("points", given).copy()
    if points.ndim not in (1, 2) or not points.size or not np.isfinite(points).all():
        raise InputError("points must be finite coordinates: a 1-D array, or a row for each point.")
    points = points.reshape(len(points), -1)
    if len(points) > MOST_POINTS:
        raise InputError(f"A Field of {len(points):,} points is past the limit, {MOST_POINTS:,}.")
    if points.shape[1] > max(len(points), 4):
        raise InputError(
            f"points has shape {points.shape}, but needs a row for each point. Transpose it."
        )
    return points


def mode_names(name: str, field: Field) -> list[str]:
    """The components of u that stand for a field."""
    return [element(f"{name}.mode", k) for k in range(field.dim)]


class Expanded(Layer):
    """Turns a field's modes, which are standard normals in the inner transform, into its points.

    `nataf` is the innermost transform, which may correlate them with another field's.
    """

    def __init__(self, inner: Transform, nataf: Nataf, name: str, field: Field) -> None:
        super().__init__(inner)
        self._nataf = nataf
        assert isinstance(field.marginal, Distribution)
        self._name, self._field, self._marginal = name, field, field.marginal
        self._modes = mode_names(name, field)
        self._points = [element(name, i) for i in range(len(field))]
        # Where the field begins along each kind of axis
        self._in_x = inner.names.index(self._modes[0])
        self._in_varying = inner.columns.index(self._in_x)
        self._in_inputs = inner.inputs.index(self._modes[0])
        first = inner.random.index(self._modes[0])
        self._in_u = slice(first, first + field.dim)
        self.names = self._renamed(inner.names, self._in_x, self._points)
        self.inputs = self._renamed(inner.inputs, self._in_inputs, [name])
        varying = self._renamed(tuple(inner.marginals), self._in_varying, self._points)
        own = {point: field.marginal_at(i) for i, point in enumerate(self._points)}
        self.marginals = {n: own.get(n) or inner.marginals[n] for n in varying}
        self.columns = [i for i, n in enumerate(self.names) if n in self.marginals]

    def _renamed(self, names: tuple[str, ...], first: int, new: list[str]) -> tuple[str, ...]:
        return (*names[:first], *new, *names[first + self._field.dim :])

    @property
    def discrete(self) -> tuple[str, ...]:
        return self.inner.discrete + (self._name,) * self._marginal.is_discrete

    def _scores(self, u: Array) -> Array:
        """The underlying normal field."""
        return (self._field.modes @ self._nataf.to_z(u)[..., self._in_u].T).T

    def to_x(self, u: Array) -> Array:
        values = self._marginal.from_normal(self._scores(u))
        return _spliced(self.inner.to_x(u), self._in_x, self._field.dim, values)

    def to_u(self, x: Array) -> Array:
        """Of the fields that the modes can give, that closest to the one in x."""
        scores = self._marginal.to_normal(x[..., self._in_x : self._in_x + len(self._field)])
        with np.errstate(invalid="ignore"):
            modes = self._field.to_modes(scores)
        return self.inner.to_u(_spliced(x, self._in_x, len(self._field), modes))

    def gradient_to_u(self, u: Array, gradient: Array) -> Array:
        slopes = self._marginal.slope(self._scores(u))
        return self.inner.gradient_to_u(u, self._by_modes(gradient, slopes))

    def _by_modes(self, gradient: Array, slopes: Array | float) -> Array:
        first, count = self._in_varying, len(self._field)
        by_modes = (gradient[..., first : first + count] * slopes) @ self._field.modes
        return _spliced(gradient, first, count, by_modes)

    def gradient_to_x(self, u: Array, gradient: Array) -> Array:
        """The modes do not tell the points apart, so this is the smallest gradient that fits."""
        slopes = self._marginal.slope(self._scores(u))
        by_points = self._by_scores(gradient) / np.where(slopes > 0, slopes, np.inf)
        by_x = self.inner.gradient_to_x(u, gradient)
        return _spliced(by_x, self._in_varying, self._field.dim, by_points)

    def _by_scores(self, gradient: Array) -> Array:
        by_modes = self._nataf.gradient_to_z(gradient)[..., self._in_u]
        return by_modes @ self._field.inverse_gram @ self._field.modes.T

    def reaching(self, names: Collection[str]) -> Array:
        names = set(names)
        return self.inner.reaching(
            names if names.isdisjoint(self._points) else {*names, *self._modes}
        )

    def linear_std(self, gradient: Array) -> float:
        """It takes the points to be correlated as the underlying normal field is."""
        return self.inner.linear_std(self._by_modes(gradient, self._marginal.std))

    def sensitivity_factors(self, u: Array, alpha: Array) -> Array:
        """A field is a resistance if it is safer to raise all of it."""
        factors, first = self.inner.sensitivity_factors(u, alpha), self._in_inputs
        whole = np.linalg.norm(factors[..., first : first + self._field.dim], axis=-1)
        whole = np.copysign(whole, -self._by_scores(alpha).sum(axis=-1))
        return _spliced(factors, first, self._field.dim, whole[..., None])

    def beta_sensitivities(self, u: Array, alpha: Array) -> tuple[Array, Array]:
        own = (self._by_scores(alpha) * rates(self._marginal, self._scores(u))).sum(axis=-1)
        return self._with_own(self.inner.beta_sensitivities(u, alpha), own)

    def log_sensitivities(self, u: Array, weights: Array) -> tuple[Array, Array]:
        return self._with_own(self.inner.log_sensitivities(u, weights), self._score(u, weights))

    def _with_own(self, inner: tuple[Array, Array], own: Array) -> tuple[Array, Array]:
        both = _spliced(np.array(inner), self._in_inputs, self._field.dim, own[..., None])
        return both[0], both[1]

    def _score(self, u: Array, weights: Array) -> Array:
        """The mean score of the marginal's moments, with the change at each point projected on the
        modes. A marginal whose bounds move has none.
        """
        field = self._field
        rates_at = interpolated_rates(field.marginal_at(-1), np.array([-9.0, 9.0]))
        if any(moves.any() for moves in moving_bounds(rates_at).values()):
            return np.full(2, np.nan)
        if isinstance(self._marginal, Trend):
            rates_at = partial(rates, self._marginal)
        most = MOST_NUMBERS_SCORED // len(field)
        if len(u) > most:
            u, weights = u[resample(weights, most, np.random.default_rng(0))], np.ones(most)
        total, rows = np.zeros(2), SCORED_AT_ONCE // len(field)
        for first in range(0, len(u), rows):
            piece = u[first : first + rows]
            z = self._scores(piece)
            ahead, behind = rates_at(z + STEP), rates_at(z - STEP)
            spreading = (ahead - behind) @ field.leverages / (2 * STEP)
            pulled = ((ahead + behind) / 2 * self._by_scores(piece)).sum(axis=-1)
            total += (spreading - pulled) @ weights[first : first + rows]
        return total / weights.sum()


def _spliced(rows: Array, first: int, count: int, new: Array) -> Array:
    """The rows, with `count` of their columns replaced by others."""
    return np.concatenate([rows[..., :first].T, new.T, rows[..., first + count :].T]).T
