"""Line sampling's estimator: the lines' directions, where each crosses, and Phi(-crossing)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Array, leading_directions, resample
from ..estimate import Mpp
from .mixture import Mixture
from .rare_event import RareEvent, RareSample, RunningEstimates
from .statistics import WeightedMean, relative_error

SAME_PLANE = 0.995  # cosines, above which two directions count as one
SAME_CLUSTER = 0.85
KINDS_OF_FEET = (0.45, 0.35, 0.2)  # plain, wide and stretched; only the plain suit a convex surface
STRETCH = 5.0  # a variance, which suits a curvature of up to 0.9 / beta
WIDENING = 2.5  # less leaves intervals too narrow on a concave surface; more wastes the wide lines
BEHIND = -6.0  # a line is followed back no further, since the normal tail there is all but 1
FIRST_STEP = 0.3  # in standard deviations, while the slope is unknown
LONGEST_STEP = 1.0  # a longer one may leap over a narrow region
MOST_ROUNDS = 40
LEARNT_FROM = 1000  # lines, after which more teach too little about the surface for their time
REACH = 2 * math.log(1e6)  # lines are followed until the density has fallen by this factor
RUN_UP = 0.1  # a line starts this far short, since steps from the crossing itself cannot converge
MARGIN_FOR_NOISE = 0.1  # a check that lands this close past a crossing is not held against it
MOST_FREEDOM = 8  # degrees, for the interval: with more it holds pf only nine times in ten
POINTS_A_LINE = 8  # for the sensitivities, at no cost in runs


@dataclass(frozen=True)
class Directions:
    """Unit rows, how far along each the event begins, and the share of the lines that each gets.

    A point belongs to the direction along which it lies furthest past that distance. So the
    regions' probabilities add up, however they overlap.
    """

    units: Array
    distances: Array
    shares: Array

    @classmethod
    def of_design_points(cls, points: Sequence[Mpp], side: int) -> "Directions":
        units = side * np.array([point.alpha for point in points])
        kept, _ = leading_directions(units, SAME_PLANE)
        distances = side * np.array([point.beta for point in points])[kept]
        log_chances = special.log_ndtr(-distances)
        # A part is shared out more evenly, since curvature can make first-order shares very wrong
        shares = 0.7 * special.softmax(log_chances) + 0.3 * special.softmax(log_chances / 3)
        return cls(units[kept], distances, shares)

    @classmethod
    def of_points(cls, u: Array, rng: np.random.Generator) -> "Directions":
        """Towards the middle of each cluster of points of the event."""
        centres = _units(Mixture.fitted(u, 8, rng).centres)
        kept, _ = leading_directions(centres, SAME_CLUSTER)
        labels = (u @ centres[kept].T).argmax(axis=1)
        clusters = [u[labels == label] for label in np.unique(labels)]
        units = _units(np.array([cluster.mean(axis=0) for cluster in clusters]))
        distances = [np.quantile(c @ unit, 0.2) for c, unit in zip(clusters, units, strict=True)]
        shares = np.sqrt([len(cluster) for cluster in clusters])
        return cls(units, np.array(distances), shares / shares.sum())

    def draw(self, size: int, bends: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """For each of some lines: the index of its direction, its foot, and the foot's weight.

        The feet lie in the plane through the origin that is across the direction. On a surface
        that bends towards the origin, the lines far out matter most. So some feet are spread
        wider, and some are stretched along the direction's row of `bends`, a unit vector or zero.
        """
        which = resample(self.shares, size, rng)
        units, bend, across = self.units[which], bends[which], self.units.shape[1] - 1
        u = rng.standard_normal(units.shape)
        feet = u - _along(u, units)
        variance = 1 + WIDENING / math.sqrt(max(across, 1))
        kind = rng.choice(3, size, p=KINDS_OF_FEET)
        feet[kind == 1] *= math.sqrt(variance)
        feet[kind == 2] += (math.sqrt(STRETCH) - 1) * _along(feet, bend)[kind == 2]
        wide = _density_ratio(feet, variance, across)
        stretched = _density_ratio(_along(feet, bend), STRETCH, np.sum(bend**2, axis=1))
        return which, feet, 1 / (np.array(KINDS_OF_FEET) @ [np.ones(size), wide, stretched])

    def owned_from(self, which: Array, feet: Array) -> Array:
        """The position on each line from which on it belongs to its own direction."""
        lead = feet @ self.units.T - self.distances + self.distances[which, None]
        gain = np.maximum(1 - self.units[which] @ self.units.T, 1e-9)
        others = np.arange(len(self.units)) != which[:, None]
        return np.max(lead / gain, axis=1, where=others, initial=BEHIND)


def sharpest_bend(feet: Array, crossings: Array) -> Array:
    """The unit vector along which the crossings fall most with the square of the foot.

    It is a principal Hessian direction, from the covariance of the crossings with the feet.
    """
    fall = crossings.mean() - crossings
    _, lengths, span = np.linalg.svd(feet, full_matrices=False)
    span = span[lengths > 1e-6 * lengths.max()]
    if not len(span):
        return np.zeros(feet.shape[1])
    coordinates = feet @ span.T
    return np.linalg.eigh(coordinates.T * fall @ coordinates)[1][:, -1] @ span


def _along(rows: Array, units: Array) -> Array:
    return np.sum(rows * units, axis=1, keepdims=True) * units


def _density_ratio(rows: Array, variance: float, dim: Array | int) -> Array:
    """The normal density of this variance over the standard one."""
    return np.exp((np.sum(rows**2, axis=1) * (1 - 1 / variance) - dim * math.log(variance)) / 2)


def _units(rows: Array) -> Array:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


class Crossings:
    """Secant steps along each line, with bisection wherever they stop converging.

    Parameters
    ----------
    margin
        Takes the indices of some lines and a position on each. It is at most 0 in the event.
    first, last
        The stretch of each line to search.
    tolerance
        The relative error to leave in the probability beyond a crossing.
    """

    def __init__(
        self, margin: Callable[[Array, Array], Array], first: Array, last: Array, tolerance: float
    ) -> None:
        self._margin, self._first, self._last, self._tolerance = margin, first, last, tolerance
        self._outside = np.full(len(first), -np.inf)  # the crossing lies between these two
        self._inside = np.full(len(first), np.inf)
        self._least = np.full(len(first), np.inf)  # the smallest |margin| so far

    def find(self, start: Array, slope: Array) -> tuple[Array, Array]:
        """Each crossing, infinite if there is none, and the rate at which the margin falls there.

        `slope` is a guess at that rate. It is NaN where unknown, as it is at a jump.
        """
        crossing, slope = np.full(len(start), np.inf), slope.astype(float)
        rows = np.flatnonzero(self._first < self._last)
        t = np.clip(start, self._first, self._last)[rows]
        before = np.full((2, len(rows)), np.nan)
        for _ in range(MOST_ROUNDS):
            if not len(rows):
                break
            margin = self._margin(rows, t)
            self._inside[rows[margin <= 0]] = t[margin <= 0]
            self._outside[rows[margin > 0]] = t[margin > 0]
            with np.errstate(all="ignore"):
                secant = (before[1] - margin) / (t - before[0])
                steady = np.abs(np.log(secant / slope[rows])) < 0.4
                slope[rows] = np.where(np.isnan(before[0]), slope[rows], secant)
                step = np.where(slope[rows] > 0, margin / slope[rows], np.nan)
            converging = np.abs(margin) <= 0.3 * self._least[rows]
            self._least[rows] = np.minimum(self._least[rows], np.abs(margin))
            crossing[rows], done = self._best_guess(rows, t, step, steady & converging)
            # A slope across a jump, taken as a later guess, would pass the next jump as smooth
            slope[rows[done & ~(steady & converging)]] = np.nan
            following = self._next(rows, t, margin, step, steady | converging, np.isnan(before[0]))
            rows, before, t = rows[~done], np.array([t, margin])[:, ~done], following[~done]
        return crossing, slope

    def _width(self, t: Array) -> Array:
        return self._tolerance / np.maximum(t, 1)

    def _best_guess(self, rows: Array, t: Array, step: Array, smooth: Array) -> tuple[Array, Array]:
        """Where each line crosses as far as is known, and whether that is known well enough."""
        outside, inside = self._outside[rows], self._inside[rows]
        by_secant = smooth & (np.abs(step) < self._width(t))
        by_bracket = inside - outside < 1.01 * self._width(t)
        at_an_end = (inside <= self._first[rows]) | (outside >= self._last[rows])
        guess = np.where(np.isinf(outside), inside, (np.maximum(outside, -1e9) + inside) / 2)
        guess = np.where(by_secant, t + step, guess)
        return np.maximum(guess, self._first[rows]), by_secant | by_bracket | at_an_end

    def _next(
        self, rows: Array, t: Array, margin: Array, step: Array, promising: Array, is_first: Array
    ) -> Array:
        outside, inside = self._outside[rows], self._inside[rows]
        blind = np.where(is_first, FIRST_STEP, LONGEST_STEP)
        length = np.clip(np.where(np.isfinite(step), np.abs(step), blind), None, LONGEST_STEP)
        following = t + np.where(margin > 0, 1, -1) * np.maximum(length, self._width(t))
        bracketed = np.isfinite(outside) & np.isfinite(inside)
        trusted = promising & np.isfinite(step) & (outside < following) & (following < inside)
        middle = (np.where(bracketed, outside, 0) + np.where(bracketed, inside, 0)) / 2
        following = np.where(bracketed & ~trusted, middle, following)
        return np.clip(following, self._first[rows], self._last[rows])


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
