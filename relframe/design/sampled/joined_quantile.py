"""The beta of several margins joined, as a smooth function of a shift in each."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from ...arrays import Array

# In beta. A narrower kernel leaves derivatives noisy, and a wider one blurs which margin governs.
BANDWIDTH = 0.15
SPAN = 0.2  # in beta, to either side: over it the quantile's slope is measured


class JoinedQuantile:
    """From a weighted sample of margins, a column for each, about the quantile at a `target` beta.

    The quantile at a fixed probability is well defined however far the margins move, where pf
    itself would soon be 0 or 1.

    Attributes
    ----------
    joined
        The joined margin at each point.
    quantile, scale
        Its quantile, and how much that changes for a unit of beta.
    """

    def __init__(
        self, margins: Array, weights: Array, join: Callable[[Array], Array], target: float
    ) -> None:
        self.target, self.weights, self.joined = target, weights, join(margins)
        self._margins, self._join = np.asfortranarray(margins), join  # joins run down columns
        self._side = 1.0 if target >= 0 else -1.0  # weights are only good on the rarer side
        order = np.argsort(self._side * self.joined)
        self._sorted = self._side * self.joined[order]
        self._cumulative = np.cumsum(weights[order]) - weights[order] / 2
        shares = special.ndtr(-abs(target) + np.array([-SPAN, 0, SPAN]))
        low, middle, high = np.interp(shares, self._cumulative, self._sorted)
        self.quantile, self.scale = self._side * middle, max((high - low) / (2 * SPAN), 1e-3)
        self._share = self._smooth_share(self.joined, weights, self.quantile)
        self._latest = np.zeros(margins.shape[1]), self.joined, self.quantile

    def beta(self, shifts: Array) -> float:
        return self.target + self._shifted(shifts)[1] / self.scale

    def gradient(self, shifts: Array) -> Array:
        """Each margin counts by how often it governs among the points at the quantile."""
        if len(shifts) == 1:
            return np.array([1 / self.scale])
        joined, quantile = self._shifted(shifts)
        distance = np.abs(joined - quantile) / (BANDWIDTH * self.scale)
        near = distance < distance.min() + 4
        governing = np.abs(self._margins[near] + shifts - joined[near, None]).argmin(axis=1)
        weights = self.weights[near] * np.exp((distance.min() ** 2 - distance[near] ** 2) / 2)
        return np.bincount(governing, weights, len(shifts)) / (weights.sum() * self.scale)

    @property
    def in_tail(self) -> Array:
        """Which points lie on the rarer side of the quantile."""
        return self._side * (self.joined - self.quantile) <= 0

    @property
    def cov(self) -> float:
        """Of the tail's probability. It is on the safe side for Sobol points."""
        terms = self.weights * self.in_tail
        return float(terms.std() * len(terms) ** 0.5 / (terms.sum() or 1.0))

    def rare_share(self, bounds: Array) -> Array:
        """The probability that the joined margin lies on the rarer side of each bound."""
        return np.interp(self._side * bounds, self._sorted, self._cumulative)

    def _shifted(self, shifts: Array) -> tuple[Array, float]:
        """The joined margin, and its quantile."""
        if len(shifts) == 1:
            return self.joined, self.quantile + shifts[0]
        if not np.array_equal(shifts, self._latest[0]):
            joined = self._join(self._margins + shifts)
            # No join moves further than all its margins do
            change, last = shifts - self._latest[0], self._latest[2]
            low, high = last + change.min() - 1e-6, last + change.max() + 1e-6
            quantile = self._smooth_quantile(joined, low, high)
            self._latest = shifts.copy(), joined, quantile
        return self._latest[1:]

    def _smooth_quantile(self, joined: Array, low: float, high: float) -> float:
        near = np.abs(joined - (low + high) / 2) < (high - low) / 2 + 7 * BANDWIDTH * self.scale
        beyond = self.weights @ (~near & (self._side * (joined - low) < 0))
        margins, weights = joined[near], self.weights[near]

        def surplus(bound: float) -> float:
            share = beyond + self._smooth_share(margins, weights, bound)
            return np.log((share + 1e-300) / self._share)

        if surplus(low) * surplus(high) > 0:  # rounding, where the share is all but level
            return min(low, high, key=lambda bound: abs(surplus(bound)))
        return optimize.brentq(surplus, low, high, xtol=1e-9)

    def _smooth_share(self, joined: Array, weights: Array, bound: float) -> float:
        return weights @ special.ndtr(self._side * (bound - joined) / (BANDWIDTH * self.scale))
