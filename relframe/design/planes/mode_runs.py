"""The runs for the modes: tangents that serve every response, and searches for design points."""

from typing import Literal

import numpy as np

from ...arrays import Array, leading_points
from ...design_point.search import DesignPointSearch
from ...design_point.tangent_plane import TangentPlane
from ...estimate import Target
from ...evaluation.gradients import Differences, Jacobians
from ...evaluation.limit_state import LimitState
from ...model.transform import Transform
from ...optimizers.search import Optimizer
from ..task import DesignTask
from .mode import Mode, Tangent

DESIGN_SCALE = 0.05  # the share of a deterministic variable's range that acts as its deviation
LEAST_SCATTER = 1e-4  # of the range: below it, a difference in u drowns in rounding error
# When a mode that gets a gradient of its own is also searched for. One gradient is one step towards
# its design point, and the cycles take further steps anyway.
#   "if needed": where such steps do not converge.
#   "at the end": also once they have converged, for the search's checks.
#   "pma", "ria": always, in that formulation.
Policy = Literal["if needed", "at the end", "pma", "ria"]

CONVERGING = 0.6  # steps that shrink more slowly than this take more runs than a search


class Tangents:
    """Takes tangents by differences, which remember the model's noise between designs."""

    def __init__(self, task: DesignTask) -> None:
        problem, space = task.space.problem, task.space
        self._task = task
        self._g = LimitState(task.evaluator)
        self._differences = Differences(self._run, self._g.active, problem.step)
        self._gradient_checks: list[Array] = []
        taken = set(problem.arguments)
        column = {name: k for k, name in enumerate(problem.transform.names)}
        self._bounds = {column[n]: problem.designs[n].bounds for n in space.free if n in taken}

    def _run(self, u: Array) -> Array:
        return self._g.all_responses(u)

    def limit_state(self, transform: Transform) -> LimitState:
        """All responses under a design's transform, until it is asked for another design's."""
        if self._g.transform is not transform:
            evaluator = self._task.evaluator
            self._g = g = LimitState(evaluator, transform=transform)
            g.jacobians = Jacobians(
                evaluator, transform, g.all_responses, self._differences, self._gradient_checks
            )
        return self._g

    def noise(self, column: int) -> float:
        """The standard deviation of the rounding or noise that was found in a response."""
        return float(self._differences.noise[column]) if self._differences.is_rough else 0.0

    def at(self, transform: Transform, u: Array) -> Tangent:
        g, x = self.limit_state(transform), transform.to_x(u)
        values = g.all_responses(u[None])[0]
        gradients = np.zeros((len(values), len(x)))
        if not np.isnan(values).all():
            gradients[:, transform.columns] = transform.gradient_to_x(u, g.jacobians(u))
            if columns := self._without_scatter(transform):
                gradients[:, columns] = self._by_design_variables(x, values, columns)
        return Tangent(u, x, values, gradients)

    def _without_scatter(self, transform: Transform) -> list[int]:
        """The design variables that a step in u does not move."""
        marginals, names = transform.marginals, transform.names
        return [
            k
            for k, (low, high) in self._bounds.items()
            if names[k] not in marginals or marginals[names[k]].std < LEAST_SCATTER * (high - low)
        ]

    def _by_design_variables(self, x: Array, values: Array, columns: list[int]) -> Array:
        evaluator = self._task.evaluator
        if evaluator.problem.gradient is not None:
            given = evaluator.gradient(x)[:, columns]
            if not np.isnan(given).any():
                return given
        low, high = np.array([self._bounds[k] for k in columns]).T
        steps = self._differences.step * DESIGN_SCALE * (high - low)
        steps = np.where(x[columns] + steps <= high, steps, -steps)
        moved = np.tile(x, (len(columns), 1))
        moved[np.arange(len(columns)), columns] += steps
        there = evaluator(moved, tolerant=True)
        with np.errstate(invalid="ignore"):  # an infinite response has no slope
            return (there - values).T / steps


class ModeSearch:
    """`precision` is the error in beta that a gradient from a little way off may cause.

    Attributes
    ----------
    mirrors
        Where searches have met a symmetry, so that another design point may lie there.
    """

    def __init__(
        self, task: DesignTask, optimizer: Optimizer, policy: Policy, precision: float
    ) -> None:
        self.policy, self.precision = policy, precision
        self.tangents = Tangents(task)
        self.mirrors: list[Array] = []
        self._task, self._optimizer = task, optimizer

    def is_due(self, mode: Mode, turn: float, sizes: Array) -> bool:
        """Whether to search, now that a gradient of its own has moved its point by `turn`."""
        if turn <= valid_radius(self.precision):
            return self.policy != "if needed"
        if self.policy in ("pma", "ria") and mode.excess > -1:  # else the design is too far off
            return True
        by_the_design = mode.staleness(sizes) - mode.offset
        return turn > CONVERGING * mode.turn + by_the_design

    def finds_rough(self, mode: Mode) -> bool:
        """Whether steps have failed it again and again, so that a new gradient is no better."""
        return self.policy == "if needed" and mode.searches > 1

    def by_policy(self, mode: Mode, transform: Transform, start: Array) -> TangentPlane | None:
        """RIA gives way to PMA, which needs no failure region."""
        tol, found = valid_radius(self.precision), None
        if self.policy == "ria":
            found = self.find(mode, transform, Target(level=0.0), start, tol / 2)
        return found or self.find(mode, transform, Target(beta=mode.target_beta), start, tol)

    def find(
        self, mode: Mode, transform: Transform, target: Target, start: Array, tol: float
    ) -> TangentPlane | None:
        """The design point to within `tol` in u, or None if the search fails."""
        response = self._task.evaluator.responses[mode.column]
        g = self.tangents.limit_state(transform).component(response)
        search = DesignPointSearch(g, self._optimizer, tol, max_iter=20)
        mode.searches += 1
        found = search.try_solve(target, start, check_saddle=not mode.found)
        mode.found = found is not None
        self.mirrors += found.mirrors if found else []
        return found


def valid_radius(error: float) -> float:
    """The distance in u within which a tangent plane is taken to err by less than this in beta.

    It allows for a curvature of 1/2, which is strong. More would share fewer runs.
    """
    return 2 * max(error, 0.0) ** 0.5


def values_at(
    task: DesignTask, transform: Transform, modes: list[Mode], points: Array, radii: Array | float
) -> Array:
    """Each mode's value at its row of `points`, from a run within its radius and its gradient.

    Earlier modes get the runs at their own points. A value that is not finite is NaN.
    """
    leaders, run = leading_points(points, radii)
    values = task.run(transform, points[leaders])[run, [mode.column for mode in modes]]
    moves = transform.to_x(points) - transform.to_x(points[leaders])[run]
    values = values + (moves * [mode.plane.gradient for mode in modes]).sum(axis=1)
    return np.where(np.isfinite(values), values, np.nan)
