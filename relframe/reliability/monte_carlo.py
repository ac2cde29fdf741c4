"""Monte Carlo simulation."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..checks import Count, Fraction
from ..errors import InputError
from ..evaluation.limit_state import LimitState
from .estimate import Estimate, Target, register_method
from .sampling.intervals import relative_error
from .sampling.running_statistics import Exceedances, Quantile
from .sampling.sample_size import SampleSize
from .sampling.streams import REPLICATES, Scheme, Streams

FIRST_BATCH = 128
LARGEST_BATCH = 16_384  # small enough to stay in the processor's cache
MOST_SAMPLES = 10**11


@register_method("mcs")
def monte_carlo(
    g: LimitState,
    targets: Sequence[Target],
    *,
    samples: Count | None = None,
    target_cov: Fraction = 0.05,
    sampling: Scheme = "random",
) -> list[Estimate]:
    """Estimate pf as the failing share of a sample. One sample serves all levels.

    Parameters
    ----------
    samples
        Fixes the number of samples. Without it, sampling goes on until `target_cov` or `max_evals`;
        with neither in reach it stops at 1e6 samples, or at 2e7 for a vectorised model.
    target_cov
        The coefficient of variation to reach at every level: of pf, or of 1 - pf if that is less.
    sampling
        "random", "lhs" for Latin hypercubes, or "sobol" for scrambled Sobol points.
    """
    if samples is not None and samples > MOST_SAMPLES:
        raise InputError(f'samples is limited to {MOST_SAMPLES:.0e}. Use method="importance".')
    sample_size = SampleSize.of(g, samples, target_cov, scalar=10**6, vectorized=2 * 10**7)
    g.evaluator.progress.total = samples
    with contextlib.closing(Streams(sampling, g.dim, g.rng)) as streams:
        tally = _Tally(targets, streams.count)
        size = _sample(g, streams, tally, sample_size)
    return tally.estimates(sample_size, size)


def _sample(g: LimitState, streams: Streams, tally: "_Tally", sample_size: SampleSize) -> int:
    """Sample until the limit or the target, and return the size reached."""
    largest = max(min(LARGEST_BATCH, 2 ** int(math.log2(1e6 / g.dim))), FIRST_BATCH)
    size, wanted = 0, float(sample_size.samples or FIRST_BATCH)
    while size < min(wanted, sample_size.limit):
        # Whole rounds of the streams, and towards a target, never more than the sample so far
        batch = largest if sample_size.samples else min(max(size, FIRST_BATCH), largest)
        batch = min(
            batch, math.ceil((wanted - size) / REPLICATES) * REPLICATES, sample_size.limit - size
        )
        tally.add(g(streams.draw(batch, largest)))
        size += batch
        if size >= tally.next_record:
            tally.record(g.n_evals, size)
        if not sample_size.samples and (size >= wanted or size < largest):
            shortfall = (tally.worst_error() / sample_size.target_cov) ** 2
            wanted = size * (min(max(0.5 + shortfall / 2, 1.01), 2) if shortfall > 1 else 1)
    tally.record(g.n_evals, size)
    return size


class _Tally:
    """What the sample says so far about each target."""

    def __init__(self, targets: Sequence[Target], streams: int) -> None:
        given = np.array([target.value for target in targets])
        by_level = targets[0].level is not None
        self._counts = Exceedances(given, streams) if by_level else None
        self._quantiles = [] if by_level else [Quantile(p) for p in special.ndtr(-given)]
        self._records: list[tuple[int, np.ndarray, np.ndarray]] = []
        self.next_record = 0.0

    def add(self, values: np.ndarray) -> None:
        for tally in [self._counts] if self._counts else self._quantiles:
            tally.add(values)

    def record(self, n_evals: int, size: int) -> None:
        """Note the running estimate, at sizes that are evenly spread on a log scale."""
        self.next_record = 1.25 * size
        if self._counts and not (self._records and self._records[-1][0] == n_evals):
            self._records.append((n_evals, *self._counts.summary()))

    def worst_error(self) -> float:
        if self._counts is None:
            return max(quantile.error for quantile in self._quantiles)
        return max(map(_error, *self._counts.summary()))

    def estimates(self, sample_size: SampleSize, size: int) -> list[Estimate]:
        counts = self._counts
        if counts is None:
            return [_level_estimate(quantile, sample_size) for quantile in self._quantiles]
        estimates = []
        for k, (pf, effective) in enumerate(zip(*counts.summary(), strict=True)):
            estimate = Estimate(
                pf=pf,
                cov=math.sqrt((1 - pf) / (pf * effective)) if pf else math.inf,
                interval=counts.interval(pf, effective),
                estimates=[(n, p[k], *counts.interval(p[k], m[k])) for n, p, m in self._records],
            )
            estimates.append(sample_size.conclude(estimate, _error(pf, effective), size))
        return estimates


def _error(pf: float, effective_size: float) -> float:
    return relative_error(pf, math.sqrt(pf * (1 - pf) / effective_size))


def _level_estimate(quantile: Quantile, sample_size: SampleSize) -> Estimate:
    level, interval = quantile.estimate()
    known = math.isfinite(level) and math.isfinite(quantile.error)
    estimate = Estimate(pf=quantile.p, level=level if known else math.nan, level_interval=interval)
    return sample_size.conclude(estimate, quantile.error if known else math.inf, quantile.size)
