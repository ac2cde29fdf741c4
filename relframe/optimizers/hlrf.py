"""The Hasofer-Lind-Rackwitz-Fiessler step, and the line search that other optimizers share."""

import math

import numpy as np

from ..arrays import Array, norm
from ..errors import NotConverged
from .search import REACH, Point, Search, register_optimizer

FIRST_STRIDE = 5.0  # a model is seldom valid much further out, unless the search shows the need


@register_optimizer("hlrf")
def hlrf(search: Search) -> Array:
    """Step to the design point of the tangent plane, as far as a line search allows."""
    point, relaxed = search.at(search.u0), Relaxation()
    while not search.solved(point.u):
        point = advance(search, point, relaxed(point, linear_step(search, point)))
    return point.u


def linear_step(search: Search, point: Point) -> Array:
    """The step to the design point of the tangent plane: the Hasofer-Lind, or AMV, step."""
    alpha = point.alpha
    if search.level is None:
        return search.radius * alpha - point.u
    return (point.u @ alpha + (point.value - search.level) / point.slope) * alpha - point.u


def advance(search: Search, point: Point, step: Array, tries: int = 12) -> Point:
    """Go as far along `step` as brings progress and keeps the model valid."""
    found = (_descend_on_sphere if search.level is None else _approach)(search, point, step, tries)
    if found is None:
        raise NotConverged("The search stalled: no step brings progress")
    if norm(found.u) > REACH:
        raise NotConverged(f"The search went past {REACH:g} standard deviations")
    return found


def _usable(search: Search, u: Array) -> Point | None:
    point = search.at(u)
    return point if point.slope > 0 else None


def _approach(search: Search, point: Point, step: Array, tries: int) -> Point | None:
    """RIA: backtrack on the merit function |u|^2 / 2 + penalty |g - level|."""
    assert search.level is not None
    u, level, length = point.u, search.level, norm(step)
    gap = point.value - level
    penalty = 2 * max(norm(u), norm(u + step), 1e-3) / point.slope

    def merit(v: Array) -> float:
        return float(v @ v) / 2 + penalty * abs(search.g(v) - level)

    allowance = 3 * penalty * search.function.noise + search.tol**2
    start, rate = merit(u), min(float(u @ step) - penalty * abs(gap), 0.0)
    t = min(1.0, max(FIRST_STRIDE, norm(u)) / max(length, 1e-300))
    if t < 1e-9:
        raise NotConverged("The limit state levels off")
    for attempt in range(tries):
        trial = u + t * step
        if abs(gap) / point.slope > 0.7 * length > 0.2:
            trial = _towards_root(search, point, step, t)
        enough = start + 0.05 * t * rate + allowance
        if attempt == 0 and merit(trial) > enough:
            # A good step along a curved surface leaves the surface: judge it once put back
            back = (level - search.g(trial)) / point.slope * -point.alpha
            trial = trial + back if norm(back) < 0.5 * t * length else trial
        if merit(trial) <= enough and (found := _usable(search, trial)):
            return found
        t *= 0.5
    return None


def _towards_root(search: Search, point: Point, step: Array, t: float) -> Array:
    """Bring a long step near the level by values alone, which cost less than gradients."""
    assert search.level is not None
    level = search.level

    def excess(t: float) -> float:
        """In standard deviations, so that its square is in range whatever the units of g."""
        return (search.g(point.u + t * step) - level) / point.slope

    gap, rate, miss = (point.value - level) / point.slope, -float(point.alpha @ step), excess(t)
    for _ in range(3):
        if not abs(miss) > 0.05 * min(1.0, abs(miss / gap) ** 0.5 * 3):
            break
        bend = (miss - gap - rate * t) / t**2  # g - level = gap + rate t + bend t^2
        square = rate**2 - 4 * bend * gap
        root = 2 * abs(gap) / (abs(rate) + math.sqrt(square)) if square > 0 else 2 * t
        root = min(max(root, 0.1 * t), 2 * t)
        if root * norm(step) > max(FIRST_STRIDE, norm(point.u)) or abs(root - t) < 0.01 * t:
            break
        closer = excess(root)
        if not abs(closer) < abs(miss):
            break
        t, miss = root, closer
    return point.u + t * step


def _descend_on_sphere(search: Search, point: Point, step: Array, tries: int) -> Point | None:
    """PMA: backtrack along the great circle."""
    radius, u = abs(search.radius), point.u
    on_sphere = abs(norm(u) - radius) <= search.tol
    rate = min(search.side * float(point.gradient @ step), 0.0)
    allowance = 3 * search.function.noise + search.tol**2 * point.slope
    t = 1.0
    for _ in range(tries):
        trial = u + t * step
        if on_sphere and norm(trial) > 1e-9:
            trial = trial * (radius / norm(trial))
        change = search.side * (search.g(trial) - point.value)
        better = change <= 0.05 * t * rate + allowance if on_sphere else np.isfinite(change)
        if better and (found := _usable(search, trial)):
            return found
        t *= 0.45
    return None


class Relaxation:
    """Rescales the sideways part of fixed-point steps by the secant rule.

    Such steps overshoot on a convex surface, and a line search alone lets them zigzag.
    """

    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None

    def __call__(self, point: Point, step: Array) -> Array:
        normal = point.gradient / point.slope
        sideways = step - (step @ normal) * normal
        last, self._last = self._last, (point.u, sideways)
        if last is None:
            return step
        moved = point.u - last[0]
        across = moved - (moved @ normal) * normal
        turned = float(across @ (last[1] - sideways))
        if not turned > 0 or norm(across) < 0.5 * norm(moved):
            return step
        return step + (min(max(float(across @ across) / turned, 0.02), 3.0) - 1) * sideways
