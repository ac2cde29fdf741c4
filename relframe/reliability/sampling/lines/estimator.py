"""The probability of an event from lines through it, each of which gives Phi(-crossing)."""

import math

import numpy as np
from scipy import special

from ....arrays import Array
from ..intervals import relative_error
from ..rare_event import RareEvent
from ..rare_sample import RareSample
from ..trace import RunningEstimates
from ..weighted_mean import WeightedMean
from .crossings import Crossings
from .directions import Directions, sharpest_bend

LEARNT_FROM = 1000  # lines, after which more teach too little about the surface for their time
REACH = 2 * math.log(1e6)  # lines are followed until the density has fallen by this factor
RUN_UP = 0.1  # a line starts this far short, since steps from the crossing itself cannot converge
MARGIN_FOR_NOISE = 0.1  # a check that lands this close past a crossing is not held against it
MOST_FREEDOM = 8  # degrees, for the interval: with more it holds pf only nine times in ten
POINTS_A_LINE = 8  # for the sensitivities, at no cost in runs


class LineEstimator:
    """The lines so far, and the estimate that they give."""

    def __init__(self, event: RareEvent, directions: Directions, tolerance: float) -> None:
        self._event, self._g = event, event.g
        self._directions, self._tolerance = directions, tolerance
        self._starts = directions.distances.copy()  # for each direction, learnt from its lines
        self._slopes = np.full(len(self._starts), np.nan)
        self._bends = np.zeros(directions.units.shape)
        self._batches: list[tuple[Array, ...]] = []
        self._rare, self._invalid = WeightedMean(), WeightedMean()
        self._crossed = self._left_again = 0.0
        self.sample, self.trace = RareSample(self._g, event.side), RunningEstimates()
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
        if self.count - size < LEARNT_FROM:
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
        self._batches.append(batch)
        which, feet, crossing, slope = map(np.concatenate, zip(*self._batches, strict=True))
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
