"""How far a probability that is read from a fitted distribution can be trusted."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...model.fitting import Candidate, candidate

RESAMPLES = 200
RIVAL = 10.0  # a family further behind in AIC than this never wins a resample


def bootstrap(
    data: Array, ranking: Sequence[Candidate], rng: np.random.Generator
) -> list[Candidate]:
    """The best fit to each resample. The family is chosen afresh, as that is unsure too."""
    rivals = [c.family for c in ranking if c.aic - ranking[0].aic < RIVAL]
    fits = []
    for _ in range(RESAMPLES):
        drawn = rng.choice(data, len(data))
        if np.ptp(drawn) > 0:
            fits.append(min((candidate(drawn, family) for family in rivals), key=lambda c: c.aic))
    return [fit for fit in fits if not fit.reason] or [ranking[0]]


def cdf_interval(fits: Sequence[Candidate], levels: Array) -> Array:
    """The central 95 % of the fits' probabilities: low and high, for each level."""
    return np.quantile([fit.cdf(levels) for fit in fits], [0.025, 0.975], axis=0)
