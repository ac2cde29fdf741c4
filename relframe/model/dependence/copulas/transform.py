"""The transform of variables that are joined by copulas."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy import linalg

from ....arrays import Array
from ..layer import Layer
from ..nataf import Nataf
from .family import CopulaFamily

POINTS_AT_ONCE = 8192  # a copula takes many passes over its arrays, which should stay in the cache


class Coupled(Layer):
    """u -> v, in which each group has its copula -> x, by a transform that takes v as its u."""

    inner: Nataf

    def __init__(self, inner: Nataf, groups: Mapping[tuple[str, ...], CopulaFamily]) -> None:
        super().__init__(inner)
        position = {name: i for i, name in enumerate(self.random)}
        self._groups = [([position[n] for n in names], family) for names, family in groups.items()]

    def to_x(self, u: Array) -> Array:
        return self.inner.to_x(self._each("couple", u))

    def to_u(self, x: Array) -> Array:
        return self._each("decouple", self.inner.to_u(x))

    def to_z(self, u: Array) -> Array:
        return self.inner.to_z(self._each("couple", u))

    def from_z(self, z: Array) -> Array:
        return self._each("decouple", self.inner.from_z(z))

    def _each(self, action: str, points: Array) -> Array:
        """The points, with an action of each group's copula applied to that group."""
        columns = np.atleast_2d(points).T.astype(float, order="C")
        with np.errstate(all="ignore"):
            for first in range(0, columns.shape[1], POINTS_AT_ONCE):
                piece = columns[:, first : first + POINTS_AT_ONCE]
                for group, family in self._groups:
                    piece[group] = getattr(family, action)(piece[group])
        return columns.T.reshape(points.shape)

    def gradient_to_u(self, u: Array, gradient: Array) -> Array:
        by_u = self.inner.gradient_to_u(self._each("couple", u), gradient)
        with np.errstate(all="ignore"):
            for group, family in self._groups:
                by_u[..., group] = by_u[..., group] @ family.jacobian(u[group])
        return by_u

    def gradient_to_x(self, u: Array, gradient: Array) -> Array:
        return self.inner.gradient_to_x(self._each("couple", u), self._gradient_to_v(u, gradient))

    def _gradient_to_v(self, u: Array, gradient: Array) -> Array:
        by_v = np.array(gradient, dtype=float)
        for group, family in self._groups:
            with np.errstate(all="ignore"):
                jacobian = family.jacobian(u[group])
            jacobian = jacobian + np.diag(np.diag(jacobian) == 0)
            by_v[..., group] = linalg.solve_triangular(
                jacobian.T, by_v[..., group].T, check_finite=False
            ).T
        return by_v

    def reaching(self, names: Collection[str]) -> Array:
        reached = self.inner.reaching(names)
        for group, _ in self._groups:  # each variable is drawn given those before it
            reached[group] = np.logical_or.accumulate(reached[group][::-1])[::-1]
        return reached

    def importances(self, u: Array, alpha: Array) -> Array:
        return self.inner.importances(*self._in_v(u, alpha))

    def beta_sensitivities(self, u: Array, alpha: Array) -> tuple[Array, Array]:
        return self.inner.beta_sensitivities(*self._in_v(u, alpha))

    def _in_v(self, u: Array, alpha: Array) -> tuple[Array, Array]:
        by_v = [self._gradient_to_v(*point) for point in zip(u, alpha, strict=True)]
        return self._each("couple", u), np.reshape(by_v, alpha.shape)

    def log_sensitivities(self, u: Array, weights: Array) -> tuple[Array, Array]:
        v = self._each("couple", u)
        return self.inner.log_sensitivities(v, weights, pull=self._each("pull", v))
