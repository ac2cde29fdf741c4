"""Kriging's variance is optimistic, so it is scaled by how far off its predictions have been."""

import numpy as np

from ..arrays import Array
from .base import Surrogate

# Errors are in predicted deviations.
FIRST_GUESS = 1.5  # at 1, early stops are wrong too often; more costs runs on smooth models
FAR_OFF = 6.0  # errors are capped here, or one bad early fit would cost many runs
RECENT = 12  # errors; older ones weigh next to nothing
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
        recent = np.minimum(self.errors[-RECENT:][::-1], FAR_OFF)
        weights = MEMORY ** np.arange(len(recent))
        return max(float((FIRST_GUESS**2 + weights @ recent**2) / (1 + weights.sum())) ** 0.5, 1.0)

    @property
    def was_far_off(self) -> bool:
        return max(self.errors, default=0) > FAR_OFF


class Calibrated(Surrogate):
    """Another surrogate, with each response's deviation scaled by its errors at new runs."""

    def __init__(self, surrogate: Surrogate, growth: float = Surrogate.growth) -> None:
        self.surrogate, self.growth = surrogate, growth
        self._calibrations: list[Calibration] = []
        self._n_seen = 0

    def fit(self, u: Array, values: Array, levels: Array) -> None:
        if not self._n_seen:
            self._calibrations = [Calibration() for _ in values.T]
        elif self._n_seen < len(u):
            self._check(u[self._n_seen :], values[self._n_seen :], levels)
        self.surrogate.fit(u, values, levels)
        self.errors, self._n_seen = self.surrogate.errors, len(u)
        self._factors = np.array([calibration.factor for calibration in self._calibrations])

    def _check(self, u: Array, values: Array, levels: Array) -> None:
        mean, std = self.surrogate.predict(u)
        standardised, predicted = (self.warp(values) - mean) / std, self.unwarp(mean)
        for j, calibration in enumerate(self._calibrations):
            calibration.record(standardised[:, j], values[:, j], predicted[:, j], levels)

    def predict(self, u: Array) -> tuple[Array, Array]:
        mean, std = self.surrogate.predict(u)
        return mean, std * self._factors

    def values(self, u: Array) -> Array:
        return self.surrogate.values(u)

    def warp(self, level: Array | float) -> Array | float:
        return self.surrogate.warp(level)

    def unwarp(self, warped: Array) -> Array:
        return self.surrogate.unwarp(warped)

    @property
    def was_far_off(self) -> bool:
        """Lately: among many responses and runs, some early error always is."""
        return any(max(c.errors[-RECENT:], default=0) > FAR_OFF for c in self._calibrations)
