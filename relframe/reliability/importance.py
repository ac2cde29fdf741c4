"""Importance sampling about the design points."""

import contextlib
import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..abilities import CUT_SETS, DISCRETE, EVIDENCE, LIFETIME, SEEDS, takes
from ..arrays import Array, norm, resample
from ..checks import Count, Fraction
from ..design_point.locating import MOST_DESIGN_POINTS, locate, rare_points
from ..errors import BudgetExhausted, InputError
from ..estimate import Estimate, Mpp, register_method
from ..evaluation.limit_state import LimitState
from ..optimizers.search import Optimizer
from ..sampling.mixture import Mixture
from ..sampling.rare_event import RareEvent, RareSample, RunningEstimates
from ..sampling.sample_size import SampleSize, no_room
from ..sampling.statistics import WeightedMean, effective_size, relative_error
from ..service_life.curves import Curves, over_life
from ..service_life.on_model import first_passage_on
from ..service_life.spells import Service

FEWEST_FOR_A_VARIANCE = 20
FEWEST_SAMPLES = 400  # a variance from fewer is too unsure to stop on
LARGEST_BATCH = 8192
WIDE_SHARE = 0.15  # less would miss regions that the search did not find; more wastes runs
REFITTED_WEIGHT = 3.0  # a batch from a refitted density has about a third of the variance
LAST_REFIT = 50_000  # samples, after which a refit gains too little for its time


@register_method("importance")
@takes(EVIDENCE, CUT_SETS, DISCRETE, SEEDS, LIFETIME)
def importance_sampling(
    g: LimitState,
    *,
    samples: Count | None = None,
    target_cov: Fraction | None = None,
    max_design_points: Count = MOST_DESIGN_POINTS,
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
        until `target_cov` or the budget, and without a budget at most to 2e5 samples (2e6 if
        vectorised).
    target_cov
        As for `mcs`.
    max_design_points
        The most design points to look for.
    optimizer, u0
        As for `form`.
    """
    if samples is not None and samples < FEWEST_FOR_A_VARIANCE:
        raise InputError(f"samples must be at least {FEWEST_FOR_A_VARIANCE}, not {samples}.")
    found = locate(g, max_design_points, optimizer, u0)
    points = found.design_points
    density = _about_design_points(points) if points else _about_rare_points(found.event)
    sample_size = SampleSize.of(
        g, samples, target_cov, scalar=200_000, vectorized=2_000_000, fewest=FEWEST_FOR_A_VARIANCE
    )
    estimate = _sample(found.event, density, sample_size)
    estimate.design_points = points
    estimate.cautions += found.cautions
    return estimate


def _about_design_points(points: Sequence[Mpp]) -> Mixture:
    centres = np.array([point.u for point in points])
    distances = np.array([norm(centre) for centre in centres])
    # Flatter than the first-order shares, which curvature can make very wrong
    shares = np.exp((special.log_ndtr(-distances) - special.log_ndtr(-distances.min())) / 2)
    return _guarded(Mixture.around(centres, shares), distances.min())


def _about_rare_points(event: RareEvent) -> Mixture:
    u, probability = rare_points(event, max(500, 20 * event.g.dim))
    return _guarded(Mixture.fitted(u, 8, event.g.rng), -special.ndtri(min(probability, 0.5)))


def _guarded(density: Mixture, beta: float) -> Mixture:
    wide = Mixture.wide(density.centres.shape[1], beta)
    return Mixture.blend([(1 - WIDE_SHARE, density), (WIDE_SHARE, wide)])


def _sample(event: RareEvent, first_density: Mixture, sample_size: SampleSize) -> Estimate:
    g, density = event.g, first_density
    rare, invalid = WeightedMean(), WeightedMean()
    sample, trace = RareSample(g, event.side), RunningEstimates()
    recent: deque[tuple[Array, Array]] = deque(maxlen=12)
    with contextlib.suppress(BudgetExhausted):
        while size := _next_batch(g, rare.size, sample_size.limit):
            u = density.draw(size, g.rng)
            components, weights = g.components(u), density.ratio(u)
            margin = event.margin_of(components)
            batch_weight = 1.0 if density is first_density else REFITTED_WEIGHT
            rare.add(weights * (margin <= 0), batch_weight)
            invalid.add(weights * np.isinf(margin), batch_weight)
            sample.add(u, components, batch_weight * weights)

            estimate = event.estimate(*rare.mean_and_std(), invalid.mean_and_std())
            error = relative_error(*rare.mean_and_std())
            trace.record(g, estimate)
            if sample_size.allows_stop(error) and rare.size >= FEWEST_SAMPLES:
                break
            if rare.size < LAST_REFIT:
                recent.append((u[margin <= 0], weights[margin <= 0]))
                density = _refitted(first_density, recent, g.rng)
    if not trace:
        raise no_room(g)
    estimate.estimates = trace
    sample.fill(estimate)
    return sample_size.conclude(estimate, error, rare.size)


def _next_batch(g: LimitState, so_far: int, limit: int) -> int:
    width = g.dim + len(g.component_names) - 1
    wanted = min(max(so_far // 4, FEWEST_SAMPLES // 2), LARGEST_BATCH, 2_000_000 // width)
    # However short the time is, a batch must be large enough to show its own variance
    return min(max(g.evaluator.affordable(wanted), FEWEST_FOR_A_VARIANCE), limit - so_far)


def _refitted(
    first_density: Mixture, recent: Sequence[tuple[Array, Array]], rng: np.random.Generator
) -> Mixture:
    u, weights = (np.concatenate(part) for part in zip(*recent, strict=True))
    weights = np.minimum(weights, weights.sum() / 20) if len(u) else weights
    if effective_size(weights) < 10 + 4 * u.shape[1]:
        return first_density
    fitted = Mixture.fitted(u[resample(weights, 1000, rng)], 8, rng)
    return Mixture.blend([(0.4, first_density), (0.6, fitted)])


@over_life(importance_sampling)
def _over_life(g: LimitState, service: Service, *, target_cov: Fraction = 0.025) -> Curves:
    """Lives are aimed at their first failures, by the cross-entropy method."""
    passage = first_passage_on(g, service)
    passage.estimate(target_cov, g.evaluator.budget)
    curves = Curves.of(passage, "Converged by importance sampling of lives on the model itself.")
    curves.hold_to(math.expm1(2.2 * target_cov))
    return curves
