"""The limit state linearised at a point, which costs nothing to search."""

import dataclasses
from typing import Any, Literal

from ...arrays import Array
from ...errors import NotConverged
from ...model.transform import Transform
from ...optimizers.line_search import linear_step
from ...optimizers.search import Optimizer, Point, Search

Space = Literal["x", "u"]


class Linearised:
    """g to first order in the physical variables x, or in u, as a function of u."""

    noise = gradient_noise = 0.0

    def __init__(self, transform: Transform, point: Point, space: Space) -> None:
        self._transform = transform
        self._point = point
        self._in_x = space == "x"
        self._slopes = transform.gradient_to_x(point.u, point.gradient) if self._in_x else None
        self._base = self._coordinates(point.u)

    def __call__(self, u: Array) -> Any:
        """At one point, or at each row of a batch."""
        slopes = self._point.gradient if self._slopes is None else self._slopes
        return self._point.value + (self._coordinates(u) - self._base) @ slopes

    def gradient(self, u: Array) -> Array:
        if self._slopes is None:
            return self._point.gradient
        return self._transform.gradient_to_u(u, self._slopes)

    def design_point(self, search: Search, optimizer: Optimizer) -> Array | None:
        """This model's answer to the search, or None if it has none."""
        point = self._point
        start = point.u if point.u.any() else linear_step(search, point)
        side = search.side
        if search.level is not None:
            side = 1.0 if self(0 * start) >= search.level else -1.0
        inner = dataclasses.replace(
            search, function=self, u0=start, side=side, tol=search.tol / 10, max_iter=200
        )
        inner.memory, inner.points, inner.values = {}, {}, {}
        try:
            if not inner.at(start).slope > 0:
                return None
            answer = optimizer(inner)
            inner.tol = search.tol
            return answer if inner.solved(answer) else None
        except NotConverged:
            return None

    def _coordinates(self, u: Array) -> Array:
        return self._transform.to_x(u)[..., self._transform.columns] if self._in_x else u
