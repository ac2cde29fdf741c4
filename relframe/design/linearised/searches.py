"""Searches for a mode's design point on the model itself."""

from typing import Literal

from ...arrays import Array
from ...errors import BudgetExhausted, NotConverged
from ...model.transform import Transform
from ...optimizers.search import Optimizer
from ...reliability.estimate import Target
from ...reliability.local.design_point_search import DesignPointSearch, Solution
from ..task import DesignTask
from .derivatives import Derivatives
from .mode import Mode

# When a mode that gets a gradient of its own is also searched for. One gradient is one step towards
# its design point, and the cycles take further steps anyway.
#   "if needed": where such steps do not converge.
#   "at the end": also once they have converged, for the search's checks.
#   "pma", "ria": always, in that formulation.
Policy = Literal["if needed", "at the end", "pma", "ria"]


class Searches:
    """Only a mode's first one spends runs on the check for a saddle.

    Attributes
    ----------
    mirrors
        Where searches have met a symmetry, so that another design point may lie there.
    """

    def __init__(self, task: DesignTask, derivatives: Derivatives, optimizer: Optimizer) -> None:
        self.mirrors: list[Array] = []
        self._task, self._derivatives = task, derivatives
        self._optimizer = optimizer

    def find(
        self, mode: Mode, transform: Transform, target: Target, start: Array, tol: float
    ) -> Solution | None:
        """The design point to within `tol` in u, or None if the search fails."""
        response = self._task.evaluator.responses[mode.column]
        g = self._derivatives.limit_state(transform).component(response)
        search = DesignPointSearch(g, self._optimizer, tol, max_iter=20)
        mode.searches += 1
        try:
            found = search.solve(target, start, check_saddle=mode.found is not True)
        except BudgetExhausted:
            raise
        except NotConverged:
            mode.found = False
            return None
        mode.found = True
        self.mirrors += found.mirrors
        return found
