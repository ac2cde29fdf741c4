"""The design points of a surrogate, each named by its response."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from ..arrays import Array, norm
from ..design_point.linearised import approximate_design_point, nearest_where
from ..differences import central
from ..estimate import Mpp
from ..optimizers.search import Search
from .forecast import Forecast

MOST_SEARCHES = 16, 100  # for one response, and for many
LEAST_SHARE = 0.02  # of the probability: what is left below it gets no search
SAME_POINT = 0.5  # the distance within which two design points of a response count as one
STEP = 0.02  # of differences: rounding in kriging's weights spoils a finer one


def design_points(forecast: Forecast, k: int, u: Array, weights: Array) -> list[Mpp]:
    """Of level k, nearest first. Each search starts among the points u that none yet explains."""
    g = forecast.event.g
    if not g.transform.is_continuous:
        return []
    margins = _PredictedMargins(forecast, k)
    u, weights = u * g.active, weights / weights.sum()
    past = margins(u) <= 0
    unexplained = margins.is_rare(past)
    found: list[Mpp] = []
    count = forecast.runs.n_modelled
    for _ in range(np.clip(2 * count, *MOST_SEARCHES)):
        if weights @ unexplained < min(LEAST_SHARE, max(0.2 / count, LEAST_SHARE / 10)):
            break
        likeliest = np.argsort((weights * unexplained) @ past)
        rows = np.flatnonzero(unexplained & past[:, likeliest[-1]])
        start = rows[np.linalg.norm(u[rows], axis=1).argmin()]
        columns = margins.cut_set(past[start], likeliest)
        point = margins.nearest(columns, u[start])
        if point is None and not found:  # as at a kink or a jump
            point = margins.on_ray(columns, u[start], weights[rows] @ u[rows])
        if point is not None and not any(_is_same(point, other) for other in found):
            found.append(point)
            centre = point.u
        else:
            centre = u[start]
        beyond = (u @ centre >= 0.7 * (centre @ centre)) | (norm(centre) <= 1)
        unexplained &= ~(beyond & past[:, columns].all(axis=1))
    return sorted(found, key=lambda point: abs(point.beta))


def form_on(forecast: Forecast, k: int) -> Mpp | None:
    """One search from the origin, as FORM would make it."""
    margin = _Differenced(lambda u: forecast.join(forecast.margins(forecast.predict(u)[0], k)))
    return _search(margin, np.zeros(forecast.event.g.dim), None)


def _is_same(a: Mpp, b: Mpp) -> bool:
    return a.response == b.response and norm(a.u - b.u) < SAME_POINT


class _PredictedMargins:
    """Each response's predicted margin, free of units, and at most 0 on the rare side."""

    def __init__(self, forecast: Forecast, k: int) -> None:
        self._forecast, self._k, self._side = forecast, k, int(forecast.event.sides[k])
        runs, names = forecast.runs, forecast.event.g.component_names
        self._structure = runs.structure if self._side > 0 else runs.structure.dual
        self._names: list[str | None] = [None] * runs.n_modelled
        if len(names) > 1 and forecast.surrogate.has_values:
            groups = zip(
                runs.groups, np.split(forecast.blame_by_runs(k), runs.groups[1:]), strict=True
            )
            self._names = [names[first + blames.argmax()] for first, blames in groups]

    def __call__(self, u: Array) -> Array:
        return self._side * self._forecast.margins(self._forecast.predict(u)[0], self._k)

    def is_rare(self, past: Array) -> Array:
        """Whether the system is on the rare side, from rows of which responses are."""
        return self._structure.join(np.where(past, -1.0, 1.0)) <= 0

    def cut_set(self, past: Array, order: Array) -> Array:
        """A least set of the responses that are `past` the level, dropping them in this order."""
        needed = past.copy()
        for column in order[past[order]]:
            needed[column] = False
            needed[column] = not self.is_rare(needed[None])[0]
        return np.flatnonzero(needed)

    def nearest(self, columns: Array, start: Array) -> Mpp | None:
        """The nearest point at which all these responses are on the rare side."""
        if len(columns) == 1:
            return _search(self._joint(columns), start, self._names[columns[0]])
        margins = _Differenced(lambda u: -self(u)[:, columns])
        found = nearest_where(margins, margins.gradient, start, 1e-4, 40)
        return self._facing_origin(columns, found.x) if found.success else None

    def on_ray(self, columns: Array, rare_point: Array, mean: Array) -> Mpp | None:
        """Where the limit state crosses the way to the mean of the rare points, or else to one."""
        margin = self._joint(columns)
        for end in (mean * norm(rare_point) / max(norm(mean), 1e-300), rare_point):
            if margin(0 * end) * margin(end) < 0:
                share = optimize.brentq(lambda t, end=end: margin(t * end), 0, 1, xtol=1e-4)
                return self._facing_origin(columns, share * end)
        return None

    def _joint(self, columns: Array) -> "_Differenced":
        """g - level of the system that is just these responses."""
        return _Differenced(lambda u: self._side * self(u)[:, columns].max(axis=1))

    def _facing_origin(self, columns: Array, u: Array) -> Mpp | None:
        """A corner, where responses meet, has no normal of its own, and no one name."""
        if not norm(u) > 0:
            return None
        name = self._names[columns[0]] if len(columns) == 1 else None
        return Mpp(u, self._side * u / norm(u), name)


class _Differenced:
    """A function of rows of u, in the form that a search takes."""

    noise = gradient_noise = 0.0

    def __init__(self, of_rows: Callable[[Array], Array]) -> None:
        self._of_rows = of_rows

    def __call__(self, u: Array) -> Any:
        return self._of_rows(u[None])[0]

    def gradient(self, u: Array) -> Array:
        return np.ascontiguousarray(central(self._of_rows, u, STEP, np.eye(len(u))).T)


def _search(margin: _Differenced, start: Array, name: str | None) -> Mpp | None:
    search = Search(margin, start, 0.0, tol=5e-3, max_iter=25)
    if (u := approximate_design_point(search)) is None:
        return None
    search.max_iter += 1  # for the normal at the answer
    return Mpp(u, search.at(u).alpha, name)
