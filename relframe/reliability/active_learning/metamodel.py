"""The limit state as a fitted surrogate sees it."""

from ...arrays import Array, typical_deviation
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
        runs.train(surrogate, levels)
        return cls(runs, surrogate)

    def __call__(self, u: Array) -> Array:
        return self.g.join(self.surrogate.values(u))

    def margin(self, u: Array, level: float) -> Array:
        """The predicted g - level, but free of the responses' units."""
        return self.margin_of(self.surrogate.values(u), level)

    def margin_of(self, values: Array, level: float) -> Array:
        """The same, from rows of responses."""
        return self.g.join((values - level) / self.spread)
