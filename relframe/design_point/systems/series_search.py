"""The design points of responses in series, any one of which reaching the level is enough."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ...arrays import Array
from ...errors import NoRegion
from ...evaluation.limit_state import LimitState
from ..further_points import probe_directions
from ..tangent_plane import TangentPlane
from .shared_planes import SharedPlanes

# Gives a response's design points, nearest first, or raises NoRegion. It may be given a start.
OwnSearch = Callable[[int, Array | None], list[TangentPlane]]

FEW_RESPONSES = 8  # if no more than these matter, each gets a search of its own
NEGLIGIBLE = 1e-4  # the share of pf that all the responses passed over may have together
ERROR_OVER_TOL = 20  # the relative error left in pf, as a multiple of tol: 2 % by default
MOST_GRADIENTS = 5  # for one response, after which it needs a search with safeguards


@dataclass
class SeriesPoints:
    """The design points that matter, rough planes for the `far` responses, and those with none."""

    near: list[TangentPlane] = field(default_factory=list)
    far: list[TangentPlane] = field(default_factory=list)
    unreached: dict[int, NoRegion] = field(default_factory=dict)
    n_shared: int = 0  # of the near ones, how many had no search of their own

    def add(
        self, response: int, search: OwnSearch, lead: Array | None = None
    ) -> list[TangentPlane]:
        """Search for one response's design points, and enter what is found."""
        try:
            solutions = search(response, lead)
        except NoRegion as failure:
            self.unreached[response] = failure
            return []
        self.near += solutions
        return solutions


class SeriesSearch:
    """Spends runs on each response in proportion to the error that it leaves in pf.

    Parameters
    ----------
    gradients_at
        Points at which the gradients are already known. The search adds its own.
    least_pf
        A probability against which a response may be called negligible from the start.
    """

    def __init__(
        self,
        g: LimitState,
        responses: Sequence[int],
        level: float,
        side: int,
        search: OwnSearch,
        tol: float,
        gradients_at: list[Array],
        least_pf: float = 0.0,
    ) -> None:
        self._g, self._responses, self._own_search = g, responses, search
        self._tol, self._gradients_at, self._least_pf = tol, gradients_at, least_pf
        self._planes = SharedPlanes(g, responses, level, side)
        self._found = SeriesPoints()
        self._open = np.ones(len(responses), bool)  # those that have had no search
        self._n_gradients = np.zeros(len(responses), int)
        self._has_probed = False
        for u in gradients_at:
            self._planes.take_gradient(u)

    def run(self) -> SeriesPoints:
        while self._open.any() and self._step():
            pass
        found, planes = self._found, self._planes
        for row in np.flatnonzero(self._open).tolist():
            if planes.is_flat[row]:
                found.unreached[self._responses[row]] = NoRegion("It is constant.")
            elif planes.distance[row] < self._radius():
                found.near.append(planes.solution(row))
                found.n_shared += 1
            else:
                found.far.append(planes.solution(row))
        return found

    def _step(self) -> bool:
        """Do the next thing that is needed, if there is any."""
        planes, radius = self._planes, self._radius()
        distance = np.where(self._open, planes.distance, np.inf)
        near = self._open & (distance < radius)
        nearest = min(np.flatnonzero(self._open).tolist(), key=distance.item)
        unchecked = self._open & ~planes.checked & ~planes.is_flat
        unknown = (planes.is_flat & ~planes.is_constant) | planes.needs_search
        unknown = self._open & (unknown | (self._n_gradients > MOST_GRADIENTS))
        few = near.any() and near.sum() + len(self._found.near) <= FEW_RESPONSES

        if few or np.isinf(radius):
            self._search(nearest)
        elif unknown.any():
            self._search(int(np.argmax(unknown)))
        elif (errors := self._errors_in_pf(near)).sum() > ERROR_OVER_TOL * self._tol:
            self._refine(errors)
        elif unchecked.any():
            planes.check(np.flatnonzero(unchecked), radius)
        elif near.any() and distance[nearest] < self._nearest_searched() - self._tol:
            self._search(nearest)
        elif not self._has_probed and (self._open & ~near).any():
            # Before any is passed over, a look all round for one that its gradient does not show
            planes.probe(radius * probe_directions(self._g, 2))
            self._has_probed = True
        else:
            return False
        return True

    def _nearest_searched(self) -> float:
        return min((abs(solution.beta) for solution in self._found.near), default=np.inf)

    def _radius(self) -> float:
        """The distance beyond which a response is negligible; infinite until one is found."""
        log_pf = special.log_ndtr(-self._nearest_searched())
        if self._least_pf:
            log_pf = max(log_pf, np.log(self._least_pf))
        return -float(special.ndtri_exp(log_pf + np.log(NEGLIGIBLE / len(self._responses))))

    def _errors_in_pf(self, near: Array) -> Array:
        """The relative error that each of the near responses may leave in pf."""
        if not near.any():
            return np.zeros(len(near))
        log_chances = np.where(near, special.log_ndtr(-self._planes.distance), -np.inf)
        log_searched = special.log_ndtr([-abs(solution.beta) for solution in self._found.near])
        log_total = special.logsumexp([*log_chances, *log_searched])
        return np.exp(log_chances - log_total) * self._planes.relative_errors()

    def _refine(self, errors: Array) -> None:
        order = np.argsort(-errors)[: np.count_nonzero(errors)]
        worst = int(order[0])
        # What the others ask for may have led the model astray, so later tries go without them
        u = self._planes.common_point(order if self._n_gradients[worst] < 2 else order[:1])
        self._n_gradients[worst] += 1
        self._planes.take_gradient(u, meant_for=worst)
        self._gradients_at.append(u)

    def _search(self, row: int) -> None:
        self._open[row], lead = False, self._planes.leads.get(row)
        solutions = self._found.add(self._responses[row], self._own_search, lead)
        if solutions and self._open.any():
            self._planes.take_gradient(solutions[0].evaluated)
