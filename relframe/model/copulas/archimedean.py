"""Clayton's, Gumbel's and Frank's copulas, in which low, high or no extremes come together.

They work with the hazard -ln(p), which unlike p itself is exact at both ends. Each formula is
arranged so that no digits cancel.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import integrate, interpolate, optimize, special

from ...arrays import Array
from .family import CopulaFamily, LookupTable

FURTHEST = 37.0  # a score beyond which the hazard underflows
TOLERANCE = 1e-6  # of a step in Newton's method, whose error is then about the square of this
MANY = 1000  # points, below which a table of starts does not pay for its making
REACH = 4  # sets a table's size: a smaller one needs a second step, and a larger leaves the cache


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


def hazard(z: Array) -> Array:
    return np.exp(_log_hazards()(z))


def score(hazards: Array) -> Array:
    return score_of_log(np.log(hazards))


def score_of_log(log_hazards: Array) -> Array:
    return _scores()(log_hazards + 5)


@functools.cache
def _log_hazards() -> LookupTable:
    return LookupTable(lambda z: np.log(-special.log_ndtr(np.minimum(z, FURTHEST))), 5)


@functools.cache
def _scores() -> LookupTable:
    """Against ln(hazard) + 5, which centres the table on the scores from -5 to 5."""
    return LookupTable(lambda shifted: special.ndtri_exp(-np.exp(shifted - 5)), 9)


def log1p_exp(x: Array) -> Array:
    """ln(1 + e^x)."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def log_expm1(x: Array) -> Array:
    """ln(e^x - 1)."""
    return x + np.log(-np.expm1(-x))


def polynomial(coefficients: Array, x: Array) -> Array:
    """P(x). The constant term comes first."""
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def with_slopes(coefficients: Array, x: Array, other: Array) -> tuple[Array, Array, Array]:
    """P(x), the slope of the tangent there, and that of the chord to P(other)."""
    value, tangent, chord = coefficients[-1], coefficients[-1] * 0, coefficients[-1] * 0
    for power, coefficient in enumerate(coefficients[-2::-1]):
        tangent, chord = (tangent * x + value, chord * other + value) if power else (value, value)
        value = value * x + coefficient
    return value, tangent, chord


class Starts:
    """The inverse of a rising function from `low` to `high`, near enough for one step to finish.

    Beyond those it is NaN.
    """

    def __init__(self, function: Callable[[Array], Array], low: float, high: float) -> None:
        x = np.linspace(low, high, 2000)
        values = function(x)
        self._middle, self._scale = (values[0] + values[-1]) / 2, 2 * REACH / np.ptp(values)
        inverse = interpolate.CubicSpline((values - self._middle) * self._scale, x)
        self._table = LookupTable(
            lambda at: np.where(np.abs(at) <= REACH, inverse(at), np.nan), REACH
        )

    def __call__(self, values: Array) -> Array:
        return self._table((values - self._middle) * self._scale)


def solve(
    function: Callable[[Array], tuple[Array, Array]],
    target: Array,
    high: Array,
    guess: Array | None = None,
) -> Array:
    """Where a rising function, which gives its value and slope and is 0 at 0, meets the target.

    It is Newton's method, from `high`, which is at or beyond the answer, or from a guess that lies
    between that and 0. A poor guess costs steps, and no accuracy.
    """
    x = high if guess is None else np.where(guess > 0, np.minimum(guess, high), high)
    for _ in range(100):
        value, slope = function(x)
        step = (value - target) / (slope * x)  # as a share of x
        x = x * (1 - np.minimum(step, 0.9))
        if not np.any(np.abs(step) > TOLERANCE):
            break
    return x
