"""Means, moments and 95 % intervals from weighted samples."""

import math

import numpy as np
from scipy import special

from ..arrays import Array
from ..results.posterior import Moments

Z95 = 1.959964


def binomial_interval(hits: float, size: float) -> tuple[float, float]:
    """The Clopper-Pearson interval. With no hit, or no miss, it is one-sided."""
    if hits <= 0:
        return 0.0, -math.expm1(math.log(0.05) / size)
    if hits >= size:
        return 0.05 ** (1 / size), 1.0
    return (
        float(special.betaincinv(hits, size - hits + 1, 0.025)),
        float(special.betaincinv(hits + 1, size - hits, 0.975)),
    )


def log_interval(p: float, std: float, z: float = Z95) -> tuple[float, float]:
    """An interval that is symmetric in the log-odds, so that it stays between 0 and 1."""
    if not 0 < p < 1:
        return (0.0, 1.0) if std else (p, p)
    centre, half = special.logit(p), z * std / (p * (1 - p))
    return float(special.expit(centre - half)), float(special.expit(centre + half))


def relative_error(p: float, std: float) -> float:
    """The CoV of the rarer of failure and survival. It is what fixes beta, so it is what stops."""
    return std / min(p, 1 - p) if 0 < p < 1 else math.inf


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


def moments_of(values: Array, weights: Array | None = None) -> Moments:
    mean = float(np.average(values, weights=weights))
    std = math.sqrt(np.average((values - mean) ** 2, weights=weights))
    scaled = (values - mean) / std if std > 0 else np.full(len(values), np.nan)
    skewness, kurtosis = (float(np.average(scaled**k, weights=weights)) for k in (3, 4))
    return Moments(mean=mean, std=std, skewness=skewness, kurtosis=kurtosis)


def relative(log_weights: Array) -> Array:
    """Weights that add up to 1, or are all 0."""
    if not np.isfinite(log_weights).any():
        return np.zeros(len(log_weights))
    return special.softmax(log_weights)
