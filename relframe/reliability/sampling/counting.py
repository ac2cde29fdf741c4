"""What a plain sample says so far about each of several levels, or of several betas."""

import math

import numpy as np
from scipy import special

from ...arrays import Array
from ...evaluation.limit_state import LimitState
from ..estimate import Estimate
from .intervals import relative_error
from .rare_sample import MOST_NUMBERS, RareSample
from .running_statistics import Exceedances, Quantile
from .sample_size import SampleSize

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
