"""Frank's copula: dependence in the middle of the range, which fades in both tails."""

import functools
import math

import numpy as np
from scipy import integrate, optimize, special

from ....arrays import Array
from .family import CopulaFamily
from .numerics import FURTHEST, hazard, polynomial, score, solve


class Frank(CopulaFamily):
    """C = -ln(1 - y) / theta, where each variable multiplies y by e^-t.

    y starts at 1 - e^-theta, and e^-t is (1 - e^(-theta p)) / (1 - e^-theta). The k-th derivative
    of C by t is y A_k(y) / (1 - y)^k, but for a factor, where A_k is an Eulerian polynomial. Its
    ratio after and before a variable joins is that variable's probability given the k before it.
    1 - y is carried along as `rest`, since y may be within rounding of 1.
    """

    def __init__(self, tau: float, size: int) -> None:
        self.size, self._theta = size, _theta_for(tau)
        self._polynomials = {1: np.ones(1), 2: np.ones(1)}
        for k in range(2, size):
            last, powers = self._polynomials[k], np.arange(k - 1)
            self._polynomials[k + 1] = np.append((powers + 1) * last, 0) + np.append(
                0, (k - 1 - powers) * last
            )

    def couple(self, u: Array) -> Array:
        z, (y, rest) = u.astype(float), self._first(u[0])
        for k in range(1, self.size):
            paired = hazard(u[k])
            if k > 1:
                paired = solve(functools.partial(self._given_as_pair, k, y, rest), paired, paired)
            t = np.log1p(rest * np.expm1(paired))
            z[k] = self._score(t)
            y, rest = _joined(y, rest, t)
        return z

    def decouple(self, z: Array) -> Array:
        u, (y, rest) = z.astype(float), self._first(z[0])
        for k in range(1, self.size):
            t = self._t(z[k])
            u[k] = score(self._given(k, y, rest, t))
            y, rest = _joined(y, rest, t)
        return u

    def log_density(self, z: Array) -> Array:
        y, rest = self._first(z[0])
        for row in z[1:]:
            y, rest = _joined(y, rest, self._t(row))
        factor = polynomial(self._polynomials[self.size], y, y)[0]
        # The factor y of the derivative cancels against the variables' own
        return np.log(factor) - self.size * np.log(rest) - self._theta * special.ndtr(z).sum(axis=0)

    def _first(self, z: Array) -> tuple[Array, Array]:
        exponent = -self._theta * special.ndtr(z)
        return -np.expm1(exponent), np.exp(exponent)

    def _t(self, z: Array) -> Array:
        theta, z = self._theta, z.clip(-FURTHEST, FURTHEST)
        lost = np.expm1(theta * special.ndtr(-z)) / math.expm1(theta)  # 1 - e^-t
        kept = np.expm1(-theta * special.ndtr(z)) / math.expm1(-theta)
        return np.log1p(lost / kept)

    def _score(self, t: Array) -> Array:
        """The inverse of `_t`."""
        theta = self._theta
        kept, lost = np.exp(-t), -np.expm1(-t)
        below = np.log1p(kept / (lost + 1 / math.expm1(theta))) / theta
        above = np.log1p(lost * math.expm1(theta)) / theta
        return np.copysign(special.ndtri(np.minimum(below, above)), below - above)

    def _given(self, k: int, y: Array, rest: Array, t: Array) -> Array:
        """The hazard given k variables."""
        loss = -y * np.expm1(-t)
        after, chord = polynomial(self._polynomials[k], y * np.exp(-t), y)
        return t + k * np.log1p(loss / rest) + np.log1p(loss * chord / after)

    def _given_as_pair(self, k: int, y: Array, rest: Array, paired: Array) -> tuple[Array, Array]:
        """The same and its slope, against the hazard for k = 1, which it nearly follows."""
        t = np.log1p(rest * np.expm1(paired))
        y_after, rest_after = _joined(y, rest, t)
        factor, tangent = polynomial(self._polynomials[k], y_after, y_after)
        slope = rest_after * (1 + y_after * tangent / factor) + k * y_after
        return self._given(k, y, rest, t), slope


def _joined(y: Array, rest: Array, t: Array) -> tuple[Array, Array]:
    return y * np.exp(-t), rest - y * np.expm1(-t)


def _theta_for(tau: float) -> float:
    if tau < 1e-3:  # where Debye's function cancels, its series serves
        return 9 * tau * (1 + 0.81 * tau**2)

    def excess(theta: float) -> float:
        debye = integrate.quad(lambda t: 1 / special.exprel(t), 0, min(theta, 50))[0] / theta
        return 1 - 4 * (1 - debye) / theta - tau

    return optimize.brentq(excess, 1e-3, 1e3)
