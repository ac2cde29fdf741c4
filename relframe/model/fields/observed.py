"""The reduction of a field that evidence bears on.

Evidence removes the variance of the leading modes, so what a reduction dropped as slight may be
most of what is left. Here the field is split by kriging into what the readings show, which gets
exact variables of its own, and an independent remainder. Only that is reduced, and it is held to
the exact posterior of the linearised readings.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ...arrays import Array, generic_direction
from ..distributions.base import Distribution
from . import karhunen_loeve
from .karhunen_loeve import Expansion, Kernel, Series, mode_weights, whole, windows

MOST_READINGS = 1000  # that get variables of their own: more would leave too few for the remainder
STEP = 1e-4  # of differences, in the normal field
STRAIGHT = 0.9  # the least cosine between a reading's gradients for one to stand for them all
SHARPEST = 1e4  # a reading's prior deviation over its error: sharper ones drown others in rounding
VAGUE = 1e-4  # the square of that ratio, below which a combination of readings tells nothing
FINEST = 1e-11  # a tolerance below which only rounding is left
RESOLVED = 1e-7  # the least posterior variance that the check can tell from rounding
BETA = 3.0  # at which an error in the mean is compared with one in the standard deviation


class Readings(NamedTuple):
    """What evidence tells of a normal field."""

    slopes: Array  # by each point, with a row for each reading, in the deviations of its error
    unplaced: int  # further readings, of which it is not known what they show


def linearised(
    read: Callable[[Array, bool], Array], marginal: Distribution, size: int, std: Array | None
) -> Readings:
    """The readings of one piece of evidence, which have errors of `std`, or none if it is None.

    `read` takes the field's values, and whether to move the other arguments off their medians.
    """

    def slopes_at(z: Array, moved: bool) -> Array:
        values, stepped = marginal.from_normal(z), marginal.from_normal(z + STEP)
        base = read(values.copy(), moved)
        slopes = np.empty((len(base), size))
        for i in range(size):
            one_stepped = values.copy()
            one_stepped[i] = stepped[i]
            slopes[:, i] = (read(one_stepped, moved) - base) / STEP
        return slopes

    count = len(read(marginal.from_normal(np.zeros(size)), False))
    if count > MOST_READINGS or marginal.is_discrete:
        return Readings(np.empty((0, size)), count)
    slopes = slopes_at(np.zeros(size), False)
    elsewhere = slopes_at(generic_direction(size) * size**0.5, True)
    lengths, others = np.linalg.norm(slopes, axis=1), np.linalg.norm(elsewhere, axis=1)
    straight = np.abs((slopes * elsewhere).sum(axis=1)) > STRAIGHT * lengths * others
    idle = lengths + others == 0
    if std is None:  # margins on both sides of a value hold it as tightly as any instrument
        error = lengths / SHARPEST
    else:  # one quantity may have been read several times
        error = std if len(std) == count else np.full(count, (std**-2.0).sum() ** -0.5)
    unplaced = count if idle.all() else int((~straight & ~idle).sum())
    return Readings(slopes[straight] / error[straight, None], unplaced)


def expand_given(points: Array, kernel: Kernel, tolerance: float, readings: Readings) -> Expansion:
    """The expansion whose `tolerance` is a share of the variance that the readings leave."""
    most, (slopes, unplaced) = karhunen_loeve.MOST_VARIABLES, readings
    if len(slopes) > MOST_READINGS:
        slopes, unplaced = slopes[:0], unplaced + len(slopes)
    posterior = _ConditionedField(points, kernel, slopes)
    series = Series(points, kernel, karhunen_loeve.CLOSE / 100)
    # No n readings can remove more of the variance than the first n modes have
    share = series.left_out[np.clip(posterior.rank + unplaced, 1, len(series.left_out)) - 1]
    if unplaced:  # any point may have been read, which leaves its neighbours little
        distinct = np.unique(points, axis=0)
        gap = np.median(KDTree(distinct).query(distinct, 2)[0][:, 1])
        share = min(share, 1 - kernel(np.minimum(gap, 100)) ** 2) / 4
    wanted = finer = max(tolerance * share, FINEST)

    def size(tolerance: float) -> int:
        return min(posterior.rank + series.size(tolerance), len(points))

    while size(finer) > most and finer < 1:
        finer *= 2
    while size(finer) < len(points):
        matrix = posterior.beside(series.reduced(finer))
        error = posterior.error_of(matrix)
        if unplaced and finer > wanted:
            error = max(error, min(float(tolerance * finer / wanted), 1.0))
        is_last = finer / 4 < FINEST or size(finer / 4) > most
        if error <= tolerance / 2 or (is_last and (error <= tolerance or len(points) > most)):
            return Expansion(matrix, tolerance, error)
        if is_last:
            break
        finer /= 4
    return Expansion(whole(points, kernel), tolerance, 0.0, is_whole=True)


class _ConditionedField:
    """Exact Gaussian conditioning on linear readings."""

    def __init__(self, points: Array, kernel: Kernel, slopes: Array) -> None:
        read = np.flatnonzero(slopes.any(axis=0))
        pieces = np.array_split(points, len(points) * len(read) // 2_000_000 + 1)
        cross = np.vstack([kernel(cdist(p, points[read])) @ slopes[:, read].T for p in pieces])
        blunted = SHARPEST / np.sqrt(np.maximum(np.einsum("ij,ji->i", slopes, cross), SHARPEST**2))
        self._slopes, self._cross = slopes * blunted[:, None], cross * blunted
        self._covariance = self._slopes @ self._cross
        self._weights = (
            mode_weights(self._covariance, VAGUE)[0] if len(slopes) else np.empty((0, 0))
        )
        self.rank = self._weights.shape[1]
        singles = np.unique(np.linspace(0, len(points) - 1, 300).astype(int))
        self._windows = [*windows(points, kernel), *((i, 1.0) for i in singles[:, None])]

    def beside(self, matrix: Array) -> Array:
        """The modes that the readings show, beside the remainder of a reduced field."""
        shown = self._cross @ self._weights
        matrix -= shown @ (self._weights.T @ (self._slopes @ matrix))
        wanted = np.maximum(1 - np.einsum("ij,ij->i", shown, shown), 0)
        found = np.einsum("ij,ij->i", matrix, matrix)
        matrix *= np.sqrt(wanted / np.maximum(found, FINEST**2) * (wanted > FINEST))[:, None]
        return np.hstack([shown, matrix])

    def error_of(self, matrix: Array) -> float:
        """The worst error in the posterior of a point or a local average, over its deviation."""
        averages, cross = (
            np.array([rows[window].mean(axis=0) for window, _ in self._windows])
            for rows in (matrix, self._cross)
        )
        prior = np.array([variance for _, variance in self._windows])
        slopes = self._slopes @ matrix
        gain, std = _conditioned(prior, cross, self._covariance)
        found_gain, found_std = _conditioned(
            (averages**2).sum(axis=1), averages @ slopes.T, slopes @ slopes.T
        )
        off = found_gain - gain
        shift = np.sqrt(np.abs((off * (off @ self._covariance + off)).sum(axis=1)))
        return float(np.max(np.maximum(np.abs(found_std - std), shift / BETA) / std))


def _conditioned(prior: Array, cross: Array, covariance: Array) -> tuple[Array, Array]:
    """The kriging weights of some quantities, and their posterior standard deviations."""
    gain = np.linalg.solve(covariance + np.eye(len(covariance)), cross.T).T
    return gain, np.sqrt(np.maximum(prior - (gain * cross).sum(axis=1), 0) + RESOLVED)
