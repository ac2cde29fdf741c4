"""Whether a search has converged on a design point, and what to say if it has not."""

import math

import numpy as np

from ..arrays import Array, norm
from ..errors import NoRegion, NotConverged, no_region
from ..estimate import Mpp
from ..optimizers.search import REACH, Point, Search
from .tangent_plane import TangentPlane

FLAT = 10 * REACH  # a tangent plane that meets the level further out than this points nowhere
MOST_NOISE = 0.1  # noise in g, in standard deviations of u, beyond which no search is believed


class NoGradient(NotConverged):
    """g has no slope at the start, nor at any point around it."""


def solution_or_restart(
    search: Search, answer: Array, at_origin: float, response: str | None
) -> TangentPlane | Array:
    """The checked solution or, if the answer is not it, a point to start again from."""
    if not np.isfinite(answer).all():
        raise NotConverged("The optimizer returned NaN")
    near = (p for p in reversed(search.points.values()) if norm(p.u - answer) < 2 * search.tol)
    point = next((p for p in near if search.solved(p.u)), None) or search.at(answer)
    if not search.solved(point.u):
        if not point.slope > 0 or norm(point.u - search.u0) < search.tol:
            raise NotConverged("The optimizer stopped at a point that is no design point")
        return point.u
    solution = _polished(search, point, answer, response)
    if solution.beta_noise > MOST_NOISE:
        raise NotConverged(
            f"g is too rough: it jumps by {solution.beta_noise:.2g} standard deviations"
        )
    if solution.beta * search.side < -search.tol and math.isfinite(at_origin):
        return point.u / 2  # the far side of a failure region
    nearer = _nearer_failure(search, solution, at_origin)
    return solution if nearer is None else nearer


def _polished(search: Search, point: Point, answer: Array, response: str | None) -> TangentPlane:
    """Correct by the tangent plane, which leaves an error of the order of tol squared."""
    alpha = point.alpha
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
    seen = list(search.points.values())
    return TangentPlane(
        point=Mpp(beta * alpha, alpha, response),
        level=level,
        slope=point.slope,
        iterates=[p.u for p in seen],
        evaluated=point.u,
        beta_noise=search.function.noise / point.slope,
        seen=seen,
    )


def _nearer_failure(search: Search, solution: TangentPlane, at_origin: float) -> Array | None:
    """A point that was seen to be past the level, although it is nearer than the solution."""
    margin = 10 * (search.tol + solution.beta_noise)
    seen = [(np.frombuffer(key), value) for key, value in search.values.items()]
    for u, value in [*seen, (0 * search.u0, at_origin)]:
        beyond = search.side * (solution.level - value) > margin * solution.slope
        if beyond and norm(u) < abs(solution.beta) - margin:
            if search.level is None and not u.any():
                raise NotConverged("g does not keep falling out to this beta, as PMA assumes")
            return u.copy()
    return None


def last_usable(search: Search) -> Point | None:
    return next((point for point in reversed(search.points.values()) if point.slope > 0), None)


def has_crossed(search: Search) -> bool:
    """Whether the search has been at the level, so that a limit-state surface exists."""
    if search.level is None:
        return True
    last = last_usable(search)
    close = last is not None and abs(last.value - search.level) < 0.05 * last.slope
    return close or any(search.side * (v - search.level) <= 0 for v in search.values.values())


def explained(search: Search, reason: NotConverged, crossed: bool) -> NotConverged:
    """The failure, with advice that suits what the search saw."""
    seen = [value for value in search.values.values() if not math.isnan(value)]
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
