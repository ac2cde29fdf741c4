"""Rounds of importance sampling with a surrogate as the control variate, and their weighted mean.

With the surrogate's chance p(u) of failing, pf = E[p] + E[fails - p]. A population gives the first
term without runs. Each round estimates the second from runs at random points of that population,
with no bias however poor p is. docs/auto.md has the formulae.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy import special

from ...arrays import Array
from .forecast import Population

# Shares of the draws: by the forecast's doubt, by nearness to its limit state, and by the proposal.
# The last two are lost on a good forecast, and are what exposes a bad one.
SHARES = (0.65, 0.3, 0.05)
WIDENINGS = np.geomspace(0.3, 30, 25)  # by which the forecast's errors may be wider than it says
CAUTION = 1.3  # a few runs give a skewed estimate. Without it, only nine intervals in ten hold
SHIFT_COST = 3.0  # less lets models with a jump converge too soon, and more costs all others runs
ENOUGH_ERRORS = 40  # from which on the runs show their own variance, and the forecast has less say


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
        """By the forecast, widened as far as the runs call for; or by the runs, if that is more."""
        prior = 2 * np.log(WIDENINGS)[:, None] ** 2
        widening = WIDENINGS**2 @ special.softmax(-self.surprise - prior, axis=0)
        say = (1 + 2 / (1 + (self.errors / ENOUGH_ERRORS) ** 2)) / 3
        checks = np.maximum(say * CAUTION * np.maximum(widening, 1) * self.expected, self.observed)
        return np.where(self.information > 0, self.mean(np.sqrt(checks + self.of_population)), 1)


def _shift(scores: Array, occurs: Array) -> Array:
    """How many deviations the true limit state lies to one side of the forecast, by these runs.

    If it is outside the band that they were drawn from, they cannot show how large the error is.
    """
    shifts = np.linspace(-6, 6, 49)
    signed = np.where(occurs, -1, 1) * (scores - shifts[:, None, None])
    logs = np.log(1e-3 + special.ndtr(signed)).sum(axis=1) - 2 * np.abs(shifts)[:, None]
    return shifts @ special.softmax(logs, axis=0)
