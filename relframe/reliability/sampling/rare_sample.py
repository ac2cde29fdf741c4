"""What a sample says besides pf: where the rarer side lies, and which responses fail."""

import numpy as np

from ...arrays import Array
from ...evaluation.limit_state import LimitState
from ...model.system import KOutOfN, System
from ..estimate import Estimate, WeightedSample

MOST_POINTS = 20_000  # sensitivities gain little from more, and from fewer they are noisy
MOST_NUMBERS = 2_000_000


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
