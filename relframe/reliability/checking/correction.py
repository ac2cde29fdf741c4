"""pf on a surrogate, corrected by runs of the true model that the surrogate has not seen.

The surrogate gives each point a chance of being on the rare side. The true probability is the mean
of those chances, which is free, plus the mean of their errors, which runs estimate without bias
however poor the surrogate is. A good one only makes that take fewer runs. This is metamodel-based
importance sampling, with the surrogate as a control variate.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...arrays import Array, resample
from .forecast import Forecast
from .rounds import Round

# Of the runs, the share that goes by the surrogate's order of the points and ignores its claims of
# certainty. Less lets an overconfident surrogate go unnoticed; more is wasted on a good one.
DEFENSIVE_SHARE = 0.15
DEFENSIVE_WIDTH = 0.3  # about the limit state, in the logarithm of the probability
WIDENING = 1.15  # of the band that is sampled, in case the surrogate is worse than it has seemed
LEAST_ERROR = 0.004  # the relative deviation below which no check can see


def draw_checks(
    forecasts: Sequence[Forecast], size: int, inflation: float, rng: np.random.Generator
) -> list["Check"]:
    """Share out `size` runs among the forecasts, and within each, where they tell the most."""
    needs = np.array([forecast.doubt(inflation) + 0.02 for forecast in forecasts])
    rates = [
        _sampling_density(forecast, inflation) * size * need / needs.sum()
        for forecast, need in zip(forecasts, needs, strict=True)
    ]
    drawn = np.bincount(resample(np.concatenate(rates), size, rng), minlength=sum(map(len, rates)))
    counts = np.split(drawn, np.cumsum([len(rate) for rate in rates])[:-1])
    return [Check(*each, inflation) for each in zip(forecasts, rates, counts, strict=True)]


def _sampling_density(forecast: Forecast, inflation: float) -> Array:
    chance = forecast.feared(WIDENING * inflation)
    by_doubt = forecast.weights * np.sqrt(chance * (1 - chance))
    reached = np.cumsum(forecast.weights) + 0.1 * forecast.rare
    by_order = forecast.weights / reached
    by_order /= (DEFENSIVE_WIDTH + np.abs(np.log(reached / (1.1 * forecast.rare)))) ** 2
    share = DEFENSIVE_SHARE if forecast.doubt(inflation) > LEAST_ERROR else 1.0
    return share * by_order / by_order.sum() + (1 - share) * by_doubt / (by_doubt.sum() or 1)


class Check:
    """The points of a forecast that are to be run.

    Parameters
    ----------
    rates, counts
        How often each of its points was expected to be drawn, and was.
    inflation
        The factor on the surrogate's deviations that earlier runs called for.
    """

    def __init__(self, forecast: Forecast, rates: Array, counts: Array, inflation: float) -> None:
        self.forecast, self._rates, self._counts = forecast, np.maximum(rates, 1e-300), counts
        self.rows = np.flatnonzero(counts)
        self.u = forecast.u[self.rows]
        self._chance = special.ndtr(-forecast.z / inflation)
        self.chance = self._chance[self.rows]

    def conclude(self, is_rare: Array, inflation: float) -> Round:
        """The estimate, from where the runs fell, and from the `inflation` that they call for."""
        forecast, chance, rows = self.forecast, self._chance, self.rows
        # Relative to the forecast, since the squares of tiny probabilities would underflow
        weights = forecast.weights / forecast.rare
        errors = (is_rare - chance[rows]) * weights[rows] / self._rates[rows]
        rare = weights @ chance + self._counts[rows] @ errors
        feared = forecast.feared(inflation)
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
            slope=forecast.slope,
            invalid=forecast.invalid,
        )


def unchecked(forecast: Forecast, inflation: float) -> Round:
    """The surrogate's own estimate, as unsure as if all its errors went the same way."""
    chance = forecast.feared(2 * inflation)
    wrong = forecast.weights @ np.where(forecast.z <= 0, 1 - chance, chance)
    variance = wrong**2 + forecast.weights**2 @ chance + (0.1 * forecast.rare) ** 2
    return Round(
        forecast.level, forecast.rare, variance, variance, 1.0, forecast.slope, forecast.invalid
    )
