"""Clayton's copula: low values come together."""

import numpy as np

from ....arrays import Array
from .family import CopulaFamily
from .numerics import hazard, log1p_exp, log_expm1, score


class ClaytonCopula(CopulaFamily):
    """C = (1 + sum of t)^(-1 / theta), where t = p^-theta - 1.

    Given k variables, the next has the hazard (1 / theta + k) times the growth of ln(1 + sum).
    """

    def __init__(self, tau: float, size: int) -> None:
        self.size, self._theta = size, 2 * tau / (1 - tau)

    def couple(self, u: Array) -> Array:
        theta, z = self._theta, u.astype(float)
        log_sum = theta * hazard(u[0])
        for k in range(1, self.size):
            growth = hazard(u[k]) / (1 / theta + k)
            z[k] = score(log1p_exp(log_sum + log_expm1(growth)) / theta)
            log_sum += growth
        return z

    def decouple(self, z: Array) -> Array:
        u = z.astype(float)
        u[1:] = score(self._growths(z)[1:] * (1 / self._theta + np.arange(1, self.size)[:, None]))
        return u

    def log_density(self, z: Array) -> Array:
        theta = self._theta
        terms = (1 + theta) * hazard(z) - (1 / theta + self.size) * self._growths(z)
        return terms.sum(axis=0)

    def _growths(self, z: Array) -> Array:
        growths, log_sum = self._theta * hazard(z), 0.0
        for k in range(1, self.size):
            log_sum = log_sum + growths[k - 1]
            growths[k] = log1p_exp(log_expm1(growths[k]) - log_sum)
        return growths
