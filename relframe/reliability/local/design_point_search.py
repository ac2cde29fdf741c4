"""One design-point search: start it well, run the optimizer, and check what comes back."""

import math
from typing import Any

import numpy as np

from ...arrays import Array, norm
from ...errors import BudgetExhausted, InputError, NoRegion, NotConverged, no_region
from ...evaluation.limit_state import LimitState
from ...optimizers.search import Optimizer, Point, Search
from ..estimate import Located, Target
from .saddle import look_across
from .solution import Solution
from .starting_point import NoGradient, make_startable

MOST_BLUR = 0.1  # noise in g, in standard deviations of u, beyond which no search is believed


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
    ) -> Solution:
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

    def improve(self, target: Target, solution: Solution) -> Solution:
        """A nearer design point if this one proves to be a saddle, or else the same one."""
        aside, solution.probed = look_across(self.g, solution)
        if aside is None:
            return solution
        better = self._converge(target, solution.point.u + aside, {})
        if not self._beats(better, solution):
            return solution
        unit = aside / norm(aside)
        better.mirrors.append(better.point.u - 2 * (better.point.u @ unit) * unit)
        return better

    def rival(self, target: Target, solution: Solution, start: Array) -> Solution:
        """The design point found from another start if it is nearer, or else the same one."""
        try:
            other = self._converge(target, start, {})
        except BudgetExhausted:
            raise
        except NotConverged:
            return solution
        return other if self._beats(other, solution) else solution

    def _beats(self, one: Solution, other: Solution) -> bool:
        gain = abs(other.beta) - abs(one.beta)
        gain += math.copysign(1, one.beta) * (other.level - one.level) / one.slope
        return gain > 10 * self.tol**2 + one.blur

    def _median(self) -> Solution:
        gradient = self.g.gradient(self.origin)
        if not math.isfinite(self.at_origin()):
            raise NotConverged("The model is invalid at the median point.")
        if not norm(gradient) > 0:
            raise NotConverged('g has no gradient at the median point. Use method="mcs".')
        self.iterates.append(self.origin)
        self._gradient_at_origin = [Point(self.origin, self.at_origin(), gradient, norm(gradient))]
        point = Located(self.origin, -gradient / norm(gradient), self.g.response)
        return Solution(point, self.at_origin(), norm(gradient), self.iterates, self.origin)

    def _converge(
        self, target: Target, start: Array, memory: dict[str, Any], tol: float | None = None
    ) -> Solution:
        """Run the optimizer, and run it again where something suggests a better start."""
        noise_checked, from_origin, crossed = False, not start.any(), False
        reason = NotConverged("The optimizer kept stopping short of a design point")
        for _ in range(4):
            search = self._search(target, start, memory, tol or self.tol)
            try:
                was_flat = make_startable(search)
                answer = self._run(search)
                nearer = self._contradiction(search, answer)
                if isinstance(nearer, Solution):
                    if was_flat or (not start.any() and nearer.is_flat_at_origin):
                        nearer.mirrors.append(-nearer.point.u)
                    return nearer
                start, memory, crossed = nearer, {}, crossed or self._crossed(search)
                continue
            except BudgetExhausted:
                raise
            except NotConverged as failure:
                reason, crossed = failure, crossed or self._crossed(search)
            finally:
                self.iterates += [point.u for point in search.points.values()]
            last = _last_usable(search)
            if last is not None and not noise_checked and crossed:
                noise_checked = True
                if self.g.jacobians.recheck(last.u):
                    start, memory = last.u, {}
                    continue
            if from_origin or not math.isfinite(self.at_origin()):
                break
            start, memory, from_origin = self.origin, {}, True
        raise self._failure(search, reason, crossed)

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

    def _contradiction(self, search: Search, answer: Array) -> Solution | Array:
        """The checked solution or, if the answer is not it, a point to start again from."""
        if not np.isfinite(answer).all():
            raise NotConverged("The optimizer returned NaN")
        near = (p for p in reversed(search.points.values()) if norm(p.u - answer) < 2 * search.tol)
        point = next((p for p in near if search.solved(p.u)), None) or search.at(answer)
        if not search.solved(point.u):
            if not point.slope > 0 or norm(point.u - search.u0) < self.tol:
                raise NotConverged("The optimizer stopped at a point that is no design point")
            return point.u
        solution = self._polish(search, point, answer)
        if solution.blur > MOST_BLUR:
            raise NotConverged(
                f"g is too rough: it jumps by {solution.blur:.2g} standard deviations"
            )
        if solution.beta * search.side < -self.tol and math.isfinite(self.at_origin()):
            return point.u / 2  # the far side of a failure region
        # No point that has been seen may fail while lying nearer than the design point
        margin = 10 * (self.tol + solution.blur)
        for key, value in [*search.values.items(), (self.origin.tobytes(), self.at_origin())]:
            u = np.frombuffer(key)
            beyond = search.side * (solution.level - value) > margin * point.slope
            if beyond and norm(u) < abs(solution.beta) - margin:
                if search.level is None and not u.any():
                    raise NotConverged("g does not keep falling out to this beta, as PMA assumes")
                return u.copy()
        return solution

    def _polish(self, search: Search, point: Point, answer: Array) -> Solution:
        """Correct by the tangent plane, which leaves an error of the order of tol squared."""
        alpha = -point.gradient / point.slope
        along = float(point.u @ alpha)
        if abs(along) > 0.1:
            across = point.u - along * alpha
            # An optimizer's last step, which no run has followed, gains half of what it promises
            gain = -float(across @ (answer - point.u)) / (2 * norm(point.u))
            along = math.copysign(norm(point.u) - gain, along)
            # u points along the normal more exactly than a gradient by differences does
            alpha = answer / math.copysign(norm(answer), along)
        if search.level is None:
            beta, level = search.radius, point.value - point.slope * (search.radius - along)
        else:
            beta, level = along + (point.value - search.level) / point.slope, search.level
        located = Located(beta * alpha, alpha, self.g.response)
        iterates = [p.u for p in search.points.values()]
        seen = [*self._gradient_at_origin, *search.points.values()]
        blur = self.g.noise / point.slope
        return Solution(located, level, point.slope, iterates, point.u, blur, seen=seen)

    def _crossed(self, search: Search) -> bool:
        """Whether the search has been at the level, so that a limit-state surface exists."""
        if search.level is None:
            return True
        last = _last_usable(search)
        close = last is not None and abs(last.value - search.level) < 0.05 * last.slope
        return close or any(search.side * (v - search.level) <= 0 for v in search.values.values())

    def _failure(self, search: Search, reason: NotConverged, crossed: bool) -> NotConverged:
        seen = [value for value in search.values.values() if value == value]
        if isinstance(reason, NoGradient) or (len(set(seen)) <= 2 and len(seen) > 10):
            advice = 'If it only says pass or fail, return a margin instead, or use method="mcs".'
        elif crossed or not seen:
            advice = (
                "The limit state may have a kink or a jump there: try another u0 or optimizer, or "
                'method="auto" or "subset", which need no gradient.'
            )
        else:
            advice = 'If you expect one, give a u0 near it or use method="subset".'
        if crossed or not seen:
            return NotConverged(f"{reason}. {advice}")
        nearest = min(seen) if search.side > 0 else max(seen)
        return NoRegion(
            f"{no_region(search.side > 0)}: g came no nearer to the level than {nearest:.6g}. "
            f"{reason}. {advice}"
        )


def _last_usable(search: Search) -> Point | None:
    return next((point for point in reversed(search.points.values()) if point.slope > 0), None)
