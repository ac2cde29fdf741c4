"""The estimator of `auto` for a stochastic simulator, whose noise no surrogate can remove.

Its rounds are those of `checked_interval`, with the surrogate's chance as a control variate. But
here an early round is nearly as good as a late one, so none is dropped. Each is weighted by the
variance that it has by the latest forecast.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from ..arrays import Array, resample
from ..errors import NotConverged
from ..estimate import Estimate
from ..results.fragility import smoothed
from ..sampling.statistics import Z95, binomial_interval
from .checked_interval import GROWTH, LEAST_CHECKS, MOST_IN_A_ROUND, ControlVariate
from .estimate_building import estimate_of
from .forecast import Event, Forecast, Population

# Shares of the draws: by the forecast's error, by nearness to its limit state, and as they come.
# The last keeps the variance within four times that of plain sampling, whatever the forecast.
SHARES = (0.6, 0.15, 0.25)
KEPT_POINTS = 2000  # of each round's population, to work out its variance from
FEWEST_POOLED = 4  # values of a sweep. Fewer cannot show whether they lie on a line
MOST_REPEATS = 20  # draws for each run: past these, a few records have all been run many times
DEFEATED = (
    "Noise has defeated the target. Near the limit state the Seed alone decides which runs fail, "
    "which no surrogate can learn, so {target:.2g} % would take some {runs:,.0f} runs."
)


@dataclass(frozen=True)
class Round:
    """Of failure, whichever side is the rarer: a column for each level.

    `spread` is each kept point's weight, squared, over its chance of being run.
    """

    size: int
    estimate: Array
    observed: Array
    n_failed: Array
    u: Array
    chance: Array
    spread: Array
    of_population: Array

    def variance(self, chance: Array) -> Array:
        """If the kept points fail with this chance."""
        errors = chance * (1 - chance) + (chance - self.chance) ** 2
        return self.spread @ errors / self.size + self.of_population + 1e-300


class NoisyControlVariate(ControlVariate):
    """For levels that are given.

    Attributes
    ----------
    pf, size
        The estimate by the runs alone, and how many plain samples that is worth.
    foreseen
        The surrogate's, once its chances are fitted to the sides of all runs.
    pooled
        The estimate from all the values of a sweep together, once they are run.
    """

    def __init__(self, event: Event, target_error: float, required: float | None = None) -> None:
        super().__init__(event, target_error, required)
        self._rounds: list[Round] = []
        self.pooled: Array | None = None

    def update(self, forecast: Forecast) -> None:
        self.forecast, self._fit, pilot = forecast, _calibration(forecast), forecast.pilot
        self.event.stalled_for[pilot.scale > 1e-12] = 0  # noise may reach what no run has
        chance = self._chance(pilot)
        rare = pilot.weights @ np.where(self.event.sides > 0, chance, 1 - chance)
        self.foreseen = np.where(self.event.sides > 0, rare, 1 - rare).clip(1e-15, 1 - 1e-15)
        self.pf, self.size = self.foreseen, 0 * self.foreseen
        if rounds := self._rounds:
            now = (self._chance(forecast.at(each.u, np.zeros(len(each.u)))) for each in rounds)
            information = 1 / np.array(list(map(Round.variance, rounds, now)))
            shares = information / information.sum(axis=0)
            self.pf = (shares * [each.estimate for each in rounds]).sum(axis=0).clip(0, 1)
            observed = (shares**2 * [each.observed for each in rounds]).sum(axis=0) + 1e-300
            expected = self.foreseen * (1 - self.foreseen) * information.sum(axis=0)
            shown = np.maximum(self.pf * (1 - self.pf), self.foreseen * (1 - self.foreseen))
            self.size = np.minimum(expected, shown / observed)
            # Until a run shows both sides, only the draws as they come can be relied on
            n_failed = sum(each.n_failed for each in rounds)
            is_blind = (n_failed == 0) | (n_failed == self.n_drawn)
            self.size[is_blind] = np.minimum(self.size[is_blind], 2 * SHARES[2] * self.n_drawn)
        self.log.record([self._answer(k) for k in range(len(self.pf))])

    def restart(self) -> None:
        self._rounds.clear()

    @property
    def n_drawn(self) -> int:
        return sum(each.size for each in self._rounds)

    def _chance(self, population: Population) -> Array:
        slope, shift = self._fit
        return special.ndtr(shift - slope * population.scores * self.event.sides)

    @property
    def runs_needed(self) -> Array:
        """For each level, in all, at the present rate."""
        lesser = np.minimum(self.foreseen, 1 - self.foreseen)
        lesser = np.maximum(lesser, np.minimum(self.pf, 1 - self.pf))
        needed = (1.1 * Z95 / self.target_error) ** 2 * (1 - lesser) / lesser
        return needed * max(self.n_drawn, 1) / np.maximum(self.size, 1)

    @property
    def is_precise(self) -> Array:
        rare, low, high = np.array([self._answer(k) for k in range(len(self.pf))]).T
        is_narrow = np.maximum(rare - low, high - rare) <= self.target_error * np.minimum(
            rare, 1 - rare
        )
        return (is_narrow | self._is_clear) & (self.n_drawn >= 2 * LEAST_CHECKS)

    @property
    def _is_clear(self) -> Array:
        """Of the required pf, by an interval as wide as half of the runs would give."""
        if self._required is None:
            return np.zeros(len(self.pf), bool)
        sizes = self.size / 2 + 1e-9
        low, high = np.array(list(map(binomial_interval, self.pf * sizes, sizes))).T
        return (high < self._required) | (low > self._required)

    @property
    def is_nearly_done(self) -> bool:
        return self.is_done

    def next_round(self, size_of: Callable[[float], int]) -> None:
        event, runs = self.event, self.forecast.runs
        if self.n_drawn > MOST_REPEATS * (event.g.n_evals + len(runs.earlier) + 100):
            raise NotConverged("Every record has been run, and too few are on the rarer side.")
        lacking = max(self.runs_needed[self._is_open].max() - self.n_drawn, LEAST_CHECKS)
        most = max(self._growth * max(self.n_drawn, GROWTH * runs.n_learnt), LEAST_CHECKS / 2)
        size = size_of(min(most, lacking, MOST_IN_A_ROUND))
        population = self.forecast.population(self.target_error / 8, 10 * size)
        chance, weights = self._chance(population), population.weights
        errors = np.maximum(chance * (1 - chance), population.squared_error)
        by_level = self._is_open / population.scale
        parts = [np.sqrt(errors @ by_level**2), population.nearness @ by_level, 1.0]
        chances = np.array(SHARES) @ [weights * p / ((weights * p).sum() + 1e-300) for p in parts]
        chances, order = chances / chances.sum(), np.argsort(population.scores[:, 0])
        rows = order[resample(chances[order], size, event.g.rng)]
        values = runs.run(event.g, population.u[rows])
        self.log.compare(self.forecast, population.u[rows], values)
        failed = event.occurs(values) == (event.sides > 0)
        misses = (weights[rows] / chances[rows] / size)[:, None] * (failed - chance[rows])
        # The weights add up to 1 only roughly, so it is the rarer side that is summed
        terms = weights[:, None] * np.where(event.sides > 0, chance, chance - 1)
        kept = resample(chances, KEPT_POINTS, event.g.rng)
        self._rounds.append(
            Round(
                size=size,
                estimate=terms.sum(axis=0) + (event.sides < 0) + misses.sum(axis=0),
                observed=(misses**2).sum(axis=0),
                n_failed=failed.sum(axis=0),
                u=population.u[kept],
                chance=chance[kept],
                spread=(weights[kept] / chances[kept]) ** 2 / KEPT_POINTS,
                of_population=len(weights) * terms.var(axis=0),
            )
        )

    def _answer(self, k: int) -> tuple[float, float, float]:
        """Of the rarer side. The interval is by the runs alone, widened to hold the estimate."""
        # The forecast counts for as many samples as would show half a run on the rarer side
        worth = min(0.5 / min(self.foreseen[k], 1 - self.foreseen[k]), self.size[k] / 4 + 1)
        pf = np.average([self.pf[k], self.foreseen[k]], weights=[self.size[k], worth])
        pf = pf if self.pooled is None else self.pooled[k]
        size = self.size[k] + 1e-9
        low, high = binomial_interval(self.pf[k] * size, size)
        floor = self.target_error / 2 * min(pf, 1 - pf)
        low, high = min(low, pf - floor), max(high, pf + floor)
        return (pf, low, high) if self.event.sides[k] > 0 else (1 - pf, 1 - high, 1 - low)

    def answer(self, k: int) -> tuple[float, float]:
        rare, low, high = self._answer(k)
        return rare, (high - low) / 4

    def estimate(self, k: int) -> Estimate:
        rare, low, high = self._answer(k)
        estimate = estimate_of(self.forecast, k, rare, (low, high))
        return replace(estimate, target_error=None if self._is_clear[k] else self.target_error)

    @property
    def is_noisy(self) -> bool:
        """Whether it is noise, more than a lack of runs, that leaves points in doubt."""
        forecast, process = self.forecast, self.forecast.surrogate.process
        doubt = forecast.pilot.weights * forecast.pilot.squared_error.sum(axis=1) + 1e-300
        inputs = forecast.inputs(forecast.pilot.u[resample(doubt, 100, self.event.g.rng)])
        unlearnt = np.median(process.covariance(inputs, inputs).diagonal())
        return bool(unlearnt < process.nugget and self.n_drawn >= LEAST_CHECKS)


def _calibration(forecast: Forecast) -> Array:
    """The slope and shift of a probit of failure on the scores. Noise is seldom normal, and the
    surrogate is fitted to its bulk. The slope is at most 1, since these runs are not unseen."""
    runs, event = forecast.runs, forecast.event
    inputs, values = (part[-5000:] for part in runs.learnt())
    mean, std = forecast.surrogate.predict(inputs)
    scores = [event.sides[k] * forecast.score(mean, std, k) for k in range(len(event.levels))]
    signs = np.where(forecast.join(values) > event.levels[:, None], -1, 1)

    def cost(fit: Array) -> float:
        logs = special.log_ndtr(signs * (fit[1] - fit[0] * np.clip(scores, -30, 30)))
        return (
            -np.logaddexp(logs, -9).sum() / len(scores) + 2 * np.log(fit[0]) ** 2 + 2 * fit[1] ** 2
        )

    return optimize.minimize(cost, [1, 0], bounds=[(0.05, 1), (-3, 3)]).x


def pool(checks: Sequence[NoisyControlVariate], values: Array) -> None:
    """Let the values or levels of a sweep borrow strength from each other, if they are several."""
    pf, sizes = (np.hstack([getattr(check, name) for check in checks]) for name in ("pf", "size"))
    if len(np.unique(values[sizes > 0])) >= FEWEST_POOLED:
        pooled = smoothed(values, pf, sizes + 1e-6)
        for check, own in zip(checks, np.split(pooled, len(checks)), strict=True):
            check.pooled = own
