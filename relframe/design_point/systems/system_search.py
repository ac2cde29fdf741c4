"""The first-order analysis of a system, at one level after another."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...arrays import Array
from ...errors import NoRegion, NotConverged, first_few
from ...estimate import Estimate
from ...evaluation.limit_state import LimitState
from ...model.system import listed_cut_sets, on_side
from ..attempt import Attempt
from ..estimates import BetaCorrection, estimate_of_cut_sets, estimate_of_series
from ..options import SearchOptions
from ..search import DesignPointSearch
from ..tangent_plane import TangentPlane
from .cut_sets import Cut, CutSetSearch
from .series_search import FEW_RESPONSES, SeriesPoints, SeriesSearch

# Solves attempts on one response, each with the help of the others. They come by their position.
SweepAttempts = Callable[[Mapping[int, Attempt]], None]


class SystemSearch:
    """Works on the rarer side of each level, as a series or by its cut sets."""

    def __init__(self, options: SearchOptions, correction: BetaCorrection | None) -> None:
        self._options, self._correction = options, correction
        self._swept: dict[Attempt, dict[int, Attempt]] = {}
        self._gradients_at: dict[DesignPointSearch, list[Array]] = {}
        self._joint_points: dict[Cut, Array] = {}

    def sweep_each_response(self, attempts: Sequence[Attempt], sweep: SweepAttempts) -> None:
        """If the responses are few, follow each through all the levels that are a series."""
        names = attempts[0].searcher.g.component_names
        if len(attempts) == 1 or len(names) > FEW_RESPONSES:
            return
        in_series = {k: attempt for k, attempt in enumerate(attempts) if _is_series(attempt)}
        for i in attempts[0].searcher.g.structure.members if in_series else ():
            searchers = {a.searcher: self._searcher(a.searcher.g, i) for a in in_series.values()}
            own = {
                k: Attempt(searchers[a.searcher], a.target, a.cost) for k, a in in_series.items()
            }
            sweep(own)
            for k, attempt in in_series.items():
                self._swept.setdefault(attempt, {})[i] = own[k]

    def estimate(self, attempt: Attempt) -> Estimate:
        if not self._options.warm:
            self._gradients_at, self._joint_points = {}, {}
        side, in_series = rare_side(attempt.searcher.g, attempt.target.value)
        return self._of_series(attempt, side) if in_series else self._of_cut_sets(attempt, side)

    def _searcher(self, g: LimitState, response: int) -> DesignPointSearch:
        return self._options.searcher(g.component(g.component_names[response]))

    def _of_series(self, attempt: Attempt, side: int) -> Estimate:
        g, level, options = attempt.searcher.g, attempt.target.value, self._options
        own, names = self._swept.get(attempt, {}), g.component_names

        def search(i: int, lead: Array | None) -> list[TangentPlane]:
            if i not in own:
                own[i] = Attempt(self._searcher(g, i), attempt.target)
                own[i].search(options.u0 if lead is None else lead, {}, check_saddle=True)
            try:
                return own[i].design_points(options.max_design_points)
            except NoRegion:
                raise
            except NotConverged as failure:
                raise type(failure)(f"Response {names[i]!r}: {failure}") from None

        if own:
            found = SeriesPoints()
            for i in own:
                found.add(i, search)
        else:
            known = self._gradients_at.setdefault(attempt.searcher, [])
            members = g.structure.members
            found = SeriesSearch(g, members, level, side, search, options.tol, known).run()
        if not found.near:
            raise next(iter(found.unreached.values()))
        estimate = estimate_of_series(g, found.near, self._correction, side)
        nearest = names.index(str(estimate.design_points[0].response))
        attempt.iterates = own[nearest].iterates if nearest in own else []
        if found.n_shared:
            estimate.message += f" {found.n_shared:,} of them come from shared gradients."
        if found.n_shared and options.max_design_points > 1:
            estimate.message += " Those responses had no search for further design points."
        estimate.cautions += _unreached([repr(names[i]) for i in sorted(found.unreached)])
        return estimate

    def _of_cut_sets(self, attempt: Attempt, side: int) -> Estimate:
        searcher, u0 = attempt.searcher, self._options.u0
        searcher.iterates, names = attempt.iterates, searcher.g.component_names
        search = CutSetSearch(searcher, attempt.target.value, side, self._joint_points)
        found = search.run(searcher.origin if u0 is None else u0)
        estimate = estimate_of_cut_sets(searcher.g, found, side, self._correction)
        unreached = [" with ".join(repr(names[i]) for i in cut) for cut in found.unreached]
        estimate.cautions += _unreached(unreached) + self._options.unused_at_joint_points()
        flat = [repr(names[i]) for i, plane in found.solutions.items() if plane.is_flat_at_origin]
        if flat:
            estimate.cautions.append(
                f"The median point is a stationary point of {first_few(flat)}, so there may be "
                'further design points, which this answer does not count. Use method="auto".'
            )
        return estimate


def _is_series(attempt: Attempt) -> bool:
    g = attempt.searcher.g
    try:
        with g.evaluator.charging(attempt.cost):
            return rare_side(g, attempt.target.value)[1]
    except NotConverged:
        return False


def _unreached(names: list[str]) -> list[str]:
    if not names:
        return []
    return [
        f"The search never reached the level for {first_few(names)}, so pf has no share from there."
    ]


def rare_side(g: LimitState, level: float) -> tuple[int, bool]:
    """The side of the level that the median point is not on, and whether it is a series there.

    The safe side of a parallel system is. On the level itself either side will do, so it is that.
    """
    median = g.tolerant()(np.zeros(g.dim))
    side = -1 if median < level or (median == level and g.structure.is_parallel) else 1
    cut_sets = listed_cut_sets(on_side(g.structure, side))
    return side, cut_sets is not None and max(map(len, cut_sets)) == 1
