"""What the surrogate says about each target, and how far that can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...arrays import Array
from ...surrogates.selection import coherence
from ..estimate import Target
from .population import Population
from .surrogate import Surrogate

MOST_LEVELS_CHECKED = 48
UNSEEN = 1e-22  # a probability below this counts as no region found

# If the surrogate's error were the same all along the limit state, the mass expected to be
# misclassified on one side would be 0.4 deviations' worth, so 5 times it spans 95 %.
SPAN = 5.0

# Kriging is not trusted to know of more cancelling than this. It rounds off kinks, always one way.
LEAST_COHERENCE = {"smooth": 0.45, "rough": 0.8}


@dataclass(frozen=True)
class Assessment:
    """Arrays over the targets. Probabilities are of the rarer side, failure where `side` is 1.

    Attributes
    ----------
    more, less
        How much higher and lower `rare` may be for the surrogate's error, at 95 %.
    unsure
        The probability of invalid regions that the surrogate would otherwise call safe.
    doubt
        For each point and response, the misclassified mass relative to the probability at stake.
    """

    levels: Array
    side: Array
    rare: Array
    sampling_std: Array
    more: Array
    less: Array
    invalid: float
    unsure: Array
    doubt: Array

    @property
    def pf(self) -> Array:
        return np.where(self.side > 0, self.rare, 1 - self.rare)

    @property
    def rarest(self) -> int:
        """The index of the rarest level that the sample has seen."""
        return int(np.where(self.rare < UNSEEN, np.inf, self.rare).argmin())

    @property
    def error(self) -> Array:
        """The relative half-width that the surrogate's error adds to the interval."""
        return np.where(self.rare > 0, (self.more + self.less) / 2 / self._scale, np.inf)

    @property
    def sampling_error(self) -> Array:
        return self.sampling_std / self._scale

    @property
    def _scale(self) -> Array:
        return np.maximum(self.rare, 1e-250)

    def interval(self, k: int, floor: float = 0.0) -> tuple[float, float]:
        """The 95 % interval on pf. `floor` is a relative error that no surrogate gets below."""
        rare, base = self.rare[k], math.hypot(2 * self.sampling_std[k], floor * self.rare[k])
        low = rare * math.exp(-math.hypot(self.less[k], base) / rare) if rare > 0 else 0.0
        high = min(rare + math.hypot(self.more[k], base), 1.0) if rare > 0 else 1.0
        low, high = (low, high) if self.side[k] > 0 else (1 - high, 1 - low)
        # The edge of an invalid region is known only roughly
        return max(low - 1.5 * self.invalid, 0.0), min(high + self.unsure[k], 1.0)


class Cumulative:
    """The population's distribution of g, summed from each end so that both tails are exact."""

    def __init__(self, values: Array, weights: Array) -> None:
        order = np.argsort(values)
        self._values, weights = values[order], weights[order]
        terms = np.array([weights, weights**2])
        self._below = np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))
        self._above = np.pad(np.cumsum(terms[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))

    def tail(self, levels: Array, side: Array) -> tuple[Array, Array]:
        """The probability on each level's rare side, and its sampling deviation."""
        index = np.searchsorted(self._values, levels, side="right")
        first, second = np.where(side > 0, self._below[:, index], self._above[:, index])
        return np.minimum(first, 1), np.sqrt(np.maximum(second - first**2 / len(self._values), 0))

    def level(self, rare: Array, side: Array) -> Array:
        from_below = np.searchsorted(self._below[0], rare) - 1
        from_above = np.searchsorted(-self._above[0], -rare) - 1
        return self._values[
            np.where(side > 0, from_below, from_above).clip(0, len(self._values) - 1)
        ]


def distribution(population: Population) -> Cumulative:
    return Cumulative(np.where(population.invalid, -np.inf, population.value), population.weights)


def assess(
    surrogate: Surrogate, population: Population, targets: Sequence[Target], median: float
) -> Assessment:
    given, cumulative = np.array([t.value for t in targets]), distribution(population)
    if targets[0].level is None:
        side = np.where(given >= 0, 1, -1)
        levels = cumulative.level(special.ndtr(-np.abs(given)), side)
        levels = np.maximum(levels, population.value.min())
    else:
        levels, side = given, np.where(given <= median, 1, -1)
    rare, sampling_std = cumulative.tail(levels, side)
    order = np.argsort(levels)
    checked = order[np.unique(np.linspace(0, len(order) - 1, MOST_LEVELS_CHECKED).astype(int))]
    doubt, shares = np.zeros(population.mean.shape), np.zeros((2, len(checked)))
    for i, k in enumerate(checked):
        rows, wrong, blame = _misclassified(surrogate, population, levels[k])
        on_rare_side = (population.value[rows] <= levels[k]) == (side[k] > 0)
        shares[:, i] = wrong[~on_rare_side].sum(), wrong[on_rare_side].sum()
        at_stake = max(rare[k] + shares[0, i], 1e-250)
        # The worse a level is known, the more it counts
        doubt[rows] += (wrong / at_stake * (wrong.sum() / at_stake))[:, None] * blame
        shares[:, i] /= max(rare[k], 1e-250)
    span = SPAN
    if len(checked) == 1:  # with more levels, errors at one do not cancel those at another
        cancelling = coherence(surrogate.emulators, population.u, doubt, surrogate.g.rng)
        rough = any(e.is_rough or max(e.surprises, default=0) > 6 for e in surrogate.emulators)
        span *= min(max(cancelling, LEAST_COHERENCE["rough" if rough else "smooth"]), 1)
    more, less = (
        span * np.maximum(rare, 1e-250) * np.interp(levels, levels[checked], s) for s in shares
    )
    weights, invalid = population.weights, population.invalid
    unsure = np.zeros(len(levels))
    if invalid.any():
        unsure = Cumulative(population.value[invalid], weights[invalid]).tail(levels, -abs(side))[0]
    return Assessment(
        levels, side, rare, sampling_std, more, less, weights[invalid].sum(), unsure, doubt
    )


def _misclassified(
    surrogate: Surrogate, population: Population, level: float
) -> tuple[Array, Array, Array]:
    """The rows in any doubt, the mass expected to be wrong at each, and each response's share."""
    depth = (surrogate.warp(level) - population.mean) / population.std  # positive where it fails
    if surrogate.g.system != "parallel":
        depth = -depth
    # Now a series system is safe, or a parallel one fails, when all depths are positive
    rows = np.flatnonzero((np.abs(depth.min(axis=1)) < 6) & ~population.invalid)
    consent = special.ndtr(depth[rows])
    dissent = special.ndtr(-depth[rows])
    if depth.shape[1] == 1:
        return rows, population.weights[rows] * np.minimum(consent, dissent)[:, 0], np.ones((1, 1))
    unanimous = consent.prod(axis=1)
    wrong = np.where(
        depth[rows].min(axis=1) > 0,
        np.minimum(dissent.sum(axis=1), 1 - unanimous + 1e-15),
        unanimous,
    )
    return rows, population.weights[rows] * wrong, dissent / dissent.sum(axis=1, keepdims=True)
