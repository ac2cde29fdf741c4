"""Passing on design points and symmetries that only some of a sweep's searches could see."""

from collections.abc import Sequence
from typing import Any

from ....arrays import Array, norm
from ....errors import NotConverged
from ..attempt import Attempt
from ..search.solution import TangentPlane
from .interpolation import polynomial

# How far the unit normal may turn between neighbours on one branch, and how much further for each
# unit of beta. Less spends searches on finding the same point, and more takes two branches for one.
USUAL_TURN, TURN_WITH_BETA = 0.15, 0.1
LEAST_BETA = 0.1  # nearer the origin, a normal tells little
MOST_KNOTS = 4  # a polynomial through more swings beyond them
LONGEST_LEAP = 1.0  # in u: a start further from the last point may lie by another branch

Trail = list[tuple[float, TangentPlane]]  # a branch at some values of the sweep, the latest first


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
