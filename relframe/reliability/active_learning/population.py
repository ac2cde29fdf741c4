"""A weighted sample of u, with the surrogate's view of each point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ..sampling.mixture import Mixture
from .metamodel import Metamodel


@dataclass(frozen=True)
class Population:
    """Points, the probability that each stands for, and what is predicted there."""

    metamodel: Metamodel
    u: Array
    weights: Array
    mean: Array  # warped, a column for each response
    std: Array
    value: Array  # the predicted g
    invalid: Array  # whether the point is in a region where the model is invalid

    @classmethod
    def at(cls, metamodel: Metamodel, u: Array, weights: Array) -> "Population":
        mean, std = metamodel.surrogate.predict(u)
        value = metamodel.g.join(metamodel.surrogate.unwarp(mean))
        return cls(metamodel, u, weights, mean, std, value, metamodel.runs.in_invalid_region(u))

    @classmethod
    def drawn(cls, metamodel: Metamodel, density: Mixture, size: int) -> "Population":
        u = density.draw(size, metamodel.g.rng, even=True)
        return cls.at(metamodel, u, density.ratio(u) / size)

    def on_side(self, level: float, side: float) -> Array:
        """Which points fail, if `side` is 1, or are safe. Invalid ones fail."""
        return ((self.value <= level) | self.invalid) == (side > 0)

    def certainty(self, level: float) -> tuple[Array, Array]:
        """The signed U function, mean over deviation, of g; and the response that decides it."""
        each = (self.mean - self.metamodel.surrogate.warp(level)) / self.std
        governing = self.metamodel.g.structure.governing(each)
        return each[np.arange(len(each)), governing], governing

    def margin(self, level: float) -> Array:
        """The predicted g - level, but free of the responses' units."""
        return self.metamodel.margin_of(self.metamodel.surrogate.unwarp(self.mean), level)

    @cached_property
    def distribution(self) -> "Cumulative":
        return Cumulative(np.where(self.invalid, -np.inf, self.value), self.weights)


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
