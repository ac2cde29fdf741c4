"""The estimate and the interval of `auto`: importance sampling with a surrogate as control variate.

With the surrogate's chance p(u) of failing, pf = E[p] + E[fails - p]. A population gives the first
term without runs. Each round estimates the second from runs at random points of that population,
with no bias however poor p is. docs/auto.md has the formulae.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from scipy import special
from scipy.spatial import distance

from ..arrays import Array, resample
from ..estimate import Estimate
from ..sampling.statistics import log_interval
from .estimate_building import EstimateLog, estimate_of
from .first_design import count_apart
from .forecast import LEAST_PROBABILITY, Event, Forecast, Population
from .probes import MOST_PROBES

# Shares of the draws: by the forecast's error, by nearness to its limit state, and by the proposal.
# The last two waste runs if the surrogate is right, but expose it if it is wrong.
SHARES = (0.65, 0.3, 0.05)
WIDENINGS = np.geomspace(0.3, 30, 25)  # by which the forecast's errors may be wider than it says
VARIANCE_INFLATION = (
    1.3  # a few runs give a skewed estimate. Without it, only nine intervals in ten hold
)
SHIFT_COST = 3.0  # per squared `_shift`. Less stops too soon at a jump; more wastes runs
ENOUGH_ERRORS = 40  # misclassified runs, from which the predicted variance is discounted
LEAST_CHECKS = 16  # fewer would pass a forecast that is wrong on a tenth of the limit state
# Of those, that earlier runs may stand for. The others keep the estimate a random sample's.
MOST_CREDITED = 10
SAME_CHECK = 0.15  # in u: runs this near, as a search's are, check the same place
GROWTH = 0.25  # of the runs, in one round. Less takes more fits, and more learns too seldom
MOST_IN_A_ROUND = 20_000  # a population must hold ten times as many
Z = 2.0  # a little over 1.96, since the stopping rule is tested after every round
Z_OF_VERDICT = 2.6  # Pocock's bound for ten looks at 95 %
# The CoV of a verdict, if the estimate is above the required probability, and if it is below. Past
# the first it is too skewed for its interval. Past the second, a mode may still be half learnt.
MOST_COV_OF_VERDICT = 0.28, 0.075
# Restart if averaging out the earlier rounds' errors would cost this many times a fresh start
REFUTED = 1.5
LEAP = 5  # times the estimate so far: a forecast that high is more often a fit gone astray
FORECAST_COV = 0.4  # how far a forecast is usually out, where too few runs have checked it


def selection(population: Population, covs: Array, power: float = 0.5) -> Array:
    """The chance of each point to be run. The square root gives the least variance."""
    squared_error = population.squared_error @ (covs * population.scale) ** -2.0
    near = population.nearness @ (covs**2 * population.scale) ** -1.0
    parts = [
        population.weights * squared_error**power,
        population.weights * near,
        np.ones(len(near)),
    ]
    mixed = np.array(SHARES) @ [part / (part.sum() + 1e-300) for part in parts]
    return mixed / mixed.sum()


def variance_a_run(population: Population, chances: Array) -> Array:
    """Of the correction, as the forecast itself expects it."""
    return (population.weights**2 / chances) @ population.squared_error


def credited_checks(forecast: Forecast) -> int:
    """How many new checks the earlier runs are worth, by how closely they cover where checks go."""
    runs, pilot, rng = forecast.runs, forecast.pilot, forecast.event.g.rng
    rows = runs.earlier[runs.owners[runs.earlier] == forecast.event.g]
    if not len(rows) or forecast.event.regions:
        return 0
    chances = selection(pilot, np.ones(len(pilot.rare)))
    drawn = pilot.u[rng.choice(len(chances), 200, p=chances)][:, runs.active]
    earlier, (new, places) = runs.u[rows][:, runs.active], np.split(drawn, [MOST_CREDITED])
    to_new, to_earlier = distance.cdist(places, new), distance.cdist(places, earlier)
    # The mean square gap that the first m new checks would leave, against the gap that is left
    left = np.square(np.minimum.accumulate(to_new, axis=1)).mean(axis=0)
    as_close = int((left >= np.square(to_earlier.min(axis=1)).mean()).sum())
    is_among = to_earlier.min(axis=0) <= np.quantile(to_new.min(axis=1), 0.5)
    return count_apart(earlier[is_among], as_close, SAME_CHECK)


@dataclass
class Rounds:
    """Sums over rounds, with an entry for each level. A round's weight w is its information.

    That is the inverse of the variance that was expected of it before its runs were made.
    """

    size: Array
    information: Array  # of w
    estimate: Array  # of w times each of these
    forecast: Array
    level: Array
    expected: Array  # of w squared times each of these variances
    observed: Array
    of_population: Array
    errors: Array  # the sum of the runs' squared errors, which is about how many were misjudged
    surprise: Array  # the negative log-likelihood of the runs' sides, for each of `WIDENINGS`

    @classmethod
    def none(cls, levels: int) -> "Rounds":
        return cls(*np.zeros((9, levels)), np.zeros((len(WIDENINGS), levels)))  # type: ignore[call-arg]

    @classmethod
    def of_one(
        cls,
        population: Population,
        rows: Array,
        ratios: Array,
        counts: Array,
        occurs: Array,
        levels: Array,
        expected: Array,
        w: Array,
    ) -> "Rounds":
        """From runs at some `rows`, drawn `counts` times, with a weight of `ratios` each time."""
        errors, scores = occurs - population.chance[rows], population.scores[rows]
        by_widening = special.ndtr(np.where(occurs, -1, 1) * scores / WIDENINGS[:, None, None])
        return cls(
            size=np.full(len(w), counts.sum()) + 0.0,
            information=w,
            estimate=w * (population.rare + (counts * ratios) @ errors),
            forecast=w * population.rare,
            level=w * levels,
            expected=w**2 * expected * (1 + SHIFT_COST * _shift(scores, occurs) ** 2),
            observed=w**2 * ((counts * ratios**2) @ errors**2),
            errors=(errors**2).sum(axis=0),
            of_population=w**2 * population.variance,
            surprise=-np.log(1e-3 + by_widening).sum(axis=1),
        )

    def add(self, other: "Rounds") -> None:
        for field in fields(self):
            getattr(self, field.name)[...] += getattr(other, field.name)

    def drop(self, levels: Array | slice = slice(None)) -> None:
        for field in fields(self):
            getattr(self, field.name)[..., levels] = 0

    def mean(self, total: Array) -> Array:
        return total / np.maximum(self.information, 1e-300)

    @property
    def rare(self) -> Array:
        """The estimate. A round or two may by chance give less than 0."""
        return self.mean(np.maximum(self.estimate, 0.1 * self.forecast))

    @property
    def std(self) -> Array:
        """The greater of two: the forecast's, widened as the runs call for, and the runs' own."""
        prior = 2 * np.log(WIDENINGS)[:, None] ** 2
        widening = WIDENINGS**2 @ special.softmax(-self.surprise - prior, axis=0)
        say = (1 + 2 / (1 + (self.errors / ENOUGH_ERRORS) ** 2)) / 3
        checks = np.maximum(
            say * VARIANCE_INFLATION * np.maximum(widening, 1) * self.expected, self.observed
        )
        return np.where(self.information > 0, self.mean(np.sqrt(checks + self.of_population)), 1)


def _shift(scores: Array, occurs: Array) -> Array:
    """How many deviations the true limit state lies to one side of the forecast, by these runs.

    If it is outside the band that they were drawn from, they cannot show how large the error is.
    """
    shifts = np.linspace(-6, 6, 49)
    signed = np.where(occurs, -1, 1) * (scores - shifts[:, None, None])
    logs = np.log(1e-3 + special.ndtr(signed)).sum(axis=1) - 2 * np.abs(shifts)[:, None]
    return shifts @ special.softmax(logs, axis=0)


class ControlVariate:
    """The estimator of `auto`: it corrects the forecast by rounds of runs, until pf is precise.

    Parameters
    ----------
    required
        A probability of failure. It is then enough that the interval is clear of it.

    Attributes
    ----------
    negligible
        A probability that needs no check, once the forecast and its error are below it.
    """

    forecast: Forecast
    negligible = 0.0

    def __init__(self, event: Event, target_error: float, required: float | None = None) -> None:
        self.event, self.target_error, self._required = event, target_error, required
        count, evaluator = len(event.levels), event.g.evaluator
        self.rounds, self._latest, self.log = (
            Rounds.none(count),
            Rounds.none(count),
            EstimateLog(event),
        )
        self._sides = event.sides.copy()
        self._required_checks = np.full(count, float(LEAST_CHECKS))
        self._growth = 1 if evaluator.problem.vectorized and not evaluator.has_budget else GROWTH

    def update(self, forecast: Forecast) -> None:
        """Take a new forecast, and drop the rounds that no longer count."""
        self.forecast, rounds, latest = forecast, self.rounds, self._latest
        flipped, self._sides = self._sides != self.event.sides, self.event.sides.copy()
        refuted = self._are_refuted()
        checks = np.maximum(self._required_checks + LEAST_CHECKS * refuted, latest.size * refuted)
        self._required_checks, self._least_checks = checks, checks - credited_checks(forecast)
        # A forecast that leaps may be a bad fit, so the rounds are kept until runs bear it out
        leaps, is_borne_out = (
            np.array([forecast.pilot.rare, latest.rare - latest.std]) > LEAP * rounds.rare
        )
        self._has_leapt = leaps & ~is_borne_out & (rounds.std < rounds.rare / 2) & ~flipped
        rounds.drop(refuted | (self._were_blind() & ~self._has_leapt) | flipped)
        latest.drop(flipped)
        answers = map(self.answer, range(len(flipped)))
        self.log.record([(rare, *log_interval(rare, std, Z)) for rare, std in answers])

    def _are_refuted(self) -> Array:
        """Whether their errors are so much larger than expected that a new start is cheaper."""
        pilot, rounds = self.forecast.pilot, self.rounds
        goal = self._covs(pilot.rare) * np.maximum(pilot.scale, rounds.rare.clip(max=0.3))
        return (rounds.std - goal) * rounds.information * goal > REFUTED

    def _were_blind(self) -> Array:
        """Whether the rounds missed part of pf: the new forecast is far from theirs, and from
        their estimate."""
        pilot, rounds = self.forecast.pilot, self.rounds
        with np.errstate(divide="ignore", invalid="ignore"):
            before = rounds.mean(np.array([rounds.estimate, rounds.forecast]))
            moved = np.abs(np.log(pilot.rare / before) - self._drift).min(axis=0)
        noise = np.sqrt(2 * rounds.std**2 + 2 * pilot.variance) / pilot.scale
        return moved > np.hypot(noise, 3 * pilot.uncertain_share)

    def restart(self) -> None:
        self.rounds.drop()
        self._latest.drop()

    @property
    def _drift(self) -> Array:
        """The log of the rise in probability from the rounds' levels to those now sought."""
        gaps = self.event.levels - self.rounds.mean(self.rounds.level)
        slopes = self.forecast.level_slopes
        return np.divide(gaps, slopes, out=0 * gaps, where=slopes != 0)

    def _covs(self, rare: Array) -> Array:
        """The CoV that each level must reach."""
        covs = np.full(len(rare), math.log1p(self.target_error) / Z)
        if self._required is None:
            return covs
        required = np.where(self.event.sides > 0, self._required, 1 - self._required)
        apart = np.abs(
            np.log(np.maximum(rare, LEAST_PROBABILITY) / np.maximum(required, LEAST_PROBABILITY))
        )
        return np.maximum(
            covs, np.minimum(apart / Z_OF_VERDICT, np.where(rare > required, *MOST_COV_OF_VERDICT))
        )

    @property
    def shortfall(self) -> Array:
        """For each level, the share of the information needed that the rounds still lack."""
        rounds = self.rounds
        covs = self._covs(np.where(rounds.information > 0, rounds.rare, self.forecast.pilot.rare))
        lesser = np.maximum(np.minimum(rounds.rare, 1 - rounds.rare), LEAST_PROBABILITY)
        information = np.maximum(rounds.std, 1e-100) ** -2 * (rounds.information > 0)
        return 1 - np.minimum(information * (covs * lesser) ** 2, rounds.size / self._least_checks)

    @property
    def is_precise(self) -> Array:
        return (self.shortfall <= 0) & (self.event.stalled_for == 0) & ~self._has_leapt

    @property
    def is_negligible(self) -> Array:
        return self.forecast.pilot.scale < self.negligible

    @property
    def _is_open(self) -> Array:
        return self.event.is_pursued & ~self.is_precise & ~self.is_negligible

    @property
    def is_done(self) -> bool:
        return not self._is_open.any()

    @property
    def is_nearly_done(self) -> bool:
        """Whether to search for hidden regions now, before a find would void many rounds."""
        if self.is_done or self.event.stalled_for[self._is_open].any():
            return self.is_done
        pilot, needed = self.forecast.pilot, self._runs_needed()
        if (
            not self.forecast.surrogate.is_calibrated
            or (pilot.uncertain_share > 0.5)[self._is_open].any()
        ):
            return False  # it could not tell where probes should be safe
        # Earlier runs do not count: an edit may have left the surrogate much to learn
        runs = self.forecast.runs
        n_own = max(runs.n_learnt - len(runs.earlier), LEAST_CHECKS / 2 * bool(len(runs.earlier)))
        return needed < min(2 * n_own, self.event.g.remaining - MOST_PROBES)

    def _runs_needed(self) -> float:
        """How many runs the present forecast would take to check the open levels from the start."""
        pilot, is_open = self.forecast.pilot, self._is_open
        covs = self._covs(pilot.rare)
        variance = variance_a_run(pilot, selection(pilot, np.where(is_open, covs, 1e3)))
        return np.maximum(variance / (covs * pilot.scale) ** 2, self._least_checks)[is_open].max()

    def next_round(self, size_of: Callable[[float], int]) -> None:
        needed, covs = self._runs_needed(), self._covs(self.forecast.pilot.rare)
        most, lacking = self._most_runs(needed), max(self.shortfall[self._is_open].max(), 0.08)
        size = size_of(max(min(most, 1.15 * lacking * needed + 1, MOST_IN_A_ROUND), 3))
        covs_of_round = np.where(self._is_open, covs, 1e3) * max(needed / size, 1) ** 0.5
        population = self.forecast.population(0.3 * covs_of_round, 10 * size)
        # While a round can add little, its runs teach the surrogate more where p is near 1/2
        chances = selection(population, covs_of_round, 0.5 if needed < 24 * most else 0.8)
        if (
            unreached := self.event.stalled_for > 0
        ).any():  # first of all it needs a run on that side
            hopes = (population.chance[:, unreached] ** 3).sum(axis=1) + 1e-300
            chances = 0.3 * chances + 0.7 * hopes / hopes.sum()
        expected = variance_a_run(population, chances) / size
        # However sure its forecast, a round counts for no more than its share of the least checks
        least = (covs * population.scale) ** 2 * self._least_checks / 1.2 / size
        least = least if self.forecast.surrogate.is_calibrated else 100 * population.scale**2
        information = 1 / np.maximum(expected + population.variance, least)
        # Rounds with next to no information must not count towards the least number of checks
        rounds = self.rounds
        rounds.drop(rounds.information * (covs * rounds.mean(rounds.forecast)) ** 2 < 0.02)
        self._latest = self._run(population, chances, size, expected, information)
        rounds.add(self._latest)

    def _most_runs(self, needed: float) -> float:
        most = self._growth * self.forecast.runs.n_learnt
        if self._has_leapt.any():
            return min(most, LEAST_CHECKS)
        is_sharp = self.forecast.surrogate.is_calibrated and needed < 1.5 * LEAST_CHECKS
        return max(most, LEAST_CHECKS / 2) if is_sharp else most

    def _run(
        self, population: Population, chances: Array, size: int, expected: Array, weight: Array
    ) -> Rounds:
        event, order = self.event, np.argsort(population.scores[:, 0])
        rows = order[resample(chances[order], size, event.g.rng)]
        rows, counts = np.unique(rows, return_counts=True)
        values = self.forecast.runs.run(event.g, population.u[rows])
        self.log.compare(self.forecast, population.u[rows], values)
        occurs, ratios = event.occurs(values), population.weights[rows] / chances[rows] / size
        for region in event.regions:
            region.learn(population.u[rows], ratios, occurs, population.chance[rows])
        return Rounds.of_one(
            population, rows, ratios, counts, occurs, event.levels, expected, weight
        )

    def answer(self, k: int) -> tuple[float, float]:
        """The probability of the rarer side of level k, and its standard deviation."""
        rounds, forecast = self.rounds, self.forecast.pilot.rare[k]
        rare, std = rounds.rare[k] * math.exp(np.clip(self._drift[k], -3, 3)), rounds.std[k]
        if not rounds.information[k] > 0:  # the last round, if any, disagreed with this forecast
            gap = self._latest.rare[k] - forecast
            rare, std = forecast, math.hypot(self._latest.std[k], gap, FORECAST_COV * forecast)
        elif self._has_leapt[k]:
            std = max(std, rare / 2)
        elif self.shortfall[k] > 0:  # an imprecise check is worth less than the forecast
            trust = 1 / (
                1 + (std / (FORECAST_COV * max(forecast, rare - std, LEAST_PROBABILITY))) ** 2
            )
            rare = trust * rare + (1 - trust) * forecast
            std = math.hypot(1.2 * std, (rare - forecast) / 2)
        rare = min(rare, 1 - 1e-9)
        if not self.forecast.surrogate.is_calibrated:  # it may be out by any factor
            std = max(std, 4 * rare)
        # The search lets small regions go, and an uncertain forecast has a tail that few runs reach
        lesser, uncertain = min(rare, 1 - rare), self.forecast.pilot.uncertain_share[k]
        noise = Z * rounds.mean(np.sqrt(rounds.of_population))[k] / max(lesser, LEAST_PROBABILITY)
        error = max(2 * uncertain, math.hypot(self.target_error / 2, noise))
        return rare, max(std, math.log1p(min(error, 0.97 * self.target_error)) / Z * lesser)

    def estimate(self, k: int) -> Estimate:
        rare, std = self.answer(k)
        is_precise = std <= math.log1p(self.target_error) / Z * min(rare, 1 - rare)
        by_verdict = self._required is not None and not is_precise
        interval = log_interval(rare, std, Z_OF_VERDICT if by_verdict else Z)
        estimate = estimate_of(self.forecast, k, rare, interval)
        estimate.target_error = None if by_verdict else self.target_error
        return estimate
