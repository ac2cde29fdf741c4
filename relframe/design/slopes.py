"""Derivatives of the model, shared by every response and every design."""

import numpy as np

from ..arrays import Array
from ..evaluation.gradients.differences import Differences
from ..evaluation.gradients.jacobians import Jacobians
from ..evaluation.limit_state import LimitState
from ..model.nataf import Nataf
from .space import derivatives
from .task import DesignTask

DESIGN_SCALE = 0.05  # the share of a deterministic variable's range that acts as its deviation


class Slopes:
    """dg/dx in physical variables. One set of differences then serves searches and design steps."""

    def __init__(self, task: DesignTask) -> None:
        self._task = task
        problem, transform = task.space.problem, task.space.transform(task.space.start)
        self._random = transform.columns
        self._scale = np.array([m.slope(np.zeros(1))[0] for m in transform.marginals.values()])
        for k, name in enumerate(transform.random):  # a spread that is nil at the start is no scale
            if name in problem.designs:
                self._scale[k] = max(self._scale[k], 1e-3 * np.ptp(problem.designs[name].bounds))
        free = [n for n in task.space.free if n not in transform.random and n in problem.arguments]
        self._deterministic = {transform.names.index(n): problem.designs[n].bounds for n in free}
        self._moves_random = any(name in transform.random for name in task.space.free)
        used = np.array([name in problem.arguments for name in transform.random])
        self.differences = Differences(self._at_offsets, used, problem.step)
        self.gradient_checks: list[Array] = []
        self._x = np.empty(0)
        self._known: dict[bytes, Array] = {}

    def _at_offsets(self, offsets: Array) -> Array:
        x = np.tile(self._x, (len(offsets), 1))
        x[:, self._random] += offsets * self._scale
        return self._task.evaluator(x, tolerant=True)

    def by_random(self, x: Array) -> Array:
        """A row for each response of the model, and a column for each random variable."""
        key = x.tobytes() + np.float64(self.differences.step).tobytes()
        if key not in self._known:
            if len(self._known) > 512:
                del self._known[next(iter(self._known))]
            self._x = x
            self._known[key] = self.differences.jacobian(np.zeros(len(self._scale))) / self._scale
        return self._known[key]

    def recheck(self, x: Array) -> bool:
        self._x = x
        return self.differences.recheck(np.zeros(len(self._scale)))

    def by_design(self, s: Array, u: Array) -> Array:
        """d(constraint)/ds at fixed rows of u: [point, constraint, design axis].

        The chain rule through the transform brings in the change of each standard deviation, and
        of the Nataf correlation, with the design.
        """
        task = self._task
        moves = derivatives(lambda t: task.space.transform(t).to_x(u), s)
        points = zip(task.space.transform(s).to_x(u), u, moves, strict=True)
        return np.array([self._by_x(x, at, s)[task.columns] @ move for x, at, move in points])

    def _by_x(self, x: Array, u: Array, s: Array) -> Array:
        evaluator, x = self._task.evaluator, np.ascontiguousarray(x)
        centre = evaluator(x[None], tolerant=True)[0]
        slopes = np.zeros((len(centre), len(x)))
        if np.isnan(centre).all():
            return slopes
        if self._moves_random:
            g = self.limit_state(self._task.space.transform(s))
            slopes[:, self._random] = g.transform.gradient_to_x(u, g.jacobians(u))
        missing = list(self._deterministic)
        if evaluator.problem.gradient is not None and missing:
            slopes[:, missing] = evaluator.gradient(x)[:, missing]
            missing = [k for k in missing if np.isnan(slopes[:, k]).any()]
        if missing:
            low, high = np.array([self._deterministic[k] for k in missing]).T
            steps = self.differences.step * DESIGN_SCALE * (high - low)
            steps = np.where(x[missing] + steps <= high, steps, -steps)
            moved = np.tile(x, (len(missing), 1))
            moved[np.arange(len(missing)), missing] += steps
            slopes[:, missing] = (evaluator(moved, tolerant=True) - centre).T / steps
        return slopes

    def limit_state(self, transform: Nataf) -> LimitState:
        """All responses under a design's transform. Pick one with `component`."""
        g = LimitState(self._task.evaluator, transform=transform)
        g.jacobians = _SharedJacobians(g, self)
        return g


class _SharedJacobians(Jacobians):
    def __init__(self, g: LimitState, slopes: Slopes) -> None:
        super().__init__(
            g.evaluator, g.transform, g.all_responses, slopes.differences, slopes.gradient_checks
        )
        self._slopes = slopes

    def measure(self, u: Array) -> Array:
        return self.transform.gradient_to_u(u, self._slopes.by_random(self.transform.to_x(u)))

    def measure_noise(self, u: Array) -> bool:
        return self._slopes.recheck(self.transform.to_x(u))
