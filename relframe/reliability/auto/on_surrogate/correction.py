"""pf on a surrogate, corrected by runs of the true model that the surrogate has not seen.

The surrogate gives each point a chance of being on the rare side. The true probability is the mean
of those chances, which is free, plus the mean of their errors, which runs estimate without bias
however poor the surrogate is. A good one only makes that take fewer runs. This is metamodel-based
importance sampling, with the surrogate as a control variate.
"""

from collections.abc import Sequence

import numpy as np

from ....arrays import Array, resample
from ...active_learning.population import Population
from ..question import Question
from ..rounds import Round
from .calibration import NEAR, Trust
from .forecast import Forecast

# Of the runs, the share that goes by the surrogate's order of the points and ignores its claims of
# certainty. Less lets an overconfident surrogate go unnoticed; more is wasted on a good one.
DEFENSIVE_SHARE = 0.15
FEWEST_DEFENSIVE = 10  # in a round, so that some fall on either side of the limit state
DEFENSIVE_WIDTH = 0.3  # in rank
WIDENING = 1.15  # of the band that is sampled, in case the surrogate is worse than it has seemed
LEAST_ERROR = 0.004  # the relative deviation below which no check can see


def draw_checks(
    forecasts: Sequence[Forecast], size: int, trust: Trust, rng: np.random.Generator
) -> list["Check"]:
    """Share out `size` runs among the forecasts, and within each, where they tell the most."""
    needs = np.array([forecast.doubt(trust) + 0.02 for forecast in forecasts])
    defensive = max(DEFENSIVE_SHARE, min(FEWEST_DEFENSIVE / size, 1.0))
    rates = [
        _rates(forecast, trust, size * need / needs.sum(), defensive)
        for forecast, need in zip(forecasts, needs, strict=True)
    ]
    drawn = np.bincount(resample(np.concatenate(rates), size, rng), minlength=sum(map(len, rates)))
    counts = np.split(drawn, np.cumsum([len(rate) for rate in rates])[:-1])
    return [Check(*each, trust) for each in zip(forecasts, rates, counts, strict=True)]


def _rates(forecast: Forecast, trust: Trust, size: float, defensive: float) -> Array:
    """How often each point is to be drawn, on average, in `size` runs."""
    weights, rank = forecast.weights, forecast.rank
    chance = forecast.feared(Trust(WIDENING * trust.inflation, WIDENING * trust.blur))
    by_doubt = weights * np.sqrt(chance * (1 - chance))
    by_rank = weights * np.exp(-rank) * np.abs(rank) / (DEFENSIVE_WIDTH + np.abs(rank)) ** 3.5
    # Doubt that lies far from the limit state must leave some runs to test the surrogate near it
    near = by_doubt @ (np.abs(rank) < NEAR) / by_doubt.sum() if by_doubt.any() else 0.0
    share = max(defensive, 0.5 - near) if by_doubt.any() else 1.0
    by_doubt /= by_doubt.sum() or 1
    return size * (share * by_rank / by_rank.sum() + (1 - share) * by_doubt)


class Check:
    """The points of a forecast that are to be run.

    Parameters
    ----------
    rates, counts
        How often each of its points was expected to be drawn, and was.
    trust
        What earlier runs have shown of the surrogate.
    """

    def __init__(self, forecast: Forecast, rates: Array, counts: Array, trust: Trust) -> None:
        self.forecast, self._rates, self._counts = forecast, np.maximum(rates, 1e-300), counts
        self.invalid_share = 0.0  # of its rare points, once it has been run
        self.rows = np.flatnonzero(counts)
        self.u = forecast.u[self.rows]
        self._chance = forecast.chance(trust)
        self.chance = self._chance[self.rows]

    def margins(self, question: Question, expected: Population, values: Array) -> Array:
        """Rows of z and true z, and of rank and true rank, from the responses at the points."""
        forecast, warp = self.forecast, expected.metamodel.surrogate.warp
        z, rank = forecast.z[self.rows], forecast.rank[self.rows]
        with np.errstate(over="ignore", invalid="ignore"):
            each = (warp(values) - warp(question.level)) / expected.std
        true_z, is_rare = question.side * question.g.join(each), question.margin(values) <= 0
        # Where validity decides the side, a value says nothing of how near the other side is
        by_value = question.side * expected.certainty(question.level)[0]
        valued = np.isclose(by_value, z, rtol=0.01, atol=0.01) & ~np.isnan(true_z)
        valued &= (true_z <= 0) == is_rare
        true_z = np.where(valued, true_z, np.where(is_rare, -np.inf, np.inf))
        return np.array([z, true_z, rank, np.interp(true_z, forecast.z, forecast.rank)])

    def conclude(self, is_rare: Array, trust: Trust) -> Round:
        """The estimate, from where the runs fell, and from the `trust` that they call for."""
        forecast, chance, rows = self.forecast, self._chance, self.rows
        # Relative to the forecast, since the squares of tiny probabilities would underflow
        weights = forecast.weights / forecast.rare
        errors = (is_rare - chance[rows]) * weights[rows] / self._rates[rows]
        rare = weights @ chance + self._counts[rows] @ errors
        feared = forecast.feared(trust)
        squared_error = feared * (1 - chance) ** 2 + (1 - feared) * chance**2
        own = float(weights**2 @ feared) + LEAST_ERROR**2  # the error of the forecast's own sample
        expected = float(weights**2 @ (squared_error / self._rates)) + own
        shown = float(self._counts[rows] @ errors**2) + own
        return Round(
            level=forecast.level,
            rare=float(rare) * forecast.rare,
            variance=shown * forecast.rare**2,
            expected_variance=expected * forecast.rare**2,
            weight=1 / expected,
            support=float((errors @ errors) ** 2 / max((errors**4).sum(), 1e-300)),
            slope=forecast.slope,
            invalid=max(forecast.invalid, self.invalid_share * forecast.rare),
        )


def unchecked(forecast: Forecast, trust: Trust) -> Round:
    """The surrogate's own estimate, as unsure as if all its errors went the same way."""
    chance = forecast.feared(Trust(2 * trust.inflation, max(2 * trust.blur, 0.3)))
    wrong = forecast.weights @ np.where(forecast.z <= 0, 1 - chance, chance)
    variance = wrong**2 + forecast.weights**2 @ chance + (0.1 * forecast.rare) ** 2
    return Round(
        level=forecast.level,
        rare=forecast.rare,
        variance=variance,
        expected_variance=variance,
        weight=1.0,
        slope=forecast.slope,
        invalid=forecast.invalid,
    )
