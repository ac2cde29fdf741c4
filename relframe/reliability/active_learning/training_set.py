"""The runs of the model that a surrogate learns from, in any coordinates."""

from abc import ABC, abstractmethod

import numpy as np

from ...arrays import Array
from ...errors import NotConverged
from ...evaluation.evaluator import Evaluator
from ...surrogates.base import Features, Surrogate


class TrainingSet(ABC):
    """Points with their responses, each once, in the order in which they came.

    Attributes
    ----------
    points, values
        The valid runs, with a column of `values` for each response.
    n_variables
        How many of the points' coordinates bear on the responses.
    n_asked
        The points given to `evaluate`.
    """

    def __init__(self, evaluator: Evaluator, dim: int, n_variables: int) -> None:
        self.evaluator, self.n_variables = evaluator, n_variables
        self.points = np.empty((0, dim))
        self.values = np.empty((0, 0))
        self.n_asked = 0
        self._row_of: dict[bytes, int] = {}

    def __len__(self) -> int:
        return len(self.points)

    @abstractmethod
    def evaluate(self, points: Array) -> Array:
        """Run the model at the points, and keep what it gives."""

    @abstractmethod
    def input_spaces(self) -> dict[str, Features]:
        """The maps from points to inputs among which a surrogate may choose."""

    def within_reach(self, points: Array) -> Array:
        """The points, drawn in to where a surrogate can guide and the model is likely to run."""
        return points

    def add(self, points: Array, values: Array) -> Array:
        """Keep runs that have been made, and return which are valid."""
        valid = np.isnan(values).sum(axis=1) == 0
        new = []
        for row in np.flatnonzero(valid):
            if (key := points[row].tobytes()) not in self._row_of:
                self._row_of[key] = len(self._row_of)
                new.append(row)
        if new:
            self.points = np.vstack([self.points, points[new]])
            self.values = np.vstack([self.values.reshape(-1, values.shape[1]), values[new]])
        return valid

    def values_at(self, points: Array) -> Array:
        """The responses at the points, or NaN where no valid run was made."""
        rows = np.array([self._row_of.get(point.tobytes(), -1) for point in points])
        return np.where(rows[:, None] >= 0, self.values[rows], np.nan)

    def train(self, surrogate: Surrogate, levels: Array) -> None:
        """`levels` are the values of the responses that matter."""
        if len(self) < 3:
            raise NotConverged("The model is invalid at nearly every point that was tried.")
        surrogate.fit(self.points, _without_infinities(self.values, levels), levels)


def _without_infinities(values: Array, levels: Array) -> Array:
    """An infinite response, such as an endless life, becomes one beyond all the others."""
    if np.isfinite(values).all():
        return values
    finite = np.where(np.isfinite(values), values, np.median(levels) if len(levels) else 0.0)
    reach = np.ptp(finite, axis=0) + (np.ptp(finite, axis=0) == 0)
    return values.clip(finite.min(axis=0) - reach / 2, finite.max(axis=0) + reach / 2)
