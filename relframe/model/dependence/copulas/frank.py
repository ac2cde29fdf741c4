"""Frank's copula: dependence in the middle of the range, which fades in both tails."""

import functools
import math

import numpy as np
from scipy import integrate, optimize, special

from ....arrays import Array
from .family import CopulaFamily
from .numerics import FURTHEST, hazard, polynomial, score, with_slopes
from .roots import MANY, Starts, solve


class FrankCopula(CopulaFamily):
    """C = -ln(1 - y) / theta, where each variable multiplies y by e^-t.

    y starts at 1 - e^-theta, and e^-t is (1 - e^(-theta p)) / (1 - e^-theta). The k-th derivative
    of C by t is y A_k(y) / (1 - y)^k, but for a factor, where A_k is an Eulerian polynomial. Its
    ratio after and before a variable joins is that variable's probability given the k before it.
    1 - y is carried along as `rest`, since y may be within rounding of 1, and t as a = e^t - 1.
    """

    def __init__(self, tau: float, size: int) -> None:
        self.size, self._theta = size, _theta_for(tau)
        self._polynomials = {1: np.ones(1), 2: np.ones(1)}
        for k in range(2, size):
            last, powers = self._polynomials[k], np.arange(k - 1)
            self._polynomials[k + 1] = np.append((powers + 1) * last, 0) + np.append(
                0, (k - 1 - powers) * last
            )
        self._starts: dict[int, Starts] = {}

    def couple(self, u: Array) -> Array:
        z, (y, rest) = u.astype(float), self._first(u[0])
        for k in range(1, self.size):
            drop = target = hazard(u[k])
            if k > 1:
                guess = self._guess(k, y, rest, target) if len(y) >= MANY else None
                drop = solve(functools.partial(self._given, k, y, rest), target, target, guess)
            a = rest * np.expm1(drop)
            z[k] = self._score(a)
            y, rest = _joined(y, rest, a)
        return z

    def decouple(self, z: Array) -> Array:
        u, (y, rest) = z.astype(float), self._first(z[0])
        for k in range(1, self.size):
            a = self._a(z[k])
            u[k] = score(self._given(k, y, rest, np.log1p(a / rest))[0])
            y, rest = _joined(y, rest, a)
        return u

    def log_density(self, z: Array) -> Array:
        y, rest = self._first(z[0])
        for row in z[1:]:
            y, rest = _joined(y, rest, self._a(row))
        factor = polynomial(self._polynomials[self.size], y)
        # The factor y of the derivative cancels against the variables' own
        return np.log(factor) - self.size * np.log(rest) - self._theta * special.ndtr(z).sum(axis=0)

    def _first(self, z: Array) -> tuple[Array, Array]:
        exponent = -self._theta * special.ndtr(z)
        return -np.expm1(exponent), np.exp(exponent)

    def _a(self, z: Array) -> Array:
        theta, z = self._theta, z.clip(-FURTHEST, FURTHEST)
        lost = np.expm1(theta * special.ndtr(-z)) / math.expm1(theta)  # 1 - e^-t
        kept = np.expm1(-theta * special.ndtr(z)) / math.expm1(-theta)
        return lost / kept

    def _score(self, a: Array) -> Array:
        """The inverse of `_a`."""
        theta, kept = self._theta, 1 / (1 + a)
        lost = a * kept
        below = np.log1p(kept / (lost + 1 / math.expm1(theta)))
        above = np.log1p(lost * math.expm1(theta))
        return score(np.log1p(above / below))

    def _given(self, k: int, y: Array, rest: Array, drop: Array) -> tuple[Array, Array]:
        """The hazard given k variables, and its slope, as a function of the drop in ln(y / rest).

        For k = 1 it is the drop itself.
        """
        rise = np.expm1(drop)
        y_after = y / (1 + rest * rise)
        rest_grows = y_after * rise  # by this share
        value, slope = drop + (k - 1) * np.log1p(rest_grows), 1 + (k - 1) * y_after
        if k > 2:
            factor, tangent, chord = with_slopes(self._polynomials[k], y_after, y)
            loss = rest * rest_grows
            value += np.log1p(loss * chord / factor)
            slope += (rest + loss) * y_after * tangent / factor
        return value, slope

    def _guess(self, k: int, y: Array, rest: Array, target: Array) -> Array:
        """The drop at which `_given` meets the target, but for the digits that cancel."""

        def log_derivative(log_odds: Array, y: Array, rest: Array) -> Array:
            return log_odds + np.log(polynomial(self._polynomials[k], y)) - (k - 1) * np.log(rest)

        if k not in self._starts:
            self._starts[k] = Starts(
                lambda s: log_derivative(s, special.expit(s), special.expit(-s)),
                low=-22,
                high=self._theta + 1,
            )
        log_odds = np.log(y / rest)
        return log_odds - self._starts[k](log_derivative(log_odds, y, rest) - target)


def _joined(y: Array, rest: Array, a: Array) -> tuple[Array, Array]:
    y = y / (1 + a)
    return y, rest + y * a


def _theta_for(tau: float) -> float:
    if tau < 1e-3:  # where Debye's function cancels, its series serves
        return 9 * tau * (1 + 0.81 * tau**2)

    def excess(theta: float) -> float:
        debye = integrate.quad(lambda t: 1 / special.exprel(t), 0, min(theta, 50))[0] / theta
        return 1 - 4 * (1 - debye) / theta - tau

    return optimize.brentq(excess, 1e-3, 1e3)
