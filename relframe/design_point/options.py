"""The options of a design-point search, and what is said about those that cannot be used."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from ..arrays import Array
from ..evaluation.limit_state import LimitState
from ..optimizers.quasi_newton import quasi_newton
from ..optimizers.search import OPTIMIZERS, Optimizer
from .search import DesignPointSearch

Start = Literal["warm", "cold"]
TOL, MAX_ITER = 1e-3, 100  # the defaults of every method that searches


@dataclass(frozen=True)
class SearchOptions:
    """As `form` describes them.

    `chosen` names those that the driver changed and that serve only a search of a single response.
    """

    optimizer: Optimizer = quasi_newton
    u0: Array | None = None
    warm: bool = True
    tol: float = TOL
    max_iter: int = MAX_ITER
    max_design_points: int = 1
    shortcuts: bool = False
    chosen: Sequence[str] = ()

    @classmethod
    def read(
        cls,
        g: LimitState,
        optimizer: str | Optimizer = "quasi_newton",
        u0: ArrayLike | None = None,
        start: Start = "warm",
        tol: float = TOL,
        max_iter: int = MAX_ITER,
        max_design_points: int = 1,
        shortcuts: bool | None = False,
    ) -> "SearchOptions":
        """From the options as a driver gives them."""
        function = OPTIMIZERS.resolve(optimizer)[1]
        changed = {
            "optimizer": function is not quasi_newton,
            "max_design_points": max_design_points > 1,
            "shortcuts": bool(shortcuts),
        }
        return cls(
            optimizer=function,
            u0=None if u0 is None else g.point("u0", u0),
            warm=start == "warm",
            tol=tol,
            max_iter=max_iter,
            max_design_points=max_design_points,
            shortcuts=function is quasi_newton if shortcuts is None else shortcuts,
            chosen=[name for name in changed if changed[name]],
        )

    def searcher(self, g: LimitState) -> DesignPointSearch:
        return DesignPointSearch(g, self.optimizer, self.tol, self.max_iter)

    def unused_at_joint_points(self) -> list[str]:
        return no_effect(self.chosen, "SLSQP finds one joint design point for each cut set")


def no_effect(options: Sequence[str], reason: str) -> list[str]:
    return [f"{name} has no effect here: {reason}." for name in options]
