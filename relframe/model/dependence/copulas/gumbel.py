"""Gumbel's copula: high values come together."""

import functools

import numpy as np

from ....arrays import Array
from .family import CopulaFamily
from .numerics import hazard, log1p_exp, polynomial, score, solve


class Gumbel(CopulaFamily):
    """C = exp(-w), where w^theta is the sum of each variable's hazard^theta.

    The k-th derivative of C by that sum is exp(-w) w^(1 - k theta) P_k(w), but for its sign, where
    P_k is a polynomial. Its ratio after and before a variable joins the sum, which makes ln(w)
    grow, is that variable's probability given the k before it.
    """

    def __init__(self, tau: float, size: int) -> None:
        self.size, self._theta = size, 1 / (1 - tau)
        self._polynomials = {1: np.ones(1)}
        for k in range(1, size):
            last = self._polynomials[k]
            kept = (k * self._theta - np.arange(1, k + 1)) * last
            self._polynomials[k + 1] = np.append(kept, 0) + np.append(0, last)

    def couple(self, u: Array) -> Array:
        theta, z, hazards = self._theta, u.astype(float), hazard(u)
        w = hazards[0]
        for k in range(1, self.size):
            most = np.minimum(hazards[k] / (w + k * (theta - 1)), np.log1p(hazards[k] / w))
            growth = solve(functools.partial(self._given, k, w), hazards[k], most)
            w = w * np.exp(growth)
            z[k] = score(w * (-np.expm1(-theta * growth)) ** (1 / theta))
        return z

    def decouple(self, z: Array) -> Array:
        u, hazards = z.astype(float), hazard(z)
        w = hazards[0]
        for k in range(1, self.size):
            growth = self._growth(w, hazards[k])
            u[k] = score(self._given(k, w, growth)[0])
            w = w * np.exp(growth)
        return u

    def log_density(self, z: Array) -> Array:
        theta, hazards = self._theta, hazard(z)
        w = functools.reduce(lambda w, own: w * np.exp(self._growth(w, own)), hazards)
        factor = polynomial(self._polynomials[self.size], w, w)[0]
        joint = np.log(factor) - w + (1 - self.size * theta) * np.log(w)
        return joint + (hazards + (theta - 1) * np.log(hazards)).sum(axis=0)

    def _growth(self, w: Array, own: Array) -> Array:
        return log1p_exp(self._theta * np.log(own / w)) / self._theta

    def _given(self, k: int, w: Array, growth: Array) -> tuple[Array, Array]:
        """The hazard given k variables, and its slope, as a function of the growth."""
        gain, power = w * np.expm1(growth), k * self._theta - 1
        after = w + gain
        value, slope = gain + power * growth, after + power
        if k > 1:
            before, chord = polynomial(self._polynomials[k], w, after)
            factor, tangent = polynomial(self._polynomials[k], after, after)
            value -= np.log1p(gain * chord / before)
            slope -= after * tangent / factor
        return value, slope
