"""Maximum likelihood with run-outs and other bounds, and with a lower bound that is fitted."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize, stats

from ...arrays import Array
from ...errors import InputError
from .estimators import GEV_SHAPES, FamilyEstimator, Parameters, minimise

_STEP = 1e-5  # of differences, in coordinates that are of order 1
_REACH = 12.0  # of each coordinate in one search: further, and a step may overflow
_SETTLED = 1.0  # a search that moves further began with the wrong scales, and may have stalled
_MOST_SEARCHES = 8  # a likelihood that still rises after these has no maximum
_IMPOSSIBLE = 1e6  # the cost of parameters that leave a test outside the range
# The gap from the bound up to the least value, in standard deviations of the data. Nearer, it is
# lost in rounding; further, the family can no longer be told from its limit, which has no bound.
LOG_GAPS = np.log(10.0) * np.concatenate([[-9, -7, -5, -4], np.arange(-3, 2.1, 1 / 3)])


@dataclass(frozen=True)
class Observations:
    """Exact values, and others that lie between `low` and `high`, of which one may be infinite."""

    exact: Array
    low: Array = field(default_factory=lambda: np.empty(0))
    high: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, data: stats.CensoredData, fewest: int) -> "Observations":
        # SciPy has no public way to read these back
        under, over, between = data._left, data._right, data._interval
        tests = cls(
            np.array(data._uncensored, dtype=float),
            np.concatenate([np.full(len(under), -np.inf), over, between[:, 0]]),
            np.concatenate([under, np.full(len(over), np.inf), between[:, 1]]),
        )
        if len(tests) < fewest:
            raise InputError(f"Too few samples: fit needs at least {fewest}, and got {len(tests)}.")
        located = tests.located
        if len(located) < 2 or np.ptp(located) <= 1e-14 * np.abs(located).max():
            raise InputError(
                f"{len(tests.low)} of the {len(tests)} values are censored. A spread cannot be "
                "fitted without two different values that were measured."
            )
        return tests

    def __len__(self) -> int:
        return len(self.exact) + len(self.low)

    @property
    def located(self) -> Array:
        """The exact values, and the middles of the intervals that have two ends."""
        closed = np.isfinite(self.low) & np.isfinite(self.high)
        return np.concatenate([self.exact, (self.low[closed] + self.high[closed]) / 2])

    @property
    def least(self) -> float:
        """The lowest value that some test is known not to exceed."""
        return float(min(self.exact.min(initial=np.inf), self.high.min(initial=np.inf)))

    def above(self, origin: float) -> "Observations":
        return Observations(self.exact - origin, self.low - origin, self.high - origin)

    def log_likelihood(self, family: Any, parameters: Any) -> Any:
        """Parameters that are columns give a value for each row."""
        total = family.logpdf(self.exact, *parameters).sum(axis=-1)
        over, under = np.isinf(self.high), np.isinf(self.low)
        between = ~(over | under)
        if over.any():
            total += family.logsf(self.low[over], *parameters).sum(axis=-1)
        if under.any():
            total += family.logcdf(self.high[under], *parameters).sum(axis=-1)
        if between.any():
            low, high = self.low[between], self.high[between]
            start, end = family.cdf(low, *parameters), family.cdf(high, *parameters)
            in_upper_tail = family.sf(low, *parameters) - family.sf(high, *parameters)
            total += np.log(np.where(start < 0.5, end - start, in_upper_tail)).sum(axis=-1)
        return total


def fit_censored(estimator: FamilyEstimator, tests: Observations) -> Parameters:
    """The first search starts from the fit that takes each bound for a value.

    If most tests are censored that fit is far too narrow, so each search starts from the last.
    """
    if not len(tests.low):
        return estimator.estimate(tests.exact)
    open_ended = np.isinf(tests.low) | np.isinf(tests.high)
    bounds = np.where(np.isinf(tests.low), tests.high, tests.low)[open_ended]
    values = np.concatenate([tests.located, bounds])
    start = estimator.estimate(values[values > 0] if estimator.positive else values)
    for _ in range(_MOST_SEARCHES):
        start, moved = _search(estimator, tests, start)
        if moved < _SETTLED:
            return start
    raise ValueError("the tests do not settle its parameters")


def _search(
    estimator: FamilyEstimator, tests: Observations, start: Parameters
) -> tuple[Parameters, float]:
    """The best parameters within reach of `start`, and how far they are in its coordinates."""
    coordinates = _Coordinates(estimator, start)
    size = estimator.free
    stencil = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    at_start = tests.log_likelihood(estimator.scipy, start)

    def cost(point: Array) -> tuple[float, Array]:
        parameters = coordinates.parameters((point + stencil).T[:, :, None])
        costs = (at_start - tests.log_likelihood(estimator.scipy, parameters)) / len(tests)
        if not np.isfinite(costs).all():
            return _IMPOSSIBLE, np.zeros(size)
        return costs[0], (costs[1 : size + 1] - costs[size + 1 :]) / (2 * _STEP)

    best = minimise(cost, [0.0] * size, coordinates.limits)
    return coordinates.parameters(best), float(np.abs(best).max())


class _Coordinates:
    """A family's free parameters, as offsets from a first fit that do not depend on units."""

    def __init__(self, estimator: FamilyEstimator, start: Parameters) -> None:
        self._family, self._positive = estimator.scipy, estimator.positive
        *self._shapes, self._loc, self._scale = start
        self.limits = [(-_REACH, _REACH)] * estimator.free
        if self._positive:
            lower, self._median, upper = self._family.ppf([0.16, 0.5, 0.84], *start)
            self._log_spread = np.log(upper / lower)
        elif self._shapes:
            self.limits[2] = (GEV_SHAPES[0] - self._shapes[0], GEV_SHAPES[1] - self._shapes[0])

    def parameters(self, offsets: Array) -> tuple[Any, ...]:
        if self._positive:  # by the median, which a change of shape would otherwise drag along
            shapes = [shape * np.exp(offsets[1]) for shape in self._shapes]
            median = self._median * np.exp(self._log_spread * offsets[0])
            return *shapes, 0.0, median / self._family.ppf(0.5, *shapes)
        shapes = [shape + offsets[2] for shape in self._shapes]
        return *shapes, self._loc + self._scale * offsets[0], self._scale * np.exp(offsets[1])


def fit_with_lower_bound(base: FamilyEstimator, tests: Observations) -> Parameters:
    """For a Weibull or a lognormal distribution.

    The likelihood grows without limit as the bound nears the least value, so the estimate is its
    best local maximum. Where there is none, the bound is placed so that the least value has the
    probability 1 / (n + 1) that is expected of it.
    """
    least, spread = tests.least, tests.located.std()

    @functools.cache
    def fitted(log_gap: float) -> Parameters:
        bound = least - spread * np.exp(log_gap)
        shape, _, scale = fit_censored(base, tests.above(bound))
        return shape, bound, scale

    def cost(log_gap: float) -> float:
        try:
            return -tests.log_likelihood(base.scipy, fitted(log_gap))
        except ValueError:
            return np.nan

    costs = np.array([*map(cost, LOG_GAPS), np.inf])
    minima = [k for k in range(1, len(LOG_GAPS)) if costs[k - 1] > costs[k] <= costs[k + 1]]
    if minima:
        k = min(minima, key=costs.__getitem__)
        around = LOG_GAPS[k - 1], LOG_GAPS[min(k + 1, len(LOG_GAPS) - 1)]
        return fitted(optimize.minimize_scalar(cost, bounds=around, method="bounded").x)

    def surplus(log_gap: float) -> float:
        return base.scipy.cdf(least, *fitted(log_gap)) - 1 / (len(tests) + 1)

    surpluses = np.array([surplus(log_gap) for log_gap in LOG_GAPS])
    crossings = np.flatnonzero(surpluses[:-1] * surpluses[1:] < 0)
    if not len(crossings):
        return fitted(LOG_GAPS[np.argmin(np.abs(surpluses))])
    return fitted(optimize.brentq(surplus, *LOG_GAPS[crossings[-1] :][:2], xtol=1e-6))
