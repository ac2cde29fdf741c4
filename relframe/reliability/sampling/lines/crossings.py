"""Where lines enter an event, found for many lines at once, and across jumps too."""

from collections.abc import Callable

import numpy as np

from ....arrays import Array

FIRST_STEP = 0.3  # in standard deviations, while the slope is unknown
LONGEST_STEP = 1.0  # a longer one may leap over a narrow region
MOST_ROUNDS = 40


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
