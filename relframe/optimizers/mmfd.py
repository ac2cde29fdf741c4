"""Vanderplaats's modified method of feasible directions."""

import math

from ..arrays import Array, norm
from ..errors import NotConverged
from .hlrf import advance, linear_step
from .search import Point, Search, register_optimizer


@register_optimizer("mmfd")
def mmfd(search: Search) -> Array:
    """Follow the active constraint downhill, returning to it after each trial step.

    With one active constraint, the direction-finding subproblem has a closed form: the steepest
    descent of the objective, projected on the constraint's tangent plane.
    """
    point = search.at(search.u0)
    previous: tuple[Array, Array] | None = None
    while not search.solved(point.u):
        normal = search.constraint_gradient(point.u)
        if not abs(search.constraint(point.u)) < _slack(search, point) * norm(normal):
            point, previous = _reach_constraint(search, point), None
            continue
        descent = -search.objective_gradient(point.u)
        direction = descent - (descent @ normal) / (normal @ normal) * normal
        length = 1.0
        if previous is not None:  # the secant estimate of the best step
            moved, turned = point.u - previous[0], previous[1] - direction
            length = float(moved @ moved) / float(moved @ turned) if moved @ turned > 0 else 2.0
        previous = point.u, direction
        point = _follow(search, point, direction * min(length, 2 / norm(direction)))
    return point.u


def _slack(search: Search, point: Point) -> float:
    return search.tol / 2 + 2 * search.function.noise / point.slope


def _reach_constraint(search: Search, point: Point) -> Point:
    return advance(search, point, linear_step(search, point))


def _follow(search: Search, point: Point, step: Array) -> Point:
    normal = search.constraint_gradient(point.u)
    multiplier = float(search.objective_gradient(point.u) @ normal) / float(normal @ normal)

    def lagrangian(u: Array) -> float:
        return search.objective(u) - multiplier * search.constraint(u)

    allowance = search.tol**2 + 3 * norm(point.u) * search.function.noise / point.slope
    for _ in range(12):
        trial = _restore(search, point.u + step, normal, _slack(search, point) / 2)
        lower = trial is not None and lagrangian(trial) < lagrangian(point.u) + allowance
        if trial is not None and lower and search.at(trial).slope > 0:
            return search.at(trial)
        step = step * 0.4
    raise NotConverged("The search stalled: no feasible direction brings progress")


def _restore(search: Search, u: Array, normal: Array, slack: float) -> Array | None:
    """Back onto the constraint along the old normal, by the secant method."""
    unit, rate = normal / norm(normal), norm(normal)
    value = search.constraint(u)
    for _ in range(8):
        if math.isnan(search.g(u) if search.beta is None else value) or not rate > 0:
            break
        shift = -value / rate
        if abs(shift) <= slack:
            return u
        if abs(shift) > 5:
            break
        u, before = u + shift * unit, value
        value = search.constraint(u)
        rate = (value - before) / shift
    return None
