"""Searches for a mode's design point on the model itself, and when they are worth their runs."""

from typing import Literal

from ....arrays import Array
from ....model.transform import Transform
from ....optimizers.search import Optimizer
from ....reliability.design_point.search.checked_search import DesignPointSearch
from ....reliability.design_point.search.solution import TangentPlane
from ....reliability.estimate import Target
from ...task import DesignTask
from ..modes.mode import Mode
from ..modes.tangents import Tangents
from .shared_runs import valid_radius

# When a mode that gets a gradient of its own is also searched for. One gradient is one step towards
# its design point, and the cycles take further steps anyway.
#   "if needed": where such steps do not converge.
#   "at the end": also once they have converged, for the search's checks.
#   "pma", "ria": always, in that formulation.
Policy = Literal["if needed", "at the end", "pma", "ria"]

CONVERGING = 0.6  # steps that shrink more slowly than this take more runs than a search


class ModeSearch:
    """`precision` is the error in beta that a gradient from a little way off may cause.

    Attributes
    ----------
    mirrors
        Where searches have met a symmetry, so that another design point may lie there.
    """

    def __init__(
        self, task: DesignTask, optimizer: Optimizer, policy: Policy, precision: float
    ) -> None:
        self.policy, self.precision = policy, precision
        self.tangents = Tangents(task)
        self.mirrors: list[Array] = []
        self._task, self._optimizer = task, optimizer

    def is_due(self, mode: Mode, turn: float, sizes: Array) -> bool:
        """Whether to search, now that a gradient of its own has moved its point by `turn`."""
        if turn <= valid_radius(self.precision):
            return self.policy != "if needed"
        if self.policy in ("pma", "ria") and mode.excess > -1:  # else the design is too far off
            return True
        by_the_design = mode.staleness(sizes) - mode.offset
        return turn > CONVERGING * mode.turn + by_the_design

    def finds_rough(self, mode: Mode) -> bool:
        """Whether steps have failed it again and again, so that a new gradient is no better."""
        return self.policy == "if needed" and mode.searches > 1

    def by_policy(self, mode: Mode, transform: Transform, start: Array) -> TangentPlane | None:
        """RIA gives way to PMA, which needs no failure region."""
        tol, found = valid_radius(self.precision), None
        if self.policy == "ria":
            found = self.find(mode, transform, Target(level=0.0), start, tol / 2)
        return found or self.find(mode, transform, Target(beta=mode.target_beta), start, tol)

    def find(
        self, mode: Mode, transform: Transform, target: Target, start: Array, tol: float
    ) -> TangentPlane | None:
        """The design point to within `tol` in u, or None if the search fails."""
        response = self._task.evaluator.responses[mode.column]
        g = self.tangents.limit_state(transform).component(response)
        search = DesignPointSearch(g, self._optimizer, tol, max_iter=20)
        mode.searches += 1
        found = search.try_solve(target, start, check_saddle=not mode.found)
        mode.found = found is not None
        self.mirrors += found.mirrors if found else []
        return found
