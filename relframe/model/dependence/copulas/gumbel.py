"""Gumbel's copula: high values come together."""

import functools

import numpy as np

from ....arrays import Array
from .family import CopulaFamily
from .numerics import hazard, log1p_exp, polynomial, score, score_of_log, with_slopes
from .roots import MANY, Starts, solve


class GumbelCopula(CopulaFamily):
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
        self._starts: dict[int, Starts] = {}

    def couple(self, u: Array) -> Array:
        theta, z, w = self._theta, u.astype(float), hazard(u[0])
        log_w = np.log(w)
        for k in range(1, self.size):
            target = hazard(u[k])
            most = np.minimum(target / (w + k * (theta - 1)), np.log1p(target / w))
            guess = self._guess(k, log_w, target) if len(w) >= MANY else None
            growth = solve(functools.partial(self._given, k, w), target, most, guess)
            log_w += growth
            w = np.exp(log_w)
            z[k] = score_of_log(log_w + np.log(-np.expm1(-theta * growth)) / theta)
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
        factor = polynomial(self._polynomials[self.size], w)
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
            factor, tangent, chord = with_slopes(self._polynomials[k], after, w)
            value -= np.log1p(gain * chord / polynomial(self._polynomials[k], w))
            slope -= after * tangent / factor
        return value, slope

    def _guess(self, k: int, log_w: Array, target: Array) -> Array:
        """The growth at which `_given` meets the target, but for the digits that cancel."""
        if k not in self._starts:
            self._starts[k] = Starts(functools.partial(self._minus_log_derivative, k), -14, 3)
        return self._starts[k](self._minus_log_derivative(k, log_w) + target) - log_w

    def _minus_log_derivative(self, k: int, log_w: Array) -> Array:
        w = np.exp(log_w)
        return w + (k * self._theta - 1) * log_w - np.log(polynomial(self._polynomials[k], w))
