"""The search for a design point, as an optimizer sees it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..arrays import Array, norm
from ..errors import NotConverged
from ..registry import Registry

OPTIMIZERS = Registry("optimizer")
register_optimizer = OPTIMIZERS.register

Optimizer = Callable[["Search"], Array]

REACH = 100.0  # no search goes further from the origin; pf underflows from 38
TESTS_A_STEP = 20  # of `solved`, which ends an optimizer that goes round points it has already run


class Function(Protocol):
    """A function of one point in u-space. It is NaN where it cannot be evaluated."""

    def __call__(self, u: Array, /) -> Any: ...

    def gradient(self, u: Array, /) -> Array: ...

    @property
    def noise(self) -> float: ...

    @property
    def gradient_noise(self) -> float: ...


@dataclass(frozen=True)
class Point:
    """A point at which both g and its gradient are known."""

    u: Array
    value: float
    gradient: Array
    slope: float  # the length of the gradient

    @property
    def alpha(self) -> Array:
        """The unit normal that points into failure."""
        return -self.gradient / self.slope


@dataclass
class Search:
    """Find the design point of g. An optimizer is a function that takes this and returns u.

    RIA (`level` is set): the nearest point to the origin where g = level.
    PMA (`beta` is set): the least g on the sphere |u| = beta, or the greatest if beta < 0.

    An optimizer may work with `g` and `gradient`, or treat both formulations as one problem:
    minimise `objective` subject to `constraint >= 0`, both scaled to order 1. Repeated calls at a
    point are free. It can stop as soon as `solved(u)`. Whatever it returns is checked.

    Attributes
    ----------
    u0
        The starting point. g is valid there, and its gradient is not zero.
    side
        1 if the origin is safe, -1 if it fails.
    tol
        How near a point must be to a solution, in standard deviations.
    memory
        Free for the optimizer's use, and handed on from level to level in a warm sweep.
    """

    function: Function
    u0: Array
    level: float | None = None
    beta: float | None = None
    side: float = 1.0
    tol: float = 1e-3
    max_iter: int = 100
    memory: dict[str, Any] = field(default_factory=dict)
    points: dict[bytes, Point] = field(default_factory=dict)
    values: dict[bytes, float] = field(default_factory=dict)
    n_tests: int = field(default=0, init=False)

    def g(self, u: Array) -> float:
        """The limit state; NaN at an invalid point."""
        u = np.asarray(u, dtype=float)
        key = u.tobytes()
        if key not in self.values:
            value = self.function(u) if norm(u) <= REACH + 1 else math.nan
            self.values[key] = value if math.isfinite(value) else math.nan
        return self.values[key]

    def gradient(self, u: Array) -> Array:
        """dg/du. Each new point that this is asked for is recorded as an iterate."""
        return self.at(u).gradient.copy()

    def at(self, u: Array) -> Point:
        """The value and the gradient at u."""
        u = np.array(u, dtype=float)
        key = u.tobytes()
        if key not in self.points:
            if len(self.points) > self.max_iter:
                raise self._out_of_steps()
            value = self.g(u)
            gradient = self.function.gradient(u) if value == value else np.full(len(u), np.nan)
            self.points[key] = Point(u, value, gradient, norm(gradient))
        return self.points[key]

    def _out_of_steps(self) -> NotConverged:
        return NotConverged(f"The search did not converge in max_iter={self.max_iter} steps")

    def solved(self, u: Array) -> bool:
        """Whether u is on the constraint, and in line with the gradient, to within `tol`."""
        self.n_tests += 1
        if self.n_tests > TESTS_A_STEP * (self.max_iter + 1):
            raise self._out_of_steps()
        point = self.at(u)
        if not point.slope > 0:
            return False
        u, alpha = point.u, point.alpha
        along, radius = float(u @ alpha), norm(u)
        if self.level is None:
            off = abs(radius - abs(self.radius)) + (along * self.side < 0) * radius
        else:
            off = abs(point.value - self.level) / point.slope
        return off <= self.tol + 3 * self.function.noise / point.slope and norm(
            u - along * alpha
        ) <= self.tol + 3 * radius * min(self.function.gradient_noise / point.slope, 0.05)

    @property
    def radius(self) -> float:
        """PMA's signed beta."""
        assert self.beta is not None
        return self.beta

    # Both formulations as: minimise objective(u) subject to constraint(u) >= 0

    def objective(self, u: Array) -> float:
        return float(u @ u) / 2 if self.beta is None else self.weight * self._excess(u)

    def objective_gradient(self, u: Array) -> Array:
        return np.array(u) if self.beta is None else self.weight * self._excess_gradient(u)

    def constraint(self, u: Array) -> float:
        return -self._excess(u) if self.beta is None else (self.beta**2 - float(u @ u)) / 2

    def constraint_gradient(self, u: Array) -> Array:
        return -self._excess_gradient(u) if self.beta is None else -np.array(u)

    @property
    def weight(self) -> float:
        """Scales g so that the Lagrangian's Hessian is near the identity."""
        return 1.0 if self.beta is None else abs(self.beta)

    def _excess(self, u: Array) -> float:
        """About how many standard deviations u lies on the origin's side; large if invalid."""
        start = self.at(self.u0)
        value = self.g(u) - (start.value if self.level is None else self.level)
        return self.side * value / start.slope if value == value else 1e3

    def _excess_gradient(self, u: Array) -> Array:
        gradient = self.at(u).gradient
        if not np.isfinite(gradient).all():
            raise NotConverged("The optimizer moved to a point where the model is invalid")
        return self.side * gradient / self.at(self.u0).slope
