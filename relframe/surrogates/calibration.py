"""Kriging's variance is optimistic, so it is scaled by how far off its predictions have been."""

import numpy as np

from ..arrays import Array

# Errors are in predicted deviations.
FIRST_GUESS = 1.5  # at 1, early stops are wrong too often; more costs runs on smooth models
FAR_OFF = 6.0  # errors are capped here, or one bad early fit would cost many runs
MEMORY = 0.7  # an error's weight against the next one's: lower forgets a warning, higher lags
# An error below this share of the run's distance from the level says little about the limit state.
# At 0, exploring runs inflate the variance for nothing; at 1, real warnings are passed over.
HARMLESS = 0.25


class Calibration:
    """The errors of one response's predictions, each made before its run was seen."""

    def __init__(self) -> None:
        self.errors: list[float] = []

    def record(
        self, standardised: Array, values: Array, predicted: Array, levels: Array
    ) -> list[float]:
        """Note the errors at new runs, and return those that count."""
        clearance = np.abs(values[:, None] - levels).min(axis=1) if len(levels) else 0.0
        harmless = np.abs(values - predicted) < HARMLESS * np.nan_to_num(clearance)
        sizes = np.abs(standardised)
        counted = sizes[~harmless | (sizes < 1)].tolist()
        self.errors += counted
        return counted

    @property
    def factor(self) -> float:
        """What to multiply the deviation by: the root mean square of the recent errors."""
        recent = np.minimum(self.errors[:-13:-1], FAR_OFF)
        weights = MEMORY ** np.arange(len(recent))
        return max(float((FIRST_GUESS**2 + weights @ recent**2) / (1 + weights.sum())) ** 0.5, 1.0)

    @property
    def was_far_off(self) -> bool:
        return max(self.errors, default=0) > FAR_OFF
