"""The Nataf transform between independent standard normals u and the variables x."""

import itertools
import math
from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np

from ..arrays import Array
from .correlation import Pairs, hermite_series, invert_series, normal_correlation
from .distribution import Distribution
from .transform import Transform, shares_of


class Nataf(Transform):
    """u -> z = L u (correlated standard normals) -> x_i = F_i^-1(Phi(z_i)).

    A point is a row. `u` and `z` have a column for each random variable (`random`), and `x` has one
    for every variable, constants included (`names`). Only the correlated variables enter L, so
    independent ones cost no more than their number.
    """

    def __init__(
        self,
        variables: Mapping[str, Distribution | float],
        correlation: Pairs,
        like: "Nataf | None" = None,
    ) -> None:
        """`like` is a transform with the same correlation, whose factors may be reused."""
        self.names = tuple(variables)
        self.marginals = {n: v for n, v in variables.items() if isinstance(v, Distribution)}
        self.random = self.inputs = tuple(self.marginals)
        self.columns = [i for i, name in enumerate(self.names) if name in self.marginals]
        self._alike = _runs_of_alike(self.columns, list(self.marginals.values()))
        self._constants = [
            (i, v) for i, v in enumerate(variables.values()) if not isinstance(v, Distribution)
        ]
        linked = {name for pair in correlation for name in pair}
        self._linked = [i for i, name in enumerate(self.random) if name in linked]
        adjacent = self._linked and self._linked[-1] - self._linked[0] + 1 == len(self._linked)
        self._run = slice(self._linked[0], self._linked[-1] + 1) if adjacent else None
        position = {self.random[i]: k for k, i in enumerate(self._linked)}
        self._pearson = np.eye(len(position))
        for (a, b), rho in correlation.items():
            self._pearson[position[a], position[b]] = self._pearson[position[b], position[a]] = rho
        self._factor: Array = self._pearson
        self._inverse: Array = self._pearson
        if like is not None and all(like.marginals[n] is self.marginals[n] for n in position):
            self._factor, self._inverse = like._factor, like._inverse
        elif position:
            marginals = {name: self.marginals[name] for name in position}
            self._factor = np.linalg.cholesky(normal_correlation(marginals, self._pearson))
            self._inverse = np.linalg.inv(self._factor)

    def to_x(self, u: Array) -> Array:
        # Built by variable, so that each column of a batch is contiguous for a vectorised model
        z = self.to_z(u).T
        x = np.empty((len(self.names), *z.shape[1:]))
        for marginal, in_u, in_x in self._alike:
            x[in_x] = marginal.from_normal(z[in_u])
        for column, value in self._constants:
            x[column] = value
        return x.T

    def to_u(self, x: Array) -> Array:
        z = np.empty((*x.shape[:-1], self.dim))
        for marginal, in_u, in_x in self._alike:
            z[..., in_u] = marginal.to_normal(x[..., in_x])
        return self.from_z(z)

    def from_z(self, z: Array) -> Array:
        return self._mix(self._inverse, z)

    def to_z(self, u: Array) -> Array:
        return self._mix(self._factor, u)

    def gradient_to_z(self, gradient: Array) -> Array:
        """dG/dz from dG/du."""
        return self._mix(self._inverse.T, gradient)

    def gradient_to_x(self, u: Array, gradient: Array) -> Array:
        """dG/dx over the random variables, from dG/du at u."""
        slopes = self._slopes(self.to_z(u))
        return self.gradient_to_z(gradient) / np.where(slopes > 0, slopes, np.inf)

    def gradient_to_u(self, u: Array, gradient: Array) -> Array:
        """dG/du at u, from dG/dx over the random variables."""
        return self._mix(self._factor.T, gradient * self._slopes(self.to_z(u)))

    def reaching(self, names: Collection[str]) -> Array:
        """Which components of u can change any of the named variables."""
        named = np.array([name in names for name in self.random], dtype=float)
        return self._mix(np.abs(self._factor.T), named) > 0

    def linear_std(self, gradient: Array) -> float:
        """The standard deviation of a linear function of x with this gradient."""
        scaled = gradient * [marginal.std for marginal in self.marginals.values()]
        return math.sqrt(scaled @ self._mix(self._pearson, scaled))

    def importances(self, u: Array, alpha: Array) -> Array:
        return shares_of(self.gradient_to_z(alpha))

    def beta_sensitivities(self, u: Array, alpha: Array) -> tuple[Array, Array]:
        """d(beta)/d(mean) and d(beta)/d(std) of each variable, for rows of design points.

        The design point stays put in x while the transform changes under it, including the Nataf
        correction of the correlation. The limit state is not evaluated.
        """
        z, a = self.to_z(u), self.gradient_to_z(alpha)
        beta = np.sum(u * alpha, axis=1)
        rates = np.full((2, *u.shape), np.nan)
        linked = {i: k for k, i in enumerate(self._linked)}
        for i, marginal in enumerate(self.marginals.values()):
            for moment, (low, high, span) in enumerate(_nudged(marginal)):
                dx = high.from_normal(z[:, i]) - low.from_normal(z[:, i])
                with np.errstate(divide="ignore", invalid="ignore"):
                    change = np.where(a[:, i] == 0, 0, -a[:, i] * dx / marginal.slope(z[:, i]))
                if i in linked:
                    dr = self._normal_row(linked[i], high) - self._normal_row(linked[i], low)
                    change -= beta * a[:, i] * (a[:, self._linked] @ dr)
                rates[moment, :, i] = change / span
        return rates[0], rates[1]

    def _normal_row(self, k: int, marginal: Distribution) -> Array:
        """Row k of the normal correlation, had that variable another distribution."""
        row = self._pearson[k] * (np.arange(len(self._linked)) != k)
        others = np.flatnonzero(row)
        row[others] = invert_series(
            hermite_series("", marginal) * self._series[others], row[others]
        )
        return row

    @cached_property
    def _series(self) -> Array:
        names = (self.random[i] for i in self._linked)
        return np.array([hermite_series(name, self.marginals[name]) for name in names])

    def _slopes(self, z: Array) -> Array:
        slopes = np.empty(z.shape)
        for marginal, in_u, _ in self._alike:
            slopes[..., in_u] = marginal.slope(z[..., in_u])
        return slopes

    def _mix(self, matrix: Array, rows: Array) -> Array:
        """Apply a matrix over the correlated variables to each row."""
        if not self._linked:
            return rows
        if self._run is not None:  # the usual case, without the copies that indexing makes
            mixed, run = np.empty(rows.T.shape), self._run
            mixed[: run.start], mixed[run.stop :] = rows.T[: run.start], rows.T[run.stop :]
            np.matmul(matrix, rows.T[run], out=mixed[run])
            return mixed.T
        mixed = rows.T.astype(float, order="C")
        mixed[self._linked] = matrix @ mixed[self._linked]
        return mixed.T


def _runs_of_alike(
    columns: list[int], marginals: list[Distribution]
) -> list[tuple[Distribution, slice, slice]]:
    """Neighbours that share one distribution, as in a list, with their places in u and in x."""
    runs = []
    for _, group in itertools.groupby(
        range(len(columns)), key=lambda i: (id(marginals[i]), columns[i] - i)
    ):
        run = list(group)
        first, last = run[0], run[-1]
        in_x = slice(columns[first], columns[last] + 1)
        runs.append((marginals[first], slice(first, last + 1), in_x))
    return runs


def _nudged(marginal: Distribution) -> list[tuple[Distribution, Distribution, float]]:
    """The marginal with its mean, then its std, a little lower and higher; and the gap."""
    mean, std = marginal.mean, marginal.std
    if not math.isfinite(std):
        return []
    h = 1e-4 * std
    if 0 < mean < 2 * h:  # keep the mean of a positive variable positive
        h = mean / 2
    return [
        (marginal.with_moments(mean - h, std), marginal.with_moments(mean + h, std), 2 * h),
        (marginal.with_moments(mean, std - h), marginal.with_moments(mean, std + h), 2 * h),
    ]
