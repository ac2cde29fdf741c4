"""The choice, by evidence, between one smooth process and the envelope of several modes."""

import numpy as np

from ..arrays import Array
from .envelope import Envelope

MOST_POINTS = 300  # sorting more takes seconds
SPARE_POINTS = 6  # beyond the number of variables: with fewer, any data look like two planes
FARTHEST = 300.0  # of the inputs: a heavy tail beyond it leaves a mode's covariance no digits
# A lead in log evidence that is not tested again until the data have grown by a factor. Stricter
# values cost time, and laxer ones keep a wrong choice for longer.
CLEAR_LEAD = 10.0
GROWTH = 1.15


class ModeSelection:
    """Keeps the points' labels from fit to fit, and spares comparisons whose outcome is plain."""

    def __init__(self) -> None:
        self._labels = {sign: np.empty(0, int) for sign in (1, -1)}
        self._sign = 1
        self._lead = 0.0  # of the modes over the smooth process, when they were last compared
        self._compared_at = 0
        self._mispredictions = 0

    def note_surprise(self) -> None:
        """A new run was far from its prediction, so the last comparison no longer stands."""
        self._mispredictions += self._lead > 0
        self._compared_at = 0

    def if_still_ahead(self, x: Array, y: Array, levels: Array) -> Envelope | None:
        """The envelope with the new points sorted in, if it needs no new comparison."""
        if self._is_recent(len(y)) and self._lead > CLEAR_LEAD and self._is_sortable(x):
            return self._envelope(x, y, levels, self._sign, afresh=False)
        return None

    def if_better(self, x: Array, y: Array, levels: Array, smooth: float) -> Envelope | None:
        """The best envelope, if its log evidence is above that of the `smooth` process."""
        if not self._is_sortable(x):
            self._lead = 0.0
            return None
        if self._is_recent(len(y)) and self._lead < -CLEAR_LEAD:
            return None
        signs = [self._sign] if self._lead > CLEAR_LEAD else [1, -1]
        found = [self._envelope(x, y, levels, sign, afresh=True) for sign in signs]
        best = max(found, key=lambda e: e.evidence - CLEAR_LEAD / 2 * (e.n_modes == 1))
        self._sign, self._compared_at = best.sign, len(y)
        self._lead = min(best.evidence - smooth - 1, np.inf if best.n_modes > 1 else 0.0)
        return best if self._lead > 0 else None

    def _is_recent(self, size: int) -> bool:
        return size < GROWTH * self._compared_at

    def _is_sortable(self, x: Array) -> bool:
        # Each mode surprises about once, as it is found. A jump goes on doing so.
        patience = 2 + len(np.unique(self._labels[self._sign]))
        enough = x.shape[1] + SPARE_POINTS <= len(x) <= MOST_POINTS
        return enough and self._mispredictions <= patience and np.abs(x).max() < FARTHEST

    def _envelope(self, x: Array, y: Array, levels: Array, sign: int, afresh: bool) -> Envelope:
        envelope = Envelope(x, y, levels, sign, self._labels[sign], afresh)
        self._labels[sign] = envelope.labels
        return envelope
