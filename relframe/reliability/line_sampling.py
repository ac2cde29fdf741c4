"""Line sampling."""

import contextlib
import math
from collections import Counter

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..arrays import Array
from ..checks import Count, Fraction
from ..errors import BudgetExhausted, InputError
from ..evaluation.limit_state import LimitState
from ..optimizers.search import Optimizer
from .estimate import Estimate, register_method
from .sampling.intervals import relative_error
from .sampling.lines.crossings import Crossings
from .sampling.lines.directions import Directions, sharpest_bend
from .sampling.locating import MOST_DESIGN_POINTS, locate, rare_points
from .sampling.rare_event import RareEvent
from .sampling.rare_sample import RareSample
from .sampling.sample_size import SampleSize, no_room
from .sampling.trace import Trace
from .sampling.weighted_mean import WeightedMean

FEWEST_FOR_A_VARIANCE = 10
FEWEST_LINES = 100  # with fewer, the rare line that matters most is too often missing
FIRST_BATCH, LARGEST_BATCH = 25, 2048
LAST_LESSON = 1000  # lines, after which more teach too little about the surface for their time
RUNS_A_LINE = 8  # allowed for in a budget: a smooth line takes about 4, and one with a jump 10
REACH = 2 * math.log(1e6)  # lines are followed until the density has fallen by this factor
RUN_UP = 0.1  # a line starts this far short, since steps from the crossing itself cannot converge
MARGIN_FOR_NOISE = 0.1  # a check that lands this close past a crossing is not held against it
MOST_FREEDOM = 8  # degrees, for the interval: with more it holds pf only nine times in ten
POINTS_A_LINE = 8  # for the sensitivities, at no cost in runs


@register_method("line_sampling")
def line_sampling(
    g: LimitState,
    *,
    samples: Count | None = None,
    target_cov: Fraction | None = None,
    max_design_points: Count = MOST_DESIGN_POINTS,
    optimizer: str | Optimizer = "quasi_newton",
    u0: ArrayLike | None = None,
) -> Estimate:
    """Average the exact probability along random lines that run towards the design points.

    A line that enters the failure region at the distance c contributes Phi(-c). It suits many
    variables and mildly curved surfaces, and needs no gradient: where no design point is found,
    subset stages give the directions.

    Parameters
    ----------
    samples
        Fixes the number of lines, each of which takes about four runs. Without it, lines are added
        until `target_cov` or the budget, and without a budget at most to 2e4 (2e5 if vectorised).
    target_cov
        As for `mcs`.
    max_design_points, optimizer, u0
        As for `importance`.
    """
    if samples is not None and samples < FEWEST_FOR_A_VARIANCE:
        raise InputError(f"samples must be at least {FEWEST_FOR_A_VARIANCE} lines, not {samples}.")
    found = locate(g, max_design_points, optimizer, u0)
    event, points = found.event, found.design_points
    if points:
        directions = Directions.of_design_points(points, event.side)
    else:
        directions = Directions.of_points(rare_points(event, max(250, 15 * g.dim))[0], g.rng)
    sample_size = SampleSize.of(g, samples, target_cov, scalar=20_000, vectorized=200_000)
    lines = _Lines(event, directions, tolerance=min(0.02, 0.4 * sample_size.target_cov))
    with contextlib.suppress(BudgetExhausted):
        if len(g.component_names) > 1:
            # Sets the responses' scales, which lines would not: a plane is the same on all of them
            event.margin(g.rng.standard_normal((FIRST_BATCH, g.dim)))
        while size := _next_batch(g, lines.count, samples or sample_size.limit):
            lines.add(size)
            if sample_size.allows_stop(lines.error) and lines.count >= FEWEST_LINES:
                break
    if not lines.count:
        raise no_room(g)
    enough = samples or lines.count >= FEWEST_LINES or math.isinf(lines.error)
    error = lines.error if enough else max(lines.error, 1.01 * sample_size.target_cov)
    estimate = sample_size.conclude(lines.estimate, error, lines.count, "lines")
    estimate.design_points, estimate.estimates = points, lines.trace
    lines.sample.fill(estimate)
    estimate.shares = estimate.shares or found.shares  # lines into the safe side see no failure
    if len(directions.units) > 1:
        estimate.message += f" They run towards {len(directions.units):,} regions."
    most_of_a_response = max(Counter(point.response for point in points).values(), default=0)
    if most_of_a_response >= max(max_design_points, 2):
        estimate.cautions.append(
            f"There may be more than the {most_of_a_response} failure regions that were found, and "
            'lines can miss them. Use method="auto" or "subset".'
        )
    estimate.cautions += [*found.cautions, *lines.cautions()]
    return estimate


def _next_batch(g: LimitState, so_far: int, limit: int) -> int:
    width = g.dim + len(g.component_names)
    wanted = min(max(so_far // 3, FIRST_BATCH), LARGEST_BATCH, 500_000 // width)
    affordable = g.evaluator.affordable(RUNS_A_LINE * wanted) // RUNS_A_LINE
    return min(max(affordable, FEWEST_FOR_A_VARIANCE), limit - so_far)


class _Lines:
    """The lines so far, and the estimate that they give."""

    def __init__(self, event: RareEvent, directions: Directions, tolerance: float) -> None:
        self._event, self._g = event, event.g
        self._directions, self._tolerance = directions, tolerance
        self._starts = directions.distances.copy()  # for each direction, learnt from its lines
        self._slopes = np.full(len(self._starts), np.nan)
        self._bends = np.zeros(directions.units.shape)
        self._lessons: list[tuple[Array, ...]] = []
        self._rare, self._invalid = WeightedMean(), WeightedMean()
        self._crossed = self._left_again = 0.0
        self.sample, self.trace = RareSample(self._g, event.side), Trace()
        self.count = 0

    def add(self, size: int) -> None:
        directions = self._directions
        which, feet, weights = directions.draw(size, self._bends, self._g.rng)
        units = directions.units[which]

        def margin(rows: Array, t: Array) -> Array:
            return self._event.margin(feet[rows] + t[:, None] * units[rows])

        last = np.sqrt(np.maximum(directions.distances[which], 0) ** 2 + REACH)
        search = Crossings(margin, directions.owned_from(which, feet), last, self._tolerance)
        crossing, slope = search.find(self._starts[which] - RUN_UP, self._slopes[which])
        chances = special.ndtr(-crossing) / directions.shares[which]
        terms = weights * chances
        stays, invalid = self._check_beyond(feet, units, crossing, terms)
        # The weights average 1, so this adds no bias, and it takes out their scatter on a plane
        self._rare.add(terms * stays + (1 - weights) * np.quantile(chances * stays, 0.25))
        self._invalid.add(terms * invalid)
        self._crossed += terms.sum()
        self._left_again += terms @ ~stays
        self.count += size
        if self.count - size < LAST_LESSON:
            self._learn(which, feet, crossing, slope)
        self._update_estimate()

    def cautions(self) -> list[str]:
        if not self._left_again > 0.1 * self._crossed:
            return []
        return [
            "Many lines leave the region again after entering it, so some may have stepped over "
            'it. Use method="auto" or "importance".'
        ]

    def _check_beyond(
        self, feet: Array, units: Array, crossing: Array, terms: Array
    ) -> tuple[Array, Array]:
        """Run one random point past each crossing: whether it is in the event, and is invalid.

        Counting a line only if it is keeps the estimate unbiased where the region ends again.
        """
        stays, invalid = np.ones(len(feet), bool), np.zeros(len(feet), bool)
        rows = np.flatnonzero(terms > 0)
        if not len(rows):
            return stays, invalid
        log_tail = special.log_ndtr(-crossing[rows])
        t = -special.ndtri_exp(log_tail + np.log1p(-self._g.rng.random((POINTS_A_LINE, len(rows)))))
        u = feet[rows] + t[:, :, None] * units[rows]
        components = self._g.components(u[0])
        margin = self._event.margin_of(components)
        stays[rows] = (margin <= 0) | (t[0] < crossing[rows] + MARGIN_FOR_NOISE)
        invalid[rows] = np.isinf(margin)
        weights = (terms * stays)[rows]
        self.sample.add_rare_points(u.reshape(-1, self._g.dim), np.tile(weights, POINTS_A_LINE))
        if components.shape[1] > 1 and self._event.is_failure:
            self.sample.add_failures(~(components > 0), weights * (margin <= 0))
        return stays, invalid

    def _learn(self, *batch: Array) -> None:
        """Take from the lines so far where the next should start, and how the surface bends."""
        self._lessons.append(batch)
        which, feet, crossing, slope = map(np.concatenate, zip(*self._lessons, strict=True))
        for k in np.unique(which):
            own = (which == k) & np.isfinite(crossing) & np.isfinite(slope) & (slope > 0)
            if own.any():
                # Never further out than at first: a narrow region could then lie behind the start
                self._starts[k] = min(np.median(crossing[own]), self._directions.distances[k])
                self._slopes[k] = np.median(slope[own])
                self._bends[k] = sharpest_bend(feet[own], crossing[own])

    def _update_estimate(self) -> None:
        p, std = self._rare.mean_and_std()
        std = math.hypot(std, min(p, abs(1 - p)) * self._tolerance / 4)  # the crossings' own error
        # The terms are skewed, so their scatter is worth fewer degrees of freedom than there are
        z = float(special.stdtrit(np.clip(self.count / 10, 2, MOST_FREEDOM), 0.975))
        self.estimate = self._event.estimate(p, std, self._invalid.mean_and_std(), z)
        self.error = relative_error(p, std)
        self.trace.record(self._g, self.estimate)
