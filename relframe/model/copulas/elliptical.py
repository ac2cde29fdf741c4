"""The Gaussian copula, which also carries rank correlation, and Student's."""

import functools

import numpy as np
from scipy import linalg, special

from ...arrays import Array
from .family import CopulaFamily, LookupTable


class GaussianCopula(CopulaFamily):
    """z = L u, where L L^T is the correlation of the scores."""

    def __init__(self, correlation: Array) -> None:
        self.size = len(correlation)
        self._factor = np.linalg.cholesky(correlation)
        self._inverse = linalg.solve_triangular(self._factor, np.eye(self.size), lower=True)

    def couple(self, u: Array) -> Array:
        return self._factor @ u

    def decouple(self, z: Array) -> Array:
        return self._inverse @ z

    def log_density(self, z: Array) -> Array:
        return (z**2 - self.decouple(z) ** 2).sum(axis=0) / 2

    def jacobian(self, u: Array) -> Array:
        return self._factor

    def pull(self, z: Array) -> Array:
        return self._inverse.T @ self.decouple(z)


class StudentCopula(CopulaFamily):
    """t = L y, where y is a spherical Student vector, built up one component at a time."""

    def __init__(self, correlation: Array, dof: float) -> None:
        self.size, self._dof, self._mix = len(correlation), dof, GaussianCopula(correlation)

    def couple(self, u: Array) -> Array:
        y, squares = np.empty(u.shape), self._dof
        for k in range(self.size):
            dof = self._dof + k
            y[k] = _to_student(dof)(u[k]) * np.sqrt(squares / dof)
            squares = squares + y[k] ** 2
        return np.vstack([u[0], _to_normal(self._dof)(self._mix.couple(y)[1:])])

    def decouple(self, z: Array) -> Array:
        y = self._mix.decouple(_to_student(self._dof)(z))
        u, squares = z.astype(float), self._dof
        for k in range(1, self.size):
            dof, squares = self._dof + k, squares + y[k - 1] ** 2
            u[k] = _to_normal(dof)(y[k] / np.sqrt(squares / dof))
        return u

    def log_density(self, z: Array) -> Array:
        dof, t = self._dof, _to_student(self._dof)(z)
        joint = np.log1p((self._mix.decouple(t) ** 2).sum(axis=0) / dof)
        return ((dof + 1) * np.log1p(t**2 / dof).sum(axis=0) - (dof + self.size) * joint) / 2


@functools.lru_cache(maxsize=256)
def _to_student(dof: float) -> LookupTable:
    def exact(z: Array) -> Array:
        # Through the beta function, since stdtrit loses the far tail
        tails = 2 * special.ndtr(-np.abs(z))
        ratio = special.betainccinv(0.5, dof / 2, tails) / special.betaincinv(dof / 2, 0.5, tails)
        return np.copysign(np.sqrt(dof * ratio), z)

    return LookupTable(exact, 5)


@functools.lru_cache(maxsize=256)
def _to_normal(dof: float) -> LookupTable:
    return LookupTable(lambda t: np.copysign(special.ndtri(special.stdtr(dof, -np.abs(t))), t), 30)
