"""Fitting the lower bound of a Weibull or a lognormal distribution.

The likelihood grows without limit as the bound nears the least value, so the estimate is its best
local maximum. Where there is none, the bound is placed so that the least value has the probability
1 / (n + 1) that is expected of it.
"""

import functools

import numpy as np
from scipy import optimize

from .censored import Observations, fit_censored
from .estimators import FamilyEstimator, Parameters

# The gap from the bound up to the least value, in standard deviations of the data. Nearer, it is
# lost in rounding; further, the family can no longer be told from its limit, which has no bound.
LOG_GAPS = np.log(10.0) * np.concatenate([[-9, -7, -5, -4], np.arange(-3, 2.1, 1 / 3)])


def fit_with_lower_bound(base: FamilyEstimator, tests: Observations) -> Parameters:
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
