"""The limit state as a fitted surrogate sees it."""

import numpy as np

from ...arrays import Array, typical_deviation
from ...errors import NotConverged
from ...surrogates.base import Surrogate
from .runs import Runs


class Metamodel:
    """Called like g, with rows of u, at no cost in runs.

    Attributes
    ----------
    spread
        A scale for each response, so that none of a system hides the others by its units.
    """

    def __init__(self, runs: Runs, surrogate: Surrogate) -> None:
        self.g, self.runs, self.surrogate = runs.g, runs, surrogate
        self.spread = typical_deviation(runs.values)

    @classmethod
    def fitted(cls, runs: Runs, surrogate: Surrogate, levels: Array) -> "Metamodel":
        fit(surrogate, runs.u, runs.values, levels)
        return cls(runs, surrogate)

    def __call__(self, u: Array) -> Array:
        return self.g.join(self.surrogate.values(u))

    def margin(self, u: Array, level: float) -> Array:
        """The predicted g - level, but free of the responses' units."""
        return self.margin_of(self.surrogate.values(u), level)

    def margin_of(self, values: Array, level: float) -> Array:
        """The same, from rows of responses."""
        return self.g.join((values - level) / self.spread)


def fit(surrogate: Surrogate, inputs: Array, values: Array, levels: Array) -> None:
    """Fit to the valid runs."""
    if len(inputs) < 3:
        raise NotConverged("The model is invalid at nearly every point that was tried.")
    surrogate.fit(inputs, _without_infinities(values, levels), levels)


def _without_infinities(values: Array, levels: Array) -> Array:
    """An infinite response, such as an endless life, becomes one beyond all the others."""
    if np.isfinite(values).all():
        return values
    finite = np.where(np.isfinite(values), values, np.median(levels) if len(levels) else 0.0)
    reach = np.ptp(finite, axis=0) + (np.ptp(finite, axis=0) == 0)
    return values.clip(finite.min(axis=0) - reach / 2, finite.max(axis=0) + reach / 2)
