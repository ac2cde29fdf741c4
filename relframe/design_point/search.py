"""One design-point search: start it well, run the optimizer, and restart it if need be."""

import math
from typing import Any

import numpy as np

from ..arrays import Array, generic_direction, norm
from ..errors import BudgetExhausted, InputError, NotConverged
from ..estimate import Mpp, Target
from ..evaluation.limit_state import LimitState
from ..optimizers.search import Optimizer, Point, Search
from .convergence import FLAT, NoGradient, explained, has_crossed, last_usable, solution_or_restart
from .saddle import probe_for_saddle
from .tangent_plane import TangentPlane


class DesignPointSearch:
    """Searches for design points of one limit state, with one optimizer."""

    def __init__(
        self, g: LimitState, optimizer: Optimizer, tol: float = 1e-3, max_iter: int = 100
    ) -> None:
        self.g = g.tolerant()
        self.optimizer = optimizer
        self.tol = tol
        self.max_iter = max_iter
        self.origin = np.zeros(g.dim)
        self.iterates: list[Array] = []  # of the latest search, whether it converged or not
        self._at_origin: float | None = None
        self._gradient_at_origin: list[Point] = []  # once it has been taken

    def at_origin(self) -> float:
        """g at the median point, which settles the sign of beta."""
        if self._at_origin is None:
            self._at_origin = self.g(self.origin)
        return self._at_origin

    def solve(
        self,
        target: Target,
        start: Array | None = None,
        memory: dict[str, Any] | None = None,
        check_saddle: bool = True,
        tol: float | None = None,
    ) -> TangentPlane:
        """The design point for a target, or `NotConverged` with the reason.

        `tol` takes the place of the usual one, for this search alone.
        """
        self.iterates = []
        start = self.origin if start is None else start
        self.g(start)  # a point that works lets the origin fail without an error
        if (target.level is None and abs(target.value) < 1e-9) or target.level == self.at_origin():
            return self._median()
        memory = {} if memory is None else memory
        solution = self._converge(target, start, memory, tol)
        for _ in range(3 if check_saddle else 0):
            better = self.improve(target, solution)
            if better is solution:
                break
            solution = better
        solution.iterates = self.iterates
        return solution

    def try_solve(
        self,
        target: Target,
        start: Array,
        check_saddle: bool = True,
        memory: dict[str, Any] | None = None,
    ) -> TangentPlane | None:
        """The design point, or None if the search fails. An exhausted budget still raises."""
        try:
            return self.solve(target, start, memory, check_saddle)
        except BudgetExhausted:
            raise
        except NotConverged:
            return None

    def improve(self, target: Target, solution: TangentPlane) -> TangentPlane:
        """A nearer design point if this one proves to be a saddle, or else the same one."""
        aside, solution.probed = probe_for_saddle(self.g, solution)
        if aside is None:
            return solution
        better = self._converge(target, solution.point.u + aside, {})
        if not self.beats(better, solution):
            return solution
        unit = aside / norm(aside)
        better.mirrors.append(better.point.u - 2 * (better.point.u @ unit) * unit)
        return better

    def beats(self, one: TangentPlane, other: TangentPlane) -> bool:
        """Whether one is the nearer, or for a given beta the worse, by more than their errors."""
        gain = abs(other.beta) - abs(one.beta)
        gain += math.copysign(1, one.beta) * (other.level - one.level) / one.slope
        return gain > 10 * self.tol**2 + one.beta_noise

    def _median(self) -> TangentPlane:
        gradient = self.g.gradient(self.origin)
        if not math.isfinite(self.at_origin()):
            raise NotConverged("The model is invalid at the median point.")
        if not norm(gradient) > 0:
            raise NotConverged('g has no gradient at the median point. Use method="mcs".')
        self.iterates.append(self.origin)
        self._gradient_at_origin = [Point(self.origin, self.at_origin(), gradient, norm(gradient))]
        point = Mpp(self.origin, -gradient / norm(gradient), self.g.response)
        return TangentPlane(point, self.at_origin(), norm(gradient), self.iterates, self.origin)

    def _converge(
        self, target: Target, start: Array, memory: dict[str, Any], tol: float | None = None
    ) -> TangentPlane:
        """Run the optimizer, and run it again where something suggests a better start."""
        noise_checked, from_origin, crossed = False, not start.any(), False
        reason = NotConverged("The optimizer kept stopping short of a design point")
        for _ in range(4):
            search = self._search(target, start, memory, tol or self.tol)
            try:
                was_flat = find_usable_start(search)
                answer = self._run(search)
                found = solution_or_restart(search, answer, self.at_origin(), self.g.response)
                if isinstance(found, TangentPlane):
                    found.seen = [*self._gradient_at_origin, *found.seen]
                    found.mirrors += [-found.point.u] if was_flat else found.reflected()
                    return found
                start, memory, crossed = found, {}, crossed or has_crossed(search)
                continue
            except BudgetExhausted:
                raise
            except NotConverged as failure:
                reason, crossed = failure, crossed or has_crossed(search)
            finally:
                self.iterates += [point.u for point in search.points.values()]
            last = last_usable(search)
            if last is not None and not noise_checked and crossed:
                noise_checked = True
                if self.g.jacobians.recheck(last.u):
                    start, memory = last.u, {}
                    continue
            if from_origin or not math.isfinite(self.at_origin()):
                break
            start, memory, from_origin = self.origin, {}, True
        raise explained(search, reason, crossed)

    def _search(self, target: Target, start: Array, memory: dict[str, Any], tol: float) -> Search:
        excess = target.value if target.level is None else self.at_origin() - target.level
        side = -1.0 if excess < 0 else 1.0
        return Search(self.g, start, target.level, target.beta, side, tol, self.max_iter, memory)

    def _run(self, search: Search) -> Array:
        returned = self.optimizer(search)
        try:
            return np.array(returned, dtype=float).reshape(self.g.dim)
        except (TypeError, ValueError):
            raise InputError(
                f"An optimizer must return u, {self.g.dim} numbers, not {str(returned)[:60]!r}."
            ) from None


def find_usable_start(search: Search) -> bool:
    """Move `search.u0` if need be. True if g was flat there."""
    for _ in range(6):
        if math.isfinite(search.g(search.u0)) or not search.u0.any():
            break
        search.u0 = search.u0 * 0.6
    start = search.at(search.u0)
    if not math.isfinite(start.value):
        raise NotConverged("The model is invalid at the starting point; give another as u0")
    gap = 0.0 if search.level is None else start.value - search.level
    flat = not start.slope * FLAT > abs(gap)
    if flat:
        search.u0 = _leave_flat(search, start, math.copysign(1, gap or search.side))
    elif search.beta is not None and not search.u0.any():
        # The sphere's constraint has no gradient at its centre
        search.u0 = -search.beta * start.gradient / start.slope
        return find_usable_start(search)
    return flat


def _leave_flat(search: Search, start: Point, downhill: float) -> Array:
    dim = len(start.u)
    first = generic_direction(dim)
    second = first * (-1) ** np.arange(dim)
    directions = np.array([first, -first, second, -second, np.abs(first), -np.abs(first)])
    axes = np.eye(min(dim, 10), dim)
    axes = np.vstack([axes, -axes])
    for offsets in (directions, axes, 3 * directions, 6 * directions, 6 * axes):
        probes = start.u + offsets
        search.function(probes)  # as one batch
        gains = np.array([downhill * (start.value - search.g(probe)) for probe in probes])
        for k in np.argsort(-gains)[:2]:
            if gains[k] > 0 and search.at(probes[k]).slope > 0:
                return probes[k]
    if any(value == start.value for value in list(search.values.values())[-len(probes) :]):
        raise NoGradient("g is flat around the starting point")
    raise NotConverged("g comes no nearer to the level in any direction from the starting point")
