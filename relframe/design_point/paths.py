"""The paths that design points take through a sweep: interpolated, and followed as branches."""

import bisect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array, norm
from ..errors import NotConverged
from ..estimate import Target
from .attempt import Attempt, Prediction
from .tangent_plane import TangentPlane

# How far the unit normal may turn between neighbours on one branch, and how much further for each
# unit of beta. Less spends searches on finding the same point, and more takes two branches for one.
USUAL_TURN, TURN_WITH_BETA = 0.15, 0.1
LEAST_BETA = 0.1  # nearer the origin, a normal tells little
MOST_KNOTS = 4  # a polynomial through more swings beyond them
LONGEST_LEAP = 1.0  # in u: a start further from the last point may lie by another branch

Trail = list[tuple[float, TangentPlane]]  # a branch at some values of the sweep, the latest first


class Path:
    """Interpolates the normal alpha as a function of beta, and the level with its known slope.

    The design point is beta * alpha. Both factors are smooth through beta = 0, where scaling the
    last point by a ratio of betas would divide by zero.
    """

    def __init__(self) -> None:
        self._nodes: list[TangentPlane] = []  # by rising beta, and so by falling level

    def __bool__(self) -> bool:
        return bool(self._nodes)

    def add(self, solution: TangentPlane) -> None:
        # Nodes that nearly coincide would make a polynomial through them wild
        if all(abs(node.beta - solution.beta) > 0.04 for node in self._nodes):
            bisect.insort(self._nodes, solution, key=lambda node: node.beta)

    def rough_beta(self, target: Target) -> float:
        """Beta by the tangent at the nearest solved level."""
        if target.level is None:
            return target.value
        node = min(self._nodes, key=lambda node: abs(node.level - target.value))
        return node.beta + (node.level - target.level) / node.slope

    def predict(self, target: Target) -> Prediction:
        beta = self.rough_beta(target)
        nodes = sorted(self._nodes, key=lambda node: abs(node.beta - beta))
        inside = self._nodes[0].beta <= beta <= self._nodes[-1].beta
        gap = abs(beta - nodes[0].beta)
        if not inside:
            spacing = abs(nodes[0].beta - nodes[1].beta) if len(nodes) > 1 else 0.0
            if gap > 4 * spacing + 0.5 or len(nodes) == 1:
                return self._tangent(nodes[0], beta)
        curve = _Hermite(nodes[: 4 if inside else 2])
        level, slope = curve(beta)
        for _ in range(0 if target.level is None else 3):
            if not slope > 0:
                break
            beta += (level - target.value) / slope
            level, slope = curve(beta)
        near = nodes[: 6 if inside else 4]
        alpha, last_term = polynomial([n.beta for n in near], [n.point.alpha for n in near], beta)
        wild = norm(alpha - nodes[0].point.alpha) > 0.5 or abs(beta - nodes[0].beta) > 2 * gap + 0.1
        if wild or not slope > 0:
            return self._tangent(nodes[0], self.rough_beta(target))
        alpha, error = alpha / norm(alpha), abs(beta) * norm(last_term)
        return Prediction(beta * alpha, alpha, beta, level, slope, error, inside)

    def _tangent(self, node: TangentPlane, beta: float) -> Prediction:
        beta = min(max(beta, node.beta - 4), node.beta + 4)
        alpha, level = node.point.alpha, node.level - node.slope * (beta - node.beta)
        return Prediction(beta * alpha, alpha, beta, level, node.slope, np.inf, inside=False)


def polynomial(knots: Sequence[float], rows: Sequence[Array], at: float) -> tuple[Array, Array]:
    """The polynomial through a row at each knot, and how much the last knot changes it."""
    scales = [math.prod(a - b for b in knots if b != a) for a in knots]
    spans = [math.prod(at - b for b in knots if b != a) for a in knots]
    value, last = (np.array([spans, [spans[-1]] * len(knots)]) / scales) @ np.array(rows)
    return value, last


class _Hermite:
    """The level and the slope at a beta, from nodes at which d(level)/d(beta) = -slope."""

    def __init__(self, nodes: list[TangentPlane]) -> None:
        at = [node.beta for node in nodes for _ in range(2)]
        table = [node.level for node in nodes for _ in range(2)]
        self._terms = [(table[0], at[0])]  # of Newton's form, the highest first
        for order in range(1, len(at)):
            table = [
                -nodes[i // 2].slope
                if order == 1 and i % 2 == 0
                else (table[i + 1] - table[i]) / (at[i + order] - at[i])
                for i in range(len(table) - 1)
            ]
            self._terms.insert(0, (table[0], at[order]))

    def __call__(self, beta: float) -> tuple[float, float]:
        value = derivative = 0.0
        for coefficient, knot in self._terms:
            derivative = derivative * (beta - knot) + value
            value = value * (beta - knot) + coefficient
        return value, -derivative


def follow_branches(attempts: Sequence[Attempt], values: Sequence[float]) -> None:
    """Follow each design point from value to value, both ways, until it merges with another.

    A sweep along one branch costs nothing here. The last attempt's point is followed first.
    """
    solved = [(at, each) for at, each in zip(values, attempts, strict=True) if each.solution]
    pending = [(k, point) for k, (_, attempt) in enumerate(solved) for point in attempt.known]
    for k, point in reversed(pending):
        at, attempt = solved[k]
        if any(point is known for known in attempt.known):  # or else it has proved a saddle
            _follow([(at, point)], solved[:k][::-1])
            _follow([(at, point)], solved[k + 1 :])
    _share_mirrors(attempts)


def _follow(trail: Trail, ahead: Sequence[tuple[float, Attempt]]) -> None:
    """Carry a branch on through the attempts, for as long as it is new to them."""
    memory: dict[str, Any] = {}
    for at, attempt in ahead:
        lead, point = attempt.solution, trail[0][1]
        if lead is None or lead.beta * point.beta <= 0 or abs(lead.beta) < LEAST_BETA:
            return
        if not all(turns(point, known) for known in attempt.known):
            return
        try:
            found = attempt.search_further(_start(trail, at, attempt), memory)
        except NotConverged as failure:  # the budget is spent, and a nearer point may be unknown
            attempt.solution, attempt.failure = None, failure
            return
        if found is None:
            return
        found.borrow_evidence(point)
        trail = [(at, found), *(knot for knot in trail if knot[0] != at)][:MOST_KNOTS]
        if "curvature" in memory:
            memory["curvature"].carry_over()


def _start(trail: Trail, at: float, attempt: Attempt) -> Array:
    """The branch extrapolated, unless that leaps."""
    last = trail[0][1].point.u
    u = polynomial([value for value, _ in trail], [s.point.u for _, s in trail], at)[0]
    u = u if norm(u - last) < LONGEST_LEAP else last
    return u if attempt.target.beta is None else u * (abs(attempt.target.beta) / norm(u))


def turns(one: TangentPlane, other: TangentPlane) -> bool:
    """Whether the normal changes more between two neighbours than it would along one branch."""
    usual = USUAL_TURN + (0 if one.mirrors else TURN_WITH_BETA * abs(one.beta - other.beta))
    return norm(one.point.alpha - other.point.alpha) > usual


def _share_mirrors(attempts: Sequence[Attempt]) -> None:
    """Give each solution that has no mirrors those of the nearest in the sweep that has.

    A search shows a symmetry only if it starts on it, which a warm one does not. A mirror is
    tested on the model before it counts, so a wrong one costs no more than runs.
    """
    solved = [attempt.solution for attempt in attempts if attempt.solution]
    having = [k for k, solution in enumerate(solved) if solution.mirrors and solution.beta]
    for k, solution in enumerate(solved):
        if having and not solution.mirrors:
            source = solved[min(having, key=lambda j: abs(j - k))]
            solution.mirrors = [u * (solution.beta / source.beta) for u in source.mirrors]
