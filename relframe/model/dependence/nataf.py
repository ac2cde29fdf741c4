"""The Nataf transform between independent standard normals u and the variables x."""

import itertools
import math
from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np

from ...arrays import Array
from ..distributions.base import Distribution
from ..transform import Transform
from .correlation import Pairs, hermite_series, invert_series, matrix_of, normal_correlation
from .sensitivities import has_sensitivities, interpolated_rates, mean_scores, nudged, rates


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
        self._constants_are_last = self.columns == list(range(self.dim))
        linked = {name for pair in correlation for name in pair}
        self._linked = [i for i, name in enumerate(self.random) if name in linked]
        adjacent = self._linked and self._linked[-1] - self._linked[0] + 1 == len(self._linked)
        self._run = slice(self._linked[0], self._linked[-1] + 1) if adjacent else None
        position = {self.random[i]: k for k, i in enumerate(self._linked)}
        self._pearson = matrix_of(correlation, list(position))
        self._factor: Array = self._pearson
        self._inverse: Array = self._pearson
        if (
            like is not None
            and len(like._linked) == len(position)  # evidence changes the modes of fields
            and all(like.marginals[n] is self.marginals[n] for n in position)
        ):
            self._factor, self._inverse = like._factor, like._inverse
        elif position:
            marginals = {name: self.marginals[name] for name in position}
            self._factor = np.linalg.cholesky(normal_correlation(marginals, self._pearson))
            self._inverse = np.linalg.inv(self._factor)

    def to_x(self, u: Array) -> Array:
        # Built by variable, so that each column of a batch is contiguous for a vectorised model
        x = np.empty((len(self.names), *u.T.shape[1:]))
        # Where the constants come last, the scores can be turned into x where they lie
        z = self._mix(self._factor, u, x[: self.dim] if self._constants_are_last else None).T
        for marginal, in_u, in_x in self._alike:
            marginal.fill_from_normal(z[in_u], x[in_x])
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

    def sensitivity_factors(self, u: Array, alpha: Array) -> Array:
        gamma = self.gradient_to_z(alpha)
        return -gamma / np.linalg.norm(gamma, axis=-1, keepdims=True)

    def beta_sensitivities(self, u: Array, alpha: Array) -> tuple[Array, Array]:
        z, by_z = self.to_z(u), self.gradient_to_z(alpha)
        changes = np.empty((2, *u.shape))
        for marginal, in_u, _ in self._alike:
            moves = rates(marginal, z[:, in_u])
            unmoved = (by_z[:, in_u] == 0) & has_sensitivities(marginal)
            changes[:, :, in_u] = np.where(unmoved, 0, by_z[:, in_u] * moves)
        pull = self.gradient_to_z(u)
        for i, row_rates in zip(self._linked, self._correlation_rates, strict=True):
            changes[:, :, i] -= pull[:, i] * (row_rates @ by_z[:, self._linked].T)
        return changes[0], changes[1]

    def log_sensitivities(
        self, u: Array, weights: Array, pull: Array | None = None
    ) -> tuple[Array, Array]:
        """`pull` is minus the gradient of the log density of u, if u is not standard normal."""
        z, pull = self.to_z(u), self.gradient_to_z(u if pull is None else pull)
        weights = weights / weights.sum()
        scores = np.empty((2, self.dim))
        for marginal, in_u, _ in self._alike:
            rates_at = interpolated_rates(marginal, z[:, in_u])
            scores[:, in_u] = mean_scores(rates_at, z[:, in_u], pull[:, in_u], weights)
        if self._linked:
            linked = pull[:, self._linked]
            # The derivative of the mean log density by each coefficient of the normal correlation
            by_coefficient = (linked.T * weights) @ linked - self._inverse.T @ self._inverse
            scores[:, self._linked] += np.einsum(
                "imj,ij->mi", self._correlation_rates, by_coefficient
            )
        return scores[0], scores[1]

    @cached_property
    def _correlation_rates(self) -> Array:
        """How each row of the normal correlation changes with that variable's mean and std."""
        found = np.full((len(self._linked), 2, len(self._linked)), np.nan)
        for k, i in enumerate(self._linked):
            for moment, (low, high, span) in enumerate(nudged(self.marginals[self.random[i]])):
                found[k, moment] = (self._normal_row(k, high) - self._normal_row(k, low)) / span
        return found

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

    def _mix(self, matrix: Array, rows: Array, room: Array | None = None) -> Array:
        """Apply a matrix over the correlated variables to each row.

        `room` has the shape of `rows.T`, and may be used to hold the answer.
        """
        if not self._linked:
            return rows
        if self._run is not None:  # the usual case, without the copies that indexing makes
            mixed, run = np.empty(rows.T.shape) if room is None else room, self._run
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
