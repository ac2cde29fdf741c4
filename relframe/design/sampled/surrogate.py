"""Kriging over the design and the random variables together, and what it leaves in doubt."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats import qmc

from ...arrays import Array, resample
from ...errors import NotConverged
from ...model.transform import Transform
from ...reliability.active_learning.assessment import SPAN
from ...reliability.active_learning.metamodel import fit
from ...reliability.active_learning.surrogate import kriging_to_suit
from ...surrogates.selection import most_informative
from ..space import DesignSpace
from ..task import DesignTask


def varying_columns(space: DesignSpace) -> list[int]:
    """The columns of x that the model takes, and that are random or free to be chosen."""
    transform, taken = space.problem.transform, set(space.problem.arguments)
    varying = {*transform.marginals, *space.free} & taken
    return [k for k, name in enumerate(transform.names) if name in varying]


def first_design(task: DesignTask) -> Array:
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


@dataclass(frozen=True)
class Doubt:
    """Of a surrogate at one design.

    Attributes
    ----------
    x, weights
        The sample that it was judged on.
    misclassified
        For each point and response, the probability that may be put on the wrong side.
    error
        The worst relative error, at 95 %, in a pf that matters.
    """

    x: Array
    weights: Array
    misclassified: Array
    error: float


class DesignSurrogate:
    """The runs so far, and a surrogate of every response on which a constraint rests.

    The runs are kept in x, since each design has a u-space of its own.
    """

    def __init__(self, task: DesignTask, first: Array) -> None:
        self._task, self._columns, self._used = task, varying_columns(task.space), task.used_columns
        self.x, self.values = first[:0], np.empty((0, len(self._used)))
        self.n_invalid = 0
        self._centre = first[:, self._columns].mean(axis=0)
        self._scale = np.ptp(first[:, self._columns], axis=0) / 7
        self._scale[self._scale == 0] = 1  # a discrete variable may not have varied yet
        spaces = {"x": lambda inputs: inputs}
        self.surrogate = kriging_to_suit(spaces, len(self._columns), len(self._used))
        self.evaluate(first)

    def evaluate(self, x: Array) -> None:
        values = self._task.evaluator(x, tolerant=True)[:, self._used]
        valid = ~np.isnan(values).any(axis=1)
        self.x, self.values = np.vstack([self.x, x[valid]]), np.vstack([self.values, values[valid]])
        self.n_invalid += int((~valid).sum())
        if self.n_invalid > 10 + len(self.x) / 2:
            raise NotConverged("The model is invalid at too many of the points that kriging needs.")

    def fit(self) -> None:
        fit(self.surrogate, self._inputs(self.x), self.values, np.zeros(1))

    def responses(self, transform: Transform, u: Array) -> Array:
        """The surrogate in place of the model."""
        return self._widened(self.surrogate.values(self._inputs(transform.to_x(u))))

    def doubt(self, transform: Transform, u: Array, weights: Array) -> Doubt:
        task, x = self._task, transform.to_x(u)
        mean, std = self.surrogate.predict(self._inputs(x))
        certainty = self._widened((mean - self.surrogate.warp(0.0)) / std)
        joined, allowed = task.constraints_of(certainty), special.ndtr(-task.targets)
        pf = weights @ (joined <= 0)
        by_constraint = weights[:, None] * special.ndtr(-np.abs(joined)) / np.maximum(pf, allowed)
        errors = SPAN / 2 * by_constraint.sum(axis=0)
        # An error does not matter where the constraint is clear of its target on either side
        matters = np.abs(pf - allowed) < (2 * errors + 0.2) * np.maximum(pf, allowed)
        by_constraint *= errors * np.where(matters, 1, 1e-3)
        by_response = np.zeros(certainty.shape)
        by_response[:, task.columns] = by_constraint[:, : len(task.columns)]
        if task.system is not None:
            by_response[np.arange(len(u)), task.system.governing(certainty)] += by_constraint[:, -1]
        return Doubt(x, weights, by_response[:, self._used], float(errors[matters].max(initial=0)))

    def most_informative(self, doubt: Doubt, size: int) -> Array:
        """The rows of x whose runs would remove most of the doubt."""
        inputs, rng = self._inputs(doubt.x), self._task.rng
        chosen = most_informative(self.surrogate.errors, inputs, doubt.misclassified, size, rng)
        rows = [np.abs(inputs - point).sum(axis=1).argmin() for point in chosen]
        return doubt.x[rows or resample(doubt.weights, 1, rng)]

    def _inputs(self, x: Array) -> Array:
        return (x[:, self._columns] - self._centre) / self._scale

    def _widened(self, used: Array) -> Array:
        """With a column for every response of the model."""
        values = np.zeros((len(used), len(self._task.evaluator.responses)))
        values[:, self._used] = used
        return values
