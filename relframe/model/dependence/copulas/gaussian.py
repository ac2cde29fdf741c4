"""The Gaussian copula, which also carries rank correlation."""

import numpy as np
from scipy import linalg

from ....arrays import Array
from .family import CopulaFamily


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
