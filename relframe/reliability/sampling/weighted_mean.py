"""The running mean of weighted terms, its standard error, and what the weights are worth."""

import math

from ...arrays import Array


class WeightedMean:
    """A weighted mean of the means of batches, each of which may come from another density."""

    def __init__(self) -> None:
        self.size = 0
        self._weight = self._sum = self._variance = 0.0
        self._unit = 0.0  # keeps the squares of tiny probabilities from underflowing

    def add(self, terms: Array, weight: float = 1.0) -> None:
        """Take in a batch of independent terms, each of which counts for `weight`."""
        self._unit = self._unit or float(terms.max())
        terms = terms / (self._unit or 1.0)
        self.size += len(terms)
        self._weight += weight * len(terms)
        self._sum += weight * float(terms.sum())
        self._variance += weight**2 * float(terms.var()) * len(terms)

    def mean_and_std(self) -> tuple[float, float]:
        scale = self._unit / self._weight
        return self._sum * scale, math.sqrt(self._variance) * scale


def effective_size(weights: Array) -> float:
    """How many equal weights these are worth."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0
