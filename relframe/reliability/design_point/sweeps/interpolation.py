"""The path that the design point takes as the level changes, known at the levels solved so far."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....arrays import Array, norm
from ...estimate import Target
from ..search.solution import TangentPlane


@dataclass(frozen=True)
class Prediction:
    """Where the path should pass, with an estimate of the error in that point."""

    u: Array
    alpha: Array
    beta: float
    level: float
    slope: float
    error: float
    inside: bool  # between solved levels, not beyond them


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
