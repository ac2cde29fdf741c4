"""Importance sampling about the design points."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..arrays import Array, norm, resample
from ..checks import Count, Fraction
from ..errors import BudgetExhausted, InputError, NotConverged, no_region
from ..evaluation.limit_state import LimitState
from ..optimizers.search import OPTIMIZERS, Optimizer
from .estimate import Estimate, Located, Target, register_method
from .local.first_order import FirstOrder
from .sampling.intervals import relative_error
from .sampling.mixture import Mixture
from .sampling.rare import RareEvent
from .sampling.sample_size import SampleSize
from .sampling.splitting import reach_zero

FEWEST_FOR_A_VARIANCE = 20
FEWEST_SAMPLES = 400  # a variance from fewer is too unsure to stop on
LARGEST_BATCH = 8192


@register_method("importance")
def importance_sampling(
    g: LimitState,
    *,
    samples: Count | None = None,
    target_cov: Fraction = 0.05,
    max_design_points: Count = 12,
    optimizer: str | Optimizer = "quasi_newton",
    u0: ArrayLike | None = None,
) -> Estimate:
    """Sample a mixture over all design points found, and weight by the ratio of densities.

    A wide component guards against regions that the search missed, and the mixture is refitted to
    the failures as they come. If no design point is found, subset stages locate the failures.

    Parameters
    ----------
    samples
        Fixes the number of samples, which come on top of the search. Without it, sampling goes on
        until `target_cov` or `max_evals`, and at most to 2e5 samples (2e6 if vectorised).
    target_cov
        The coefficient of variation to reach: of pf, or of 1 - pf if that is less.
    max_design_points
        The most design points to look for.
    optimizer, u0
        As for `form`.
    """
    if samples is not None and samples < FEWEST_FOR_A_VARIANCE:
        raise InputError(f"samples must be at least {FEWEST_FOR_A_VARIANCE}, not {samples}.")
    search = FirstOrder(OPTIMIZERS.resolve(optimizer)[1], u0, max_design_points=max_design_points)
    with g.evaluator.keeping_back(g.remaining / 2):
        points = search.run(g, [Target(level=0.0)])[0].design_points
    event = RareEvent.of(g)
    base = _about_design_points(points) if points else _about_subset_failures(event)
    sample_size = SampleSize.of(
        g, samples, target_cov, scalar=200_000, vectorized=2_000_000, fewest=FEWEST_FOR_A_VARIANCE
    )
    estimate = _sample(event, base, sample_size)
    estimate.design_points = points
    return estimate


def _about_design_points(points: Sequence[Located]) -> Mixture:
    centres = np.array([point.u for point in points])
    distances = np.array([norm(centre) for centre in centres])
    # Flatter than the first-order shares, which curvature can make very wrong
    shares = np.exp((special.log_ndtr(-distances) - special.log_ndtr(-distances.min())) / 2)
    wide = Mixture.wide(centres.shape[1], distances.min())
    return Mixture.blend([(0.85, Mixture.around(centres, shares)), (0.15, wide)])


def _about_subset_failures(event: RareEvent) -> Mixture:
    g = event.g
    size = int(min(max(500, 20 * g.dim), max(g.remaining / 12, 20)))
    try:
        stages = reach_zero(event.margin, g.rng.standard_normal((size, g.dim)), 0.15, g.rng)
        last = deque(stages, maxlen=1)[0]
    except BudgetExhausted as stop:
        raise NotConverged(f"{no_region(event.is_failure)}. {stop}") from None
    inside = last.u[last.h <= 0]
    if not len(inside):
        raise NotConverged(
            f"{no_region(event.is_failure)}, by a search or by subset stages down to a "
            f"probability of {last.probability:.0e}."
        )
    wide = Mixture.wide(g.dim, -special.ndtri(min(last.probability, 0.5)))
    return Mixture.blend([(0.85, Mixture.fitted(inside, 8, g.rng)), (0.15, wide)])


def _sample(event: RareEvent, base: Mixture, sample_size: SampleSize) -> Estimate:
    g = event.g
    mixture, sums, trace = base, _Sums(), []
    seen: deque[tuple[Array, Array]] = deque(maxlen=12)
    while sums.size < sample_size.limit:
        largest = min(LARGEST_BATCH, 2_000_000 // g.dim, sample_size.limit - sums.size)
        u = mixture.draw(min(max(sums.size // 4, FEWEST_SAMPLES // 2), largest), g.rng)
        margin, weights = event.margin(u), mixture.ratio(u)
        # Later batches come from a better density, so they count for more
        sums.add(
            weights * (margin <= 0), weights * np.isinf(margin), 1.0 if mixture is base else 3.0
        )
        p, std = sums.event()
        estimate = event.estimate(p, std, sums.invalid())
        trace.append((g.n_evals, estimate.pf, *(estimate.interval or ())))
        g.evaluator.progress.status = f"pf {estimate.pf:.3g}"
        error = relative_error(p, std)
        if sample_size.allows_stop(error) and sums.size >= FEWEST_SAMPLES:
            break
        if sums.size < 50_000:
            seen.append((u[margin <= 0], weights[margin <= 0]))
            mixture = _refitted(base, seen, g.rng)
    estimate.estimates = trace
    return sample_size.conclude(estimate, error, sums.size)


def _refitted(base: Mixture, seen: deque[tuple[Array, Array]], rng: np.random.Generator) -> Mixture:
    u, weights = (np.concatenate(part) for part in zip(*seen, strict=True))
    weights = np.minimum(weights, weights.sum() / 20) if len(u) else weights
    if not weights.any() or weights.sum() ** 2 / (weights @ weights) < 10 + 4 * u.shape[1]:
        return base
    return Mixture.blend(
        [(0.4, base), (0.6, Mixture.fitted(u[resample(weights, 1000, rng)], 8, rng))]
    )


class _Sums:
    """A weighted mean of batch means, and its variance, for the event and for invalid runs."""

    def __init__(self) -> None:
        self.size = 0
        self._weight = 0.0
        self._unit = 0.0  # keeps the squares of tiny probabilities from underflowing
        self._first, self._second = np.zeros(2), np.zeros(2)

    def add(self, event: Array, invalid: Array, weight: float) -> None:
        terms = np.array([event, invalid])
        self._unit = self._unit or float(terms.max())
        terms /= self._unit or 1.0
        self.size += len(event)
        self._weight += weight * len(event)
        self._first += weight * terms.sum(axis=1)
        self._second += weight**2 * terms.var(axis=1) * len(event)

    def event(self) -> tuple[float, float]:
        return self._mean(0)

    def invalid(self) -> tuple[float, float]:
        return self._mean(1)

    def _mean(self, k: int) -> tuple[float, float]:
        scale = self._unit / self._weight
        return float(self._first[k]) * scale, math.sqrt(self._second[k]) * scale
