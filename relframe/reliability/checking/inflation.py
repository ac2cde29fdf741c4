"""How far a surrogate's deviations are to be believed, by the runs that it had not seen."""

import numpy as np
from scipy import special

from ...arrays import Array

FIRST_GUESS = 1.3  # kriging is optimistic
GUESS_WORTH = 4  # in runs: what the last estimate counts for, since a refit may change everything
# How far, in its logarithm, the factor that suits the signs may lie from the one that suits the
# values. They differ across a jump, where large errors in value seldom change a sign.
LATITUDE = 0.3
SIGNS_KEPT = 300
MOST_CARRIED = 2.2  # from one round to the next


class Inflation:
    """Errors in value soon give the factor roughly, and errors in sign, which count, refine it.

    Attributes
    ----------
    factor
        By which to multiply the surrogate's deviations.
    """

    def __init__(self) -> None:
        self.factor = self._by_value = FIRST_GUESS
        self._agreement = np.empty(0)  # predicted margins in deviations, negative if wrong in sign

    def update(self, predicted: Array, true: Array) -> None:
        """Take in one round's margins, in units of the predicted deviations."""
        if not len(predicted):
            return
        sizes = np.abs(true - predicted).clip(max=1e6)
        # One wild error shows that the point changed sides, and no more
        sizes = np.minimum(sizes, max(3 * np.quantile(sizes, 0.85), 3.0))
        earlier = GUESS_WORTH * min(self._by_value, MOST_CARRIED) ** 2
        self._by_value = float((sizes @ sizes + earlier) / (len(sizes) + GUESS_WORTH - 1)) ** 0.5
        agreement = np.abs(predicted) * np.where((predicted <= 0) == (true <= 0), 1, -1)
        self._agreement = np.append(self._agreement, agreement / self._by_value)[-SIGNS_KEPT:]
        logs = np.linspace(-4 * LATITUDE, 4 * LATITUDE, 49)
        # A thousandth of signs may be wrong whatever the margin, so that no one run decides
        chances = 1e-3 + special.ndtr(np.outer(np.exp(-logs), self._agreement))
        likeliest = np.argmax(np.log(chances).sum(axis=1) - (logs / LATITUDE) ** 2 / 2)
        self.factor = self._by_value * float(np.exp(logs[likeliest]))

    @property
    def after_refit(self) -> float:
        """The factor for the next round. A fit allows for the large errors that it has seen."""
        return min(self.factor, MOST_CARRIED)
