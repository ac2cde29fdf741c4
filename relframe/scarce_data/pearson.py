"""The Pearson system: the distribution that goes with four moments."""

import math
from typing import Any

from scipy import integrate, optimize, stats

from ..errors import NotConverged
from ..results.posterior import Moments

CLOSE = 1e-7  # how near to the line between two types counts as on it


class Pearson:
    """The member of the Pearson system with these moments. `type` is its number, or 0 if normal.

    In standard units, its density solves p'/p = -(d x + c1) / (c0 + c1 x + c2 x^2).
    """

    def __init__(self, moments: Moments) -> None:
        self._mean, self._std = moments.mean, moments.std
        self._sign = -1 if moments.skewness < 0 else 1  # solved for a right skew, then mirrored
        skew, kurtosis = abs(moments.skewness), moments.kurtosis
        if not (moments.std > 0 and kurtosis > skew**2 + 1):
            raise NotConverged("No continuous distribution has these four moments.")
        self.type, self._standard = _standard_member(skew, kurtosis)

    def cdf(self, x: float) -> float:
        z = self._sign * (x - self._mean) / self._std
        return float(self._standard.cdf(z) if self._sign > 0 else self._standard.sf(z))

    def ppf(self, p: float) -> float:
        z = self._standard.ppf(p) if self._sign > 0 else -self._standard.isf(p)
        return self._mean + self._std * float(z)


def _standard_member(skew: float, kurtosis: float) -> tuple[int, Any]:
    c0, c1, c2 = 4 * kurtosis - 3 * skew**2, skew * (kurtosis + 3), 2 * kurtosis - 3 * skew**2 - 6
    d, discriminant = 10 * kurtosis - 12 * skew**2 - 18, c1**2 - 4 * c0 * c2
    if abs(c2) < CLOSE:
        return (0, stats.norm()) if skew < CLOSE else (3, stats.pearson3(skew))
    if skew < CLOSE and c2 > 0:
        return 7, _standardised(stats.t, d / c2 - 1)
    if abs(discriminant) < CLOSE * c1**2:
        return 5, _standardised(stats.invgamma, d / c2 - 1)
    if discriminant < 0:
        return 4, _TypeFour(c0, c1, c2, d)
    low, high = sorted((-c1 + sign * math.sqrt(discriminant)) / (2 * c2) for sign in (1, -1))
    # The density is |x - low|^at_low |x - high|^at_high
    at_low, at_high = (d * low + c1) / (c2 * (high - low)), -(d * high + c1) / (c2 * (high - low))
    if c2 < 0:
        return 2 if skew < CLOSE else 1, stats.beta(at_low + 1, at_high + 1, low, high - low)
    return 6, stats.betaprime(at_high + 1, -at_low - at_high - 1, high, high - low)


def _standardised(family: Any, shape: float) -> Any:
    mean, std = family.mean(shape), family.std(shape)
    return family(shape, -mean / std, 1 / std)


class _TypeFour:
    """The one type that SciPy lacks. Its tails are integrated numerically."""

    def __init__(self, c0: float, c1: float, c2: float, d: float) -> None:
        self._centre, self._width = -c1 / (2 * c2), math.sqrt(4 * c0 * c2 - c1**2) / (2 * c2)
        self._power, self._twist = d / (2 * c2), (d * self._centre + c1) / (c2 * self._width)
        self._mode = -c1 / d
        self._total = self._area(-math.inf, self._mode) + self._area(self._mode, math.inf)

    def _density(self, x: float) -> float:
        """Relative to the mode's, in a form that keeps its digits close to the other types."""
        t, peak = ((v - self._centre) / self._width for v in (x, self._mode))
        step = (x - self._mode) / self._width
        growth = math.log1p(step * (t + peak) / (1 + peak**2))
        return math.exp(-self._power * growth - self._twist * math.atan2(step, 1 + t * peak))

    def _area(self, low: float, high: float) -> float:
        return integrate.quad(
            self._density, low, high, epsabs=0, epsrel=1e-9, limit=200, full_output=1
        )[0]

    def cdf(self, x: float) -> float:
        return self._area(-math.inf, x) / self._total if x <= self._mode else 1 - self.sf(x)

    def sf(self, x: float) -> float:
        return self._area(x, math.inf) / self._total if x > self._mode else 1 - self.cdf(x)

    def ppf(self, p: float) -> float:
        return self._solve(self.cdf, p)

    def isf(self, p: float) -> float:
        return self._solve(self.sf, p)

    def _solve(self, tail: Any, p: float) -> float:
        reach = 4.0
        while (tail(-reach) - p) * (tail(reach) - p) > 0 and reach < 1e12:
            reach *= 2
        return optimize.brentq(lambda x: tail(x) - p, -reach, reach)
