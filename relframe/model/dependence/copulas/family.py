"""What a family of copulas must do."""

from abc import ABC, abstractmethod

import numpy as np

from ....arrays import Array

STEP = 1e-5


class CopulaFamily(ABC):
    """A copula of `size` variables, in normal scores, which keep both tails exact.

    Arrays have a row for each variable and a column for each point.
    """

    size: int

    @abstractmethod
    def couple(self, u: Array) -> Array:
        """Dependent scores z from independent ones: each is drawn given those before it."""

    @abstractmethod
    def decouple(self, z: Array) -> Array:
        """The inverse of `couple`."""

    @abstractmethod
    def log_density(self, z: Array) -> Array:
        """The logarithm of the copula's density, but for a constant."""

    def jacobian(self, u: Array) -> Array:
        """dz/du at one point, which is lower triangular."""
        steps = STEP * np.eye(self.size)
        ahead, behind = np.hsplit(self.couple(u[:, None] + np.hstack([steps, -steps])), 2)
        return np.tril(ahead - behind) / (2 * STEP)

    def pull(self, z: Array) -> Array:
        """Minus the gradient of the log density of the scores."""
        steps = STEP * np.eye(self.size)[:, :, None]
        changes = [self.log_density(z + step) - self.log_density(z - step) for step in steps]
        return z - np.array(changes) / (2 * STEP)


class Rotated(CopulaFamily):
    """Another copula, with some variables mirrored: those whose sign is -1."""

    def __init__(self, family: CopulaFamily, signs: Array) -> None:
        self._family, self._signs, self.size = family, signs[:, None], family.size

    def couple(self, u: Array) -> Array:
        return self._signs * self._family.couple(self._signs * u)

    def decouple(self, z: Array) -> Array:
        return self._signs * self._family.decouple(self._signs * z)

    def log_density(self, z: Array) -> Array:
        return self._family.log_density(self._signs * z)
