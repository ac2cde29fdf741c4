"""The rarer of failure and survival, and what a sample says of it besides its probability."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, typical_deviation
from ..estimate import Estimate, WeightedSample
from ..evaluation.limit_state import LimitState
from ..model.system import KOutOfN, System
from .statistics import log_interval

MOST_POINTS = 20_000  # sensitivities gain little from more, and from fewer they are noisy
MOST_NUMBERS = 2_000_000


def rare_margin(values: Array, side: int) -> Array:
    """From values of g: at most 0 exactly on failure's side (+1), or on safety's (-1).

    An invalid run has failed, and is at an infinity.
    """
    values = np.where(np.isnan(values), -np.inf, values)
    return values if side > 0 else np.where(values == 0, 1e-300, -values)


def as_pf(p: float, interval: tuple[float, float], side: int) -> tuple[float, tuple[float, float]]:
    """pf and its interval, from those of one side's probability."""
    low, high = interval
    return (p, interval) if side > 0 else (1 - p, (1 - high, 1 - low))


@dataclass
class RareEvent:
    """Failure, or else survival. Invalid runs fail."""

    g: LimitState
    is_failure: bool
    _scale: Array | None = None

    @classmethod
    def of(cls, g: LimitState) -> "RareEvent":
        """The side of the level that the median point is not on."""
        return cls(g, not g(np.zeros(g.dim)) <= 0)

    @property
    def side(self) -> int:
        return 1 if self.is_failure else -1

    def opposite(self) -> "RareEvent":
        return RareEvent(self.g, not self.is_failure, self._scale)

    def margin(self, u: Array) -> Array:
        """At most 0 exactly where the event occurs. An invalid run is at an infinity."""
        return self.margin_of(self.g.components(u))

    def margin_of(self, components: Array) -> Array:
        """The margin, from the components of g. The first batch sets each response's scale."""
        if self._scale is None or len(self._scale) < components.shape[1]:
            self._scale = typical_deviation(components)
        values = self.g.structure.scaled_margin(components, scales=self._scale)
        return rare_margin(np.clip(values, -1e300, 1e300), self.side)

    def estimate(
        self, p: float, std: float, invalid: tuple[float, float] = (0.0, 0.0), z: float = 2.0
    ) -> Estimate:
        """The estimate of pf, from the event's probability and that of invalid runs."""
        p = min(p, 1.0)
        p, (low, high) = as_pf(p, log_interval(p, std, z) if p else (0.0, 1.0), self.side)
        if invalid[0]:  # the low end takes them as safe
            low = max(min(low, p - invalid[0] - z * math.hypot(std, invalid[1])), 0.0)
        return Estimate(pf=p, cov=std / p if p else math.inf, interval=(low, high))


def blame(structure: System, failed: Array) -> Array:
    """For rows that say which responses have failed, each response's part in that failure.

    The members of the failed cut sets share it equally. Blaming the least margin instead would
    depend on the responses' units.
    """
    if not isinstance(structure, KOutOfN):
        guilty = np.zeros_like(failed)
        for cut in structure.cut_sets:
            guilty[:, cut] |= failed[:, cut].all(axis=1, keepdims=True)
        failed = guilty
    return failed / np.maximum(failed.sum(axis=1, keepdims=True), 1)


def named_shares(g: LimitState, parts: Array) -> dict[str, float] | None:
    """Each response's share of pf, from numbers in proportion to them. One response has none."""
    if len(parts) < 2 or not parts.sum() > 0:
        return None
    return dict(zip(g.component_names, (parts / parts.sum()).tolist(), strict=True))


class RareSample:
    """Gathers an estimate's `sample` and `shares` batch by batch, in bounded memory.

    Parameters
    ----------
    side
        +1 if failure is the rarer side, and -1 if safety is.
    sharing
        How many of these are held at once, as for the levels of a sweep.
    """

    def __init__(self, g: LimitState, side: int, sharing: int = 1) -> None:
        self._g, self.side = g, side
        self._most = min(MOST_POINTS, MOST_NUMBERS // (g.dim * sharing))
        self._batches: list[tuple[Array, Array]] = []
        self._size = 0
        self._blame = np.zeros(1)

    @property
    def is_full(self) -> bool:
        """Whether more points would only take the place of those held."""
        return self._size >= self._most

    def add(self, u: Array, components: Array, weights: Array | float = 1.0) -> None:
        """Take in a batch, with its margins. An invalid run counts as a failure."""
        fails = ~(self._g.join(components) > 0)
        weights = np.broadcast_to(weights, len(u))
        rare = np.flatnonzero(fails if self.side > 0 else ~fails)
        self.add_rare_points(u[rare], weights[rare])
        if components.shape[1] > 1:
            self.add_failures(~(components[fails] > 0), weights[fails])

    def add_rare_points(self, u: Array, weights: Array) -> None:
        if weights.any():
            self._batches.append((u, weights))
            self._size += len(u)
        if self._size > 2 * self._most:
            self._thin()

    def add_failures(self, failed: Array, weights: Array) -> None:
        """Take in failing points, as rows that say which responses have failed."""
        self._blame = self._blame + weights @ blame(self._g.structure, failed)

    def fill(self, estimate: Estimate) -> None:
        if self._size:
            estimate.sample = WeightedSample(*self._joined(), self.side)
        estimate.shares = named_shares(self._g, self._blame)

    def _joined(self) -> tuple[Array, Array]:
        u, weights = zip(*self._batches, strict=True)
        return np.concatenate(u), np.concatenate(weights)

    def _thin(self) -> None:
        """Resample systematically, with no random draw that would change the method's own."""
        u, weights = self._joined()
        each = weights.sum() / self._most
        counts = np.diff(np.round(np.cumsum(weights) / each), prepend=0)
        self._batches = [(u[counts > 0], each * counts[counts > 0])]
        self._size = int(np.count_nonzero(counts))


class RunningEstimates(list[tuple[float, ...]]):
    """Rows for `Estimate.estimates`. Each is also reported as the run's progress."""

    def record(self, g: LimitState, estimate: Estimate) -> None:
        self.append((g.n_evals, estimate.pf, *(estimate.interval or ())))
        g.evaluator.progress.report(estimate.pf, estimate.interval)
