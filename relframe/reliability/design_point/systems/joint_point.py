"""The joint design point of several responses: the nearest point at which they all fail."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ....arrays import Array, generic_direction, norm
from ....errors import NoRegion, NotConverged, no_region
from ....optimizers.search import REACH, Point
from ...estimate import Mpp
from ..search.checked_search import DesignPointSearch
from ..search.solution import TangentPlane


@dataclass(frozen=True)
class JointPoint:
    """A joint design point, each response's tangent plane there, and which of them meet in it."""

    u: Array
    planes: dict[int, TangentPlane]
    active: list[int]


def nearest_within(alpha: Array, beta: Array) -> tuple[Array | None, Array]:
    """The nearest point with alpha . u >= beta, if there is one, and which planes hold it there.

    This is Lawson and Hanson's least-distance programming.
    """
    matrix = np.vstack([alpha.T, beta])
    multipliers = optimize.nnls(matrix, np.append(np.zeros(alpha.shape[1]), 1.0))[0]
    remainder = 1 - beta @ multipliers
    return (multipliers @ alpha / remainder if remainder > 1e-9 else None), multipliers > 0


def joint_design_point(
    searcher: DesignPointSearch, cut: Sequence[int], level: float, side: int, start: Array
) -> JointPoint:
    """Search by SLSQP. With `side` -1 it is the nearest point at which they are all safe."""
    g, members = searcher.g, list(cut)
    first = _points(searcher, members, searcher.origin)
    if not np.isfinite([[point.value, point.slope] for point in first]).all():
        raise NotConverged('A response is invalid at the median point. Use method="subset".')
    scale = np.array([point.slope or abs(point.value - level) or 1.0 for point in first])

    def depth(u: Array) -> Array:
        """About how many standard deviations u lies past each response's surface."""
        return np.nan_to_num(side * (level - g.components(u[None])[0, members]) / scale, nan=-1e3)

    def depth_gradient(u: Array) -> Array:
        searcher.iterates.append(u.copy())
        gradients = -side * g.component_gradients(u)[members] / scale[:, None]
        return np.nan_to_num(gradients).copy(order="C")

    stuck = np.array([point.slope == 0 for point in first]) & (depth(searcher.origin) < 0)
    if stuck.any() and not start.any():
        raise _no_joint_region(side)
    u = optimize.minimize(
        lambda u: u @ u / 2,
        start,
        jac=lambda u: u.copy(),
        method="SLSQP",
        constraints={"type": "ineq", "fun": depth, "jac": depth_gradient},
        options={"ftol": searcher.tol**2 / 10, "maxiter": searcher.max_iter},
    ).x
    last = _points(searcher, members, u)
    if np.isinf([point.value for point in last]).any():
        raise NotConverged('A response is infinite where the search ended. Use method="subset".')
    planes = {
        i: _tangent_plane(searcher, i, level, [origin, here])
        for i, origin, here in zip(members, first, last, strict=True)
    }
    inside = np.array([side * (plane.point.alpha @ u - plane.beta) for plane in planes.values()])
    slack = 10 * searcher.tol + 3 * np.array([plane.beta_noise for plane in planes.values()])
    active = [i for i, meets in zip(members, np.abs(inside) < slack, strict=True) if meets]
    normals = np.array([side * planes[i].point.alpha for i in active])
    misalignment = optimize.nnls(normals.T, u)[1] if active else norm(u)
    if not np.all(inside > -slack):
        raise _no_joint_region(side)
    if misalignment > slack.max() * (1 + norm(u)):
        raise NotConverged(
            "The search for the joint design point stopped short of it. Raise max_iter, or use "
            'method="auto" or "subset".'
        )
    for i in active:
        planes[i].other_normals = [planes[j].point.alpha for j in active if j != i]
    return JointPoint(u, planes, active)


def _no_joint_region(side: int) -> NoRegion:
    return NoRegion(
        f"{no_region(side > 0)} in which all responses {'fail' if side > 0 else 'hold'} together. "
        'If you expect one, use method="subset".'
    )


def _points(searcher: DesignPointSearch, members: list[int], u: Array) -> list[Point]:
    values, gradients = searcher.g.components(u[None])[0], searcher.g.component_gradients(u)
    return [Point(u, values[i], gradients[i], norm(gradients[i])) for i in members]


def _tangent_plane(
    searcher: DesignPointSearch, response: int, level: float, seen: list[Point]
) -> TangentPlane:
    """The plane at the last point seen. Where g is flat there, it is a long way off."""
    here, name = seen[-1], searcher.g.component_names[response]
    slope = max(np.nan_to_num(here.slope), abs(here.value - level) / REACH) or 1.0
    alpha = here.alpha if here.slope > 0 else generic_direction(len(here.u))
    point = Mpp(here.u + (here.value - level) / slope * alpha, alpha, name)
    beta_noise = searcher.g.component(name).noise / slope
    return TangentPlane(point, level, slope, [here.u], here.u, beta_noise, seen=seen)
