"""How far a surrogate is to be believed, by the runs that it had not seen."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ....arrays import Array

GUESS_WORTH = 4  # in runs: what the last inflation counts for, since a refit may change everything
MOST_CARRIED = 2.2  # of inflation, to a fit that has seen the large errors and allows for them
# How far, in its logarithm, the inflation that suits the signs may lie from the one that suits the
# values. They differ across a jump, where large errors in value seldom change a sign.
LATITUDE = 0.3
MEMORY = 0.6  # the weight left to a round's signs after each further round
NEAR = 1.0  # in rank: the runs that are close enough to the limit state to speak for it
CLEAR = 0.1  # in rank: the runs that are far enough from it to show the slope across it
BLURS = np.geomspace(0.02, 2.0, 41)
STRAY = 1e-3  # the share of signs that may be wrong whatever the margin, so that no one run decides


@dataclass(frozen=True)
class Trust:
    """Two accounts of a surrogate's error. At each point, the less flattering one holds.

    Attributes
    ----------
    inflation
        The factor on its own deviations.
    blur
        Its deviation in rank, which owes nothing to those. A point's rank is the logarithm of the
        probability of all that are predicted to be worse, over that of the rare side.
    """

    inflation: float = 1.3
    blur: float = 0.02

    def after_refit(self) -> "Trust":
        return Trust(min(self.inflation, MOST_CARRIED), min(self.blur, 1.0))


class Calibration:
    """Errors in value soon give the trust roughly, and errors in sign, which count, refine it."""

    def __init__(self) -> None:
        self.trust = Trust()
        self._by_value = self.trust.inflation
        self._logs = np.linspace(-4 * LATITUDE, 4 * LATITUDE, 49)
        self._for_logs, self._for_blurs = np.zeros(len(self._logs)), np.zeros(len(BLURS))

    def update(self, z: Array, true_z: Array, rank: Array, true_rank: Array) -> None:
        """Take in one round: each run's margin in deviations and its rank, predicted and true.

        A true margin is infinite where only its sign means anything.
        """
        if len(z):
            sign = np.where((z <= 0) == (true_z <= 0), 1, -1)
            self.trust = Trust(self._inflation(z, true_z, sign), self._blur(rank, true_rank, sign))

    def _inflation(self, z: Array, true_z: Array, sign: Array) -> float:
        if len(sizes := np.abs(true_z - z)[np.isfinite(true_z)].clip(max=1e6)):
            # One wild error shows that the point changed sides, and no more
            sizes = np.minimum(sizes, max(3 * np.quantile(sizes, 0.85), 3.0))
            squares = sizes @ sizes + GUESS_WORTH * min(self._by_value, MOST_CARRIED) ** 2
            self._by_value = float(squares / (len(sizes) + GUESS_WORTH - 1)) ** 0.5
        factors = self._by_value * np.exp(self._logs)
        self._for_logs = MEMORY * self._for_logs + _log_likelihood(sign * np.abs(z), factors)
        return float(factors[np.argmax(self._for_logs - (self._logs / LATITUDE) ** 2 / 2)])

    def _blur(self, rank: Array, true_rank: Array, sign: Array) -> float:
        self._for_blurs = MEMORY * self._for_blurs + _log_likelihood(sign * np.abs(rank), BLURS)
        # On the high side, so that few signs vouch for little
        by_sign = BLURS[np.searchsorted(np.cumsum(special.softmax(self._for_blurs)), 0.7)]
        errors, near = true_rank - rank, np.abs(rank) < NEAR
        # Values right on the limit state agree with a plateau as well as with the predicted slope
        inside, outside = (near & (side * rank > CLEAR) for side in (-1, 1))
        if min(inside.sum(), outside.sum()) < 2:
            return float(by_sign)
        by_value = max(np.mean(errors[rows] ** 2) for rows in (near, inside, outside)) ** 0.5
        return float(np.clip(by_value, 1e-3, by_sign))


def _log_likelihood(agreement: Array, deviations: Array) -> Array:
    """For each deviation, of margins that are negative where their sign proved wrong."""
    return np.log(STRAY + special.ndtr(np.outer(1 / deviations, agreement))).sum(axis=1)
