"""Running summaries of a stream of responses, in memory that does not grow with it."""

import math

import numpy as np
from scipy import special

from ...arrays import Array
from ...results.moments import Moments
from .intervals import Z95, binomial_interval


class Exceedances:
    """For each level, how many values lie at or below it, by stream."""

    def __init__(self, levels: Array, streams: int) -> None:
        self._levels = levels
        self._below = np.zeros((streams, len(levels)))
        self._sizes = np.zeros(streams)
        self.invalid = 0

    def add(self, values: Array) -> None:
        streams, before = len(self._sizes), int(self._sizes.sum())
        for k in range(streams):
            part = values[(k - before) % streams :: streams]
            invalid = np.count_nonzero(np.isnan(part))
            if len(self._levels) <= 8:
                below = np.array([np.count_nonzero(part <= level) for level in self._levels])
            else:
                below = np.searchsorted(np.sort(part), self._levels, side="right")
            self._below[k] += below + invalid  # an invalid run is never taken as safe
            self._sizes[k] += len(part)
            self.invalid += int(invalid)

    def summary(self) -> tuple[Array, Array]:
        """pf at each level, and the size of the plain random sample that would be as precise."""
        size, streams = self._sizes.sum(), np.count_nonzero(self._sizes)
        pf = self._below.sum(axis=0) / size
        if streams < 2:
            return pf, np.full(len(pf), size)
        scatter = ((self._below - np.outer(self._sizes, pf)) ** 2).sum(axis=0) / size**2
        # Widened to Student's t; and no design resolves a count more finely than a few points
        widening = (special.stdtrit(streams - 1, 0.975) / Z95) ** 2 * streams / (streams - 1)
        variance = np.maximum(scatter * widening, np.minimum(pf * (1 - pf) * size, 9) / size**2)
        return pf, np.where(variance > 0, pf * (1 - pf) / np.maximum(variance, 1e-300), size)

    def interval(self, pf: float, effective_size: float) -> tuple[float, float]:
        """From all invalid runs being safe, to all of them failing."""
        valid = max(pf - self.invalid / self._sizes.sum(), 0.0)
        low = binomial_interval(valid * effective_size, effective_size)[0]
        return low, binomial_interval(pf * effective_size, effective_size)[1]


class Quantile:
    """The value below which a share p lies. It keeps only the values whose rank is near."""

    def __init__(self, p: float) -> None:
        self.p = p
        self.size = self._invalid = self._below = 0
        self._kept = np.empty(0)
        self._low, self._high = -math.inf, math.inf

    def add(self, values: Array) -> None:
        self.size += len(values)
        self._invalid += int(np.count_nonzero(np.isnan(values)))
        self._below += int(np.count_nonzero(values < self._low))
        inside = values[(values >= self._low) & (values <= self._high)]
        self._kept = np.sort(np.concatenate([self._kept, inside]))
        rank, margin = self.p * self.size - self._below, 8 * self._rank_std + 50
        first, last = int(rank - self._invalid - margin), int(rank + margin)
        if last + 1 < len(self._kept) and last >= 0:
            self._high, self._kept = self._kept[last], self._kept[: last + 1]
        if 0 < first < len(self._kept):
            self._below += first
            self._low, self._kept = self._kept[first], self._kept[first:]

    @property
    def _rank_std(self) -> float:
        return math.sqrt(self.size * self.p * (1 - self.p))

    @property
    def error(self) -> float:
        """The CoV of the rarer side's probability; infinite while no value lies on that side."""
        expected = self.size * min(self.p, 1 - self.p)
        return self._rank_std / expected if expected >= 1 else math.inf

    def estimate(self) -> tuple[float, tuple[float, float]]:
        """The quantile, with invalid runs as the lowest values, and its 95 % interval."""
        rank, half = self.p * self.size, Z95 * self._rank_std + 1
        low, middle = (self._value(r - self._invalid) for r in (rank - half, rank))
        return middle, (low, self._value(rank + half))

    def _value(self, rank: float) -> float:
        index = math.ceil(rank) - 1 - self._below
        if 0 <= index < len(self._kept):
            return float(self._kept[index])
        return -math.inf if index < 0 else math.inf


def moments_of(values: Array, weights: Array | None = None) -> Moments:
    mean = float(np.average(values, weights=weights))
    std = math.sqrt(np.average((values - mean) ** 2, weights=weights))
    scaled = (values - mean) / std if std > 0 else np.full(len(values), np.nan)
    skewness, kurtosis = (float(np.average(scaled**k, weights=weights)) for k in (3, 4))
    return Moments(mean=mean, std=std, skewness=skewness, kurtosis=kurtosis)
