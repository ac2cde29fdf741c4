"""What active learning asks of a surrogate."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol

from ..arrays import Array

Features = Callable[[Array], Array]  # from rows of u to a surrogate's inputs


class Errors(Protocol):
    """How one response's prediction errors go together. Their scale does not matter."""

    def covariance(self, a: Array, b: Array) -> Array:
        """Of the errors at the rows of `a` with those at the rows of `b`."""

    @property
    def nugget(self) -> float:
        """The variance of a run's own noise, on the same scale."""


class Surrogate(ABC):
    """A model of all responses as functions of u, with a column for each response.

    It may model a rising transform of each response, in which case `predict` is in those warped
    units, and `warp` and `unwarp` convert.

    Attributes
    ----------
    errors
        One for each response.
    growth
        The share that a round of learning adds to the runs. More wastes runs, and less, time.
    """

    errors: Sequence[Errors] = ()
    growth = 0.025

    @abstractmethod
    def fit(self, u: Array, values: Array, levels: Array) -> None:
        """Fit to all runs, of which the new ones come last. `levels` are the values that matter."""

    @abstractmethod
    def predict(self, u: Array) -> tuple[Array, Array]:
        """The means, and the standard deviations, which are positive."""

    def values(self, u: Array) -> Array:
        """The predicted responses, in their own units."""
        return self.unwarp(self.predict(u)[0])

    def warp(self, level: Array | float) -> Array | float:
        """One level for all responses, or rows of responses, in warped units."""
        return level

    def unwarp(self, warped: Array) -> Array:
        return warped

    @property
    def is_rough(self) -> bool:
        """Whether the fit shows signs of a kink, a jump or noise."""
        return False

    @property
    def was_far_off(self) -> bool:
        """Whether a new run has fallen far outside the predicted deviation."""
        return False

    @property
    def needs_more_runs(self) -> bool:
        """Whether there are too few runs to trust the fit, however sure it is of itself."""
        return False

    def modes(self, side: float) -> list[tuple[int, Array]]:
        """The column and the rows of each failure mode that was told apart within a response."""
        return []
