"""Runs over the design and the random variables together, and where the first are made."""

import numpy as np
from scipy.stats import qmc

from ...arrays import Array
from ...errors import NotConverged
from ...reliability.active_learning.training_set import TrainingSet
from ...surrogates.base import Features
from ..space import DesignSpace
from ..task import DesignTask


def varying_columns(space: DesignSpace) -> list[int]:
    """The columns of x that the model takes, and that are random or free to be chosen."""
    transform, taken = space.problem.transform, set(space.problem.arguments)
    varying = {*transform.marginals, *space.free} & taken
    return [k for k, name in enumerate(transform.names) if name in varying]


def latin_hypercube(task: DesignTask) -> Array:
    """The start, and a Latin hypercube over the designs and the other variables' scatter."""
    space, free = task.space, len(task.space.free)
    size = 2 * len(varying_columns(space)) + 4
    optimization = "random-cd" if size < 50 else None
    cube = qmc.LatinHypercube(free + task.dim, optimization=optimization, rng=task.rng).random(size)
    # A random design variable moves with its design, so it needs little scatter of its own
    reach = np.array(
        [0.5 if name in space.free else 3.5 for name in space.problem.transform.random]
    )
    points = [
        space.transform(0.05 + 0.9 * row[:free]).to_x(reach * (2 * row[free:] - 1)) for row in cube
    ]
    return np.array([space.transform(space.start).to_x(np.zeros(task.dim)), *points])


class DesignRuns(TrainingSet):
    """Rows of x, since each design has a u-space of its own, with the responses that are used.

    The `first` design sets the scale of the surrogate's inputs.
    """

    def __init__(self, task: DesignTask, first: Array) -> None:
        self._columns, self._used = varying_columns(task.space), task.used_columns
        super().__init__(task.evaluator, first.shape[1], len(self._columns))
        self._centre = first[:, self._columns].mean(axis=0)
        self._scale = np.ptp(first[:, self._columns], axis=0) / 7
        self._scale[self._scale == 0] = 1  # a discrete variable may not have varied yet
        self._n_invalid = 0

    def evaluate(self, points: Array) -> Array:
        values = self.evaluator(points, tolerant=True)[:, self._used]
        self.n_asked += len(points)
        self._n_invalid += int((~self.add(points, values)).sum())
        if self._n_invalid > 10 + len(self) / 2:
            raise NotConverged("The model is invalid at too many of the points that kriging needs.")
        return values

    def input_spaces(self) -> dict[str, Features]:
        return {"x": lambda x: (x[:, self._columns] - self._centre) / self._scale}
