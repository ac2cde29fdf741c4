"""What a plain sample says so far about each of several levels, or of several betas."""

import math

import numpy as np
from scipy import special

from ..arrays import Array
from ..estimate import Estimate
from ..evaluation.limit_state import LimitState
from .rare_event import MOST_NUMBERS, RareSample
from .sample_size import SampleSize
from .statistics import Z95, binomial_interval, relative_error

RECORD_GROWTH = 1.25  # the running estimate is noted whenever the sample has grown by this factor
FEWEST_FOR_A_SIDE = 20  # points, from which it is settled which side of each level is the rarer
FEWEST_KEPT = 200  # points for each level: a sweep with room for fewer gives no sensitivities


class ProbabilitiesAtLevels:
    """pf at each level, as the share of the sample at or below it."""

    def __init__(self, g: LimitState, levels: Array, streams: int) -> None:
        self._g, self._levels = g, levels
        self._counts = Exceedances(levels, streams)
        self._samples: list[RareSample] = []
        self._records: list[tuple[int, Array, Array]] = []
        self._recorded = self.size = 0

    def add(self, u: Array, components: Array) -> None:
        values = self._g.join(components)
        self._counts.add(values)
        self.size += len(u)
        if self.size >= RECORD_GROWTH * self._recorded:
            self._record()
        if self.size - len(u) < FEWEST_FOR_A_SIDE <= self.size:
            self._samples = _rare_samples(self._g, self._counts.summary()[0])
        for sample, level in zip(self._samples, self._levels, strict=False):
            if not sample.is_full:
                # Safe points say nothing where failure is rare, and they are nearly all there is
                rows = np.flatnonzero(~(values > level)) if sample.side > 0 else slice(None)
                sample.add(u[rows], components[rows] - level)

    def worst_error(self) -> float:
        return max(map(_error, *self._counts.summary()))

    def estimates(self, sample_size: SampleSize) -> list[Estimate]:
        if self.size > self._recorded:
            self._record()
        interval, estimates = self._counts.interval, []
        for k, (pf, effective) in enumerate(zip(*self._counts.summary(), strict=True)):
            estimate = Estimate(
                pf=pf,
                cov=math.sqrt((1 - pf) / (pf * effective)) if pf else math.inf,
                interval=interval(pf, effective),
                estimates=[(n, p[k], *interval(p[k], m[k])) for n, p, m in self._records],
            )
            if self._samples:
                self._samples[k].fill(estimate)
            estimates.append(sample_size.conclude(estimate, _error(pf, effective), self.size))
        return estimates

    def _record(self) -> None:
        pf, effective = self._counts.summary()
        self._records.append((self._g.n_evals, pf, effective))
        self._recorded = self.size
        rarest = np.argmin(np.minimum(pf, 1 - pf))
        interval = self._counts.interval(pf[rarest], effective[rarest])
        self._g.evaluator.progress.report(pf[rarest], interval)


class LevelsAtBetas:
    """The level at each beta, as a quantile of the sample."""

    def __init__(self, g: LimitState, betas: Array) -> None:
        self._g = g
        self._quantiles = [Quantile(p) for p in special.ndtr(-betas)]
        self._samples = _rare_samples(g, special.ndtr(-betas))
        self.size = 0

    def add(self, u: Array, components: Array) -> None:
        self.size += len(u)
        values = self._g.join(components)
        for quantile in self._quantiles:
            quantile.add(values)
        for sample, quantile in zip(self._samples, self._quantiles, strict=False):
            if not sample.is_full and quantile.error < 0.5:  # the level is roughly known by now
                sample.add(u, components - max(quantile.estimate()[0], -1e300))

    def worst_error(self) -> float:
        return max(quantile.error for quantile in self._quantiles)

    def estimates(self, sample_size: SampleSize) -> list[Estimate]:
        estimates = []
        for k, quantile in enumerate(self._quantiles):
            level, interval = quantile.estimate()
            error = quantile.error if math.isfinite(level) else math.inf
            known = math.isfinite(error)
            estimate = Estimate(
                pf=quantile.p, level=level if known else math.nan, level_interval=interval
            )
            if self._samples and known:
                self._samples[k].fill(estimate)
            estimates.append(sample_size.conclude(estimate, error, self.size))
        return estimates


def _rare_samples(g: LimitState, pf: Array) -> list[RareSample]:
    if FEWEST_KEPT * len(pf) * g.dim > MOST_NUMBERS and len(pf) > 1:
        return []
    return [RareSample(g, 1 if p <= 0.5 else -1, sharing=len(pf)) for p in pf]


def _error(pf: float, effective_size: float) -> float:
    return relative_error(pf, math.sqrt(pf * (1 - pf) / effective_size))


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
