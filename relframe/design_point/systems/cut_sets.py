"""Tangent planes for responses that must fail together, from their joint design points."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ...arrays import Array, generic_direction, norm
from ...errors import BudgetExhausted, NoRegion, NotConverged, no_region
from ...estimate import Mpp, Target
from ...evaluation.limit_state import LimitState
from ...model.system import MOST_CUT_SETS, CutSets, KOutOfN, System, listed_cut_sets, on_side
from ...optimizers.quasi_newton import quasi_newton
from ...optimizers.search import REACH, Point
from ..linearised import nearest_where, nearest_within
from ..search import DesignPointSearch
from ..tangent_plane import TangentPlane
from .series_search import NEGLIGIBLE, OwnSearch, SeriesSearch
from .shared_planes import SharedPlanes

Cut = tuple[int, ...]
NEVER = 40.0  # a distance at which a plane has no probability
MOST_POINTS_LISTED = 100


@dataclass(frozen=True)
class JointPoint:
    """A joint design point, each response's tangent plane there, and which of them meet in it."""

    u: Array
    planes: dict[int, TangentPlane]
    active: list[int]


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
    u = nearest_where(depth, depth_gradient, start, searcher.tol**2 / 10, searcher.max_iter).x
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


@dataclass(frozen=True)
class CutSetPlanes:
    """Rows of alpha and beta for all the responses, and the `solutions` that were searched for.

    `structure` is that of failure, without any cut sets that were `unreached`.
    """

    alpha: Array
    beta: Array
    solutions: dict[int, TangentPlane]
    structure: System
    design_points: list[Mpp]
    unreached: list[Cut]


class CutSetSearch:
    """Linearises each response at the joint design point of the likeliest cut set that it bounds.

    One that bounds none is linearised at its nearest point to its likeliest cut set's. As that
    tends to the origin, it tends to the response's own design point, which is where the other side
    of the level takes it. So pf is continuous as the level passes the median's value.

    Parameters
    ----------
    side
        -1 to work on the safe side, whose cut sets are those of the dual system.
    starts
        Where to start the search for each cut set. This adds what it finds.
    """

    def __init__(
        self, searcher: DesignPointSearch, level: float, side: int, starts: dict[Cut, Array]
    ) -> None:
        self._searcher, self._g, self._level, self._side = searcher, searcher.g, level, side
        self._starts = starts
        self._structure = on_side(self._g.structure, side)
        self._cut_sets = listed_cut_sets(self._structure)
        first = SharedPlanes(self._g, range(self._structure.size), level, side)
        self._normal, self._distance = first.normal, first.distance.clip(-NEVER, NEVER)
        self._has_no_gradient = np.isinf(first.distance)
        self._normal[self._has_no_gradient, 0] = 1.0
        self._distance[self._has_no_gradient & first.is_past] = -NEVER
        self._solutions: dict[int, TangentPlane] = {}
        self._joint_points: dict[Cut, JointPoint] = {}
        self._unreached: dict[Cut, NoRegion] = {}

    def run(self, u0: Array) -> CutSetPlanes:
        for cut in self._likeliest_first():
            if self._needs_search(cut):
                self._search(cut, self._starts.get(cut, u0))
        if not self._joint_points:
            raise next(iter(self._unreached.values()))
        for joint in sorted(self._joint_points.values(), key=lambda joint: norm(joint.u)):
            self._linearise_the_inactive(joint)
        structure = self._structure
        if self._unreached:
            if self._cut_sets is None:
                raise next(iter(self._unreached.values()))
            reached = [cut for cut in self._cut_sets if cut not in self._unreached]
            structure = CutSets(reached, structure.size)
        return CutSetPlanes(
            alpha=self._side * self._normal,
            beta=self._side * self._distance,
            solutions=self._solutions,
            structure=on_side(structure, self._side),
            design_points=self._design_points(),
            unreached=list(self._unreached),
        )

    def _likeliest_first(self) -> Iterator[Cut]:
        if self._cut_sets is not None:
            yield from sorted(self._cut_sets, key=lambda cut: _length(self._nearest(cut)[0]))
        elif isinstance(self._structure, KOutOfN):
            # Too many to list: each response goes with those that are nearest to failing with it
            for i in np.argsort(self._distance).tolist():
                if i not in self._solutions:
                    left = self._distance - self._normal @ self._normal[i] * self._distance[i]
                    left[i] = -np.inf
                    yield tuple(sorted(np.argsort(left)[: self._structure.k].tolist()))
        else:
            raise NotConverged(
                f"The system has more than {MOST_CUT_SETS:,} cut sets on its rarer side, too many "
                'for a first-order method. Use method="auto" or "subset".'
            )

    def _nearest(self, cut: Cut) -> tuple[Array | None, Array]:
        """The cut set's design point by the planes so far, and which of them bound it."""
        return nearest_within(self._normal[list(cut)], self._distance[list(cut)])

    def _needs_search(self, cut: Cut) -> bool:
        if cut in self._joint_points or cut in self._unreached:
            return False
        if not self._joint_points or self._has_no_gradient[list(cut)].any():
            return True
        u, bounds = self._nearest(cut)
        met = {i for joint in self._joint_points.values() for i in joint.planes}
        settled = (
            i in self._solutions or (i in met and not bound)
            for i, bound in zip(cut, bounds, strict=True)
        )
        if all(settled):
            return False
        nearest = min(norm(joint.u) for joint in self._joint_points.values())
        radius = math.sqrt(nearest**2 - 2 * math.log(NEGLIGIBLE / self._structure.size))
        if u is None or norm(u) < radius:
            return True
        # It seems too far to matter. It is, if no member that bounds it fails on the way there
        values = self._g.components(radius / norm(u) * u[None])[0]
        bounding = [i for i, bound in zip(cut, bounds, strict=True) if bound]
        return not np.all(self._side * (values[bounding] - self._level) > 0)

    def _search(self, cut: Cut, start: Array) -> None:
        try:
            joint = joint_design_point(self._searcher, cut, self._level, self._side, start)
        except NoRegion as failure:
            self._unreached[cut] = failure
            return
        self._joint_points[cut], self._starts[cut] = joint, joint.u
        for i in joint.active:
            if i not in self._solutions:
                self._adopt(i, joint.planes[i])

    def _linearise_the_inactive(self, joint: JointPoint) -> None:
        """From the point, the responses that do not bound it form a series of the other side."""
        inactive = [i for i in joint.planes if i not in self._solutions]
        if not inactive:
            return
        g, tol = _Recentred(self._g, joint.u), self._searcher.tol
        search = self._own_search(g, joint)
        found = SeriesSearch(g, inactive, self._level, -self._side, search, tol, [], 0.5).run()
        column = {name: i for i, name in enumerate(g.component_names)}
        for solution in found.near:
            self._adopt(column[str(solution.point.response)], solution.moved(joint.u))
        for solution in found.far:
            self._set_plane(column[str(solution.point.response)], solution.moved(joint.u))
        self._distance[list(found.unreached)] = -NEVER

    def _own_search(self, g: LimitState, joint: JointPoint) -> OwnSearch:
        tol, max_iter = self._searcher.tol, self._searcher.max_iter

        def search(i: int, lead: Array | None) -> list[TangentPlane]:
            response = g.component(g.component_names[i])
            searcher = DesignPointSearch(response, quasi_newton, tol, max_iter)
            try:
                return [searcher.solve(Target(level=self._level), lead)]
            except (NoRegion, BudgetExhausted):
                raise
            except NotConverged:  # its plane at the joint point is the next best
                return [joint.planes[i].moved(-joint.u)]

        return search

    def _adopt(self, i: int, solution: TangentPlane) -> None:
        self._solutions[i] = solution
        self._set_plane(i, solution)

    def _set_plane(self, i: int, solution: TangentPlane) -> None:
        self._normal[i] = self._side * solution.point.alpha
        self._distance[i] = np.clip(self._side * solution.beta, -NEVER, NEVER)

    def _design_points(self) -> list[Mpp]:
        """Each cut set's, nearest first: as searched for, or else by the planes."""
        cuts = [cut for cut in self._cut_sets or self._joint_points if cut not in self._unreached]
        points = [
            self._joint_points[c].u if c in self._joint_points else self._nearest(c)[0]
            for c in cuts
        ]
        names, located = self._g.component_names, []
        for cut, u in zip(cuts, points, strict=True):
            if u is not None:
                # At the origin itself, the normal is that of the plane which is nearest to it
                towards = u if norm(u) > 1e-6 else self._normal[max(cut, key=self._distance.item)]
                name = names[cut[0]] if len(cut) == 1 else None
                located.append(Mpp(u, self._side * towards / norm(towards), name))
        located.sort(key=lambda point: round(norm(point.u), 5))
        limit = located[0].beta ** 2 - 2 * math.log(NEGLIGIBLE)
        return [point for point in located[:MOST_POINTS_LISTED] if point.beta**2 < limit]


def _length(u: Array | None) -> float:
    return math.inf if u is None else norm(u)


class _Recentred(LimitState):
    """A view of g whose origin lies at `centre`."""

    def __init__(self, g: LimitState, centre: Array) -> None:
        vars(self).update(vars(g))
        self._centre = centre

    def components(self, u: Array) -> Array:
        return super().components(u + self._centre)

    def component_gradients(self, u: Array) -> Array:
        return super().component_gradients(u + self._centre)
