"""Deciding, fit by fit, whether a response is better taken as several modes than as one."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from .envelope import Envelope

MOST_POINTS = 300
SPARE_POINTS = 6  # beyond the number of variables, before any sorting is tried
FARTHEST = 300.0  # of the inputs: a heavy tail beyond it leaves a mode's covariance no digits
CLEAR_LEAD = 10.0  # in log evidence
GROWTH = 1.15  # of the data, after which a clear lead is tested again


class KinkWatch:
    """Keeps the labels from fit to fit, and spares the searches whose outcome is plain."""

    def __init__(self) -> None:
        self._labels = {sign: np.empty(0, int) for sign in (1, -1)}
        self._sign = 1
        self._lead = 0.0  # of the modes over one smooth fit, when they were last compared
        self._compared_at = 0
        self._letdowns = 0  # surprises while the modes were in use

    def fit(
        self,
        inputs: Callable[[], Array],
        y: Array,
        levels: Array,
        surprised: bool,
        fit_smooth: Callable[[], float],
    ) -> Envelope | None:
        """The modes if they explain y best. If not, `fit_smooth` has been called.

        That returns its log evidence, and may change the space that `inputs` gives.
        """
        self._letdowns += surprised and self._lead > 0
        settled = not surprised and len(y) < GROWTH * self._compared_at
        if settled and self._lead > CLEAR_LEAD and self._is_sortable(x := inputs()):
            return self._sorted(x, y, levels, self._sign, afresh=False)
        smooth = fit_smooth()
        if not self._is_sortable(x := inputs()):
            self._lead = 0.0
            return None
        if settled and self._lead < -CLEAR_LEAD:
            return None
        signs = [self._sign] if self._lead > CLEAR_LEAD else [1, -1]
        found = [self._sorted(x, y, levels, sign, afresh=True) for sign in signs]
        best = max(found, key=lambda e: e.evidence - CLEAR_LEAD / 2 * (len(e.modes) == 1))
        self._sign, self._compared_at = best.sign, len(y)
        self._lead = min(best.evidence - smooth - 1, np.inf if len(best.modes) > 1 else 0.0)
        return best if self._lead > 0 else None

    def _is_sortable(self, x: Array) -> bool:
        # Each mode surprises about once, as it is found. A jump goes on doing so.
        patience = 2 + len(np.unique(self._labels[self._sign]))
        enough = x.shape[1] + SPARE_POINTS <= len(x) <= MOST_POINTS
        return enough and self._letdowns <= patience and np.abs(x).max() < FARTHEST

    def _sorted(self, x: Array, y: Array, levels: Array, sign: int, afresh: bool) -> Envelope:
        envelope = Envelope(x, y, levels, sign, self._labels[sign], afresh)
        self._labels[sign] = envelope.labels
        return envelope
