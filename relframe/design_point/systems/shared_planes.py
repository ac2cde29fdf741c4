"""Tangent planes for all the responses of a system, from runs that were made for any of them."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, leading_directions, norm, row_norms
from ...estimate import Mpp
from ...evaluation.limit_state import LimitState
from ...optimizers.search import Point
from ..convergence import FLAT
from ..tangent_plane import TangentPlane

SAME_BRANCH = 0.7  # a cosine: a normal that has turned further may belong to another design point
SAME_DIRECTION = 0.95  # a cosine, within which one run shows that several responses are far
MOST_CORRECTIONS = 4  # runs along a normal, after which another gradient is of more use
MOST_BEND = 4.0  # beta times a curvature: more would come from a kink, and stall the steps
ON_SURFACE = 0.02  # a correction this small, in standard deviations, needs no run to check it


class SharedPlanes:
    """For each response, the tangent plane that was taken nearest to its own design point.

    A run gives every response, so a gradient taken for one gives a plane for all. Everything is
    turned so that the origin has a positive margin: `side` is -1 if the responses fail there.

    Attributes
    ----------
    normal, distance
        Each plane's unit normal away from the origin, and how far along it the surface lies.
    is_past, is_flat, is_constant
        Whether a response is past its level at the origin, has no slope there to follow, or has
        not changed in any run.
    checked
        Whether a run has confirmed that distance.
    needs_search
        Whether a response has proved too far from linear for its plane to be of use.
    leads
        For some of those, a run that came much nearer to the level than their gradient foretold.
    """

    def __init__(self, g: LimitState, responses: Sequence[int], level: float, side: int) -> None:
        self._g, self._responses, self._level, self._side = g, list(responses), level, side
        origin = np.zeros(g.dim)
        self._first_margins, self._first_gradients = self._margins_and_gradients(origin)
        self.normal, self.distance, self._slope = _planes(
            origin, self._first_margins, self._first_gradients
        )
        count = len(self.distance)
        self._plain_normal = self.normal.copy()  # as the gradient gave it
        self.is_past = self._first_margins <= 0
        self.is_flat = ~(self.distance < FLAT)
        self.checked, self.needs_search = np.zeros(count, bool), np.zeros(count, bool)
        self.leads: dict[int, Array] = {}
        self.is_constant = (self._first_gradients == 0).all(axis=1)
        self._depends = self._first_gradients != 0  # on which variables
        self._taken_at = np.zeros((count, g.dim))
        self._evaluated = np.zeros((count, g.dim))
        self._turn_rate = np.full(count, np.inf)  # of the normal, for each standard deviation moved

    def relative_errors(self) -> Array:
        """The relative error that each response's probability may have, at most 1.

        A normal that is off by an angle a makes the distance too long by the share a^2 / 2.
        """
        angle = np.minimum(self._turn_rate, 1e3) * self._gap(self.design_points(), self._taken_at)
        return np.fmin((np.maximum(self.distance, 1) * angle) ** 2 / 2, 1)

    def design_points(self) -> Array:
        return np.minimum(self.distance, FLAT)[:, None] * self.normal

    def take_gradient(self, u: Array, meant_for: int | None = None) -> None:
        """Adopt the planes at u that lie nearer to their design points than the present ones."""
        margins, gradients = self._margins_and_gradients(u)
        self._watch(u[None], margins[None])
        normal, distance, slope = _planes(u, margins, gradients)
        valid = (distance < FLAT) & (distance > 0)
        self._depends |= (gradients != 0) & valid[:, None]
        moved = self._gap(u, self._taken_at)
        turn = np.linalg.norm(normal - self._plain_normal, axis=1)
        nearer = self._gap(np.minimum(distance, FLAT)[:, None] * normal, u) < self._gap(
            self.design_points(), self._taken_at
        )
        adopted = nearer & (np.sum(normal * self.normal, axis=1) > SAME_BRANCH)
        if meant_for is not None:
            adopted[meant_for] = True
        adopted &= valid & (moved > 0)
        measured = adopted | (np.isinf(self._turn_rate) & valid & (moved > 0.5))
        self._turn_rate[measured] = turn[measured] / moved[measured]
        self.normal[adopted] = self._relaxed(u, adopted, normal[adopted], distance[adopted])
        self._plain_normal[adopted], self.distance[adopted] = normal[adopted], distance[adopted]
        self._slope[adopted], self._taken_at[adopted] = slope[adopted], u
        self.checked[adopted] = False

    def common_point(self, order: Array) -> Array:
        """The first response's design point, with the variables that it ignores set for the next.

        Members with strengths of their own are thus all served by one gradient.
        """
        u, is_set = np.zeros(self._g.dim), np.zeros(self._g.dim, bool)
        for point, depends in zip(self.design_points()[order], self._depends[order], strict=True):
            u = np.where(is_set, u, point)
            is_set |= depends
        return u

    def check(self, rows: Array, radius: float) -> None:
        """Find where these responses' normals meet their surfaces, or that it is past `radius`."""
        far = rows[self.distance[rows] >= radius]
        self.checked[far] = self._stay_clear(far, radius)
        rows = rows[~self.checked[rows]]
        self.checked[rows] = True
        if not len(rows):
            return
        t, slope = np.minimum(self.distance[rows], radius), self._slope[rows]
        margin = self._own_margins(rows, t)
        # A plane that misses by m at a gap d from where it was taken turns at about 2 m / d^2
        gap = self._gap(self._evaluated[rows], self._taken_at[rows], rows)
        miss = np.abs(margin / slope - (self.distance[rows] - t))
        self._turn_rate[rows] = np.maximum(self._turn_rate[rows], 2 * miss / (gap**2 + 0.01))
        for _ in range(MOST_CORRECTIONS):
            step = np.clip(margin / slope, -t / 2, 2)
            self.distance[rows] = t + np.nan_to_num(step)
            self.needs_search[rows[np.isnan(step)]] = True
            going = (np.abs(step) > ON_SURFACE) & ((t < radius) | (step < 0))
            rows, t, step, before = rows[going], (t + step)[going], step[going], margin[going]
            if not len(rows):
                return
            margin = self._own_margins(rows, t)
            slope = np.where((before - margin) / step > 0, (before - margin) / step, np.nan)
        self.needs_search[rows] = True

    def probe(self, u: Array) -> Array:
        """The margins at rows of u, which are also watched for surprises."""
        margins = self._side * (self._g.components(u)[:, self._responses] - self._level)
        self._watch(u, margins)
        return margins

    def solution(self, row: int) -> TangentPlane:
        name = self._g.component_names[self._responses[row]]
        normal, slope = self.normal[row], float(self._slope[row])
        point = Mpp(self.distance[row] * normal, self._side * normal, name)
        value = self._level + self._side * self._first_margins[row]
        gradient = self._side * self._first_gradients[row]
        seen = [Point(0 * normal, value, gradient, norm(gradient))]
        noise = self._g.component(name).noise / slope
        return TangentPlane(
            point, self._level, slope, [], self._evaluated[row].copy(), noise, seen=seen
        )

    def _relaxed(self, u: Array, rows: Array, normal: Array, distance: Array) -> Array:
        """Directions to the design points, for which these normals at u would overshoot.

        They do so on a surface that bends away, by as much as the last two normals show.
        """

        def across(vectors: Array) -> Array:
            vectors = vectors * self._depends[rows]
            return vectors - np.sum(vectors * normal, axis=1, keepdims=True) * normal

        moved = across(u - self._taken_at[rows])
        turned = distance[:, None] * across(normal - self._plain_normal[rows])
        bend = -np.sum(turned * moved, axis=1) / (np.sum(moved**2, axis=1) + 0.01)
        bend = np.where(self._taken_at[rows].any(axis=1), bend.clip(0, MOST_BEND), 0)
        aim = distance[:, None] * normal + (bend / (1 + bend))[:, None] * across(u)
        return aim / np.linalg.norm(aim, axis=1, keepdims=True)

    def _stay_clear(self, rows: Array, radius: float) -> Array:
        """Whether each response is short of its level at `radius`, along about its own normal."""
        if not len(rows):
            return np.zeros(0, bool)
        leaders, run = leading_directions(self.normal[rows], SAME_DIRECTION)
        return self.probe(radius / SAME_DIRECTION * self.normal[rows[leaders]])[run, rows] > 0

    def _own_margins(self, rows: Array, t: Array) -> Array:
        self._evaluated[rows] = t[:, None] * self.normal[rows]
        return self.probe(self._evaluated[rows])[np.arange(len(rows)), rows]

    def _watch(self, u: Array, margins: Array) -> None:
        fall, foretold = self._first_margins - margins, -u @ self._first_gradients.T
        surprises = (fall > self._first_margins / 2) & (fall > 3 * foretold)
        surprises &= self.distance > np.linalg.norm(u, axis=1)[:, None]
        for row in np.flatnonzero(surprises.any(axis=0)).tolist():
            self.leads[row] = u[np.argmax(np.where(surprises[:, row], fall[:, row], -np.inf))]
            self.needs_search[row] = True
        self.is_constant &= (fall == 0).all(axis=0)

    def _margins_and_gradients(self, u: Array) -> tuple[Array, Array]:
        values = self._g.components(u[None])[0, self._responses]
        gradients = self._g.component_gradients(u)[self._responses]
        return self._side * (values - self._level), self._side * gradients

    def _gap(self, one: Array, other: Array, rows: Array | slice = slice(None)) -> Array:
        """The distance between points, over the variables that each response depends on."""
        return np.linalg.norm((one - other) * self._depends[rows], axis=1)


def _planes(u: Array, margins: Array, gradients: Array) -> tuple[Array, Array, Array]:
    """The normals, distances and slopes of the tangent planes at u. One that has none is far."""
    slope = row_norms(gradients)
    usable = (slope > 0) & np.isfinite(margins)
    slope = np.where(usable, slope, 1.0)
    normal = np.where(usable[:, None], -gradients / slope[:, None], 0.0)
    return normal, np.where(usable, normal @ u + margins / slope, np.inf), slope
