"""Where the rare event lies, which importance and line sampling must know before they start."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import BudgetExhausted, NotConverged, no_region
from ..estimate import Mpp, Target
from ..evaluation.limit_state import LimitState
from ..model.system import listed_cut_sets, on_side
from ..optimizers.search import Optimizer
from ..sampling.rare_event import RareEvent
from ..sampling.splitting import last_stage, reach_zero
from .first_order import FirstOrder
from .options import SearchOptions, no_effect
from .systems.system_search import rare_side

MOST_DESIGN_POINTS = 12
MOST_CUT_SETS = 100  # with more, subset stages cover them better than their design points do
MOST_ITERATIONS = 40  # a search that needs more has met a jump, and sampling can do without it
STAGE_PROBABILITY = 0.15


@dataclass(frozen=True)
class EventLocation:
    """The rare event, and if a search could find them, its design points and their shares."""

    event: RareEvent
    design_points: Sequence[Mpp] = ()
    cautions: Sequence[str] = ()
    shares: dict[str, float] | None = None


def locate(
    g: LimitState, max_design_points: int, optimizer: str | Optimizer, u0: ArrayLike | None
) -> EventLocation:
    """Search for the design points, with at most half of the budget."""
    options = SearchOptions.read(g, optimizer, u0, max_iter=MOST_ITERATIONS)
    chosen = [*options.chosen, *["max_design_points"] * (max_design_points != MOST_DESIGN_POINTS)]
    options = dataclasses.replace(options, max_design_points=max_design_points, chosen=chosen)
    if obstacle := _obstacle_to_a_search(g):
        unused = [*chosen, *["u0"] * (u0 is not None)]
        return EventLocation(RareEvent.of(g), cautions=no_effect(unused, obstacle))
    with g.evaluator.keeping_back(g.remaining / 2, share_of_time=0.5):
        (first_order,) = FirstOrder(options).run(g, [Target(level=0.0)])
    event = RareEvent.of(g)
    cautions = [] if rare_side(g, 0.0)[1] else options.unused_at_joint_points()
    if event.side * first_order.beta < -1:  # the median point of a system can be on the rare side
        return EventLocation(event.opposite(), cautions=cautions)
    return EventLocation(event, first_order.design_points, cautions, first_order.shares)


def _obstacle_to_a_search(g: LimitState) -> str:
    if not g.transform.is_continuous:
        return "with a discrete variable, no design point is searched for"
    if g.system is not None:
        side = rare_side(g, 0.0)[0]
        if listed_cut_sets(on_side(g.structure, side), MOST_CUT_SETS) is None:
            return "the system has too many cut sets to search for their design points"
    return ""


def rare_points(event: RareEvent, size: int) -> tuple[Array, float]:
    """Points of the event from subset stages of `size`, and the probability of the last stage."""
    g = event.g
    size = max(g.evaluator.affordable(12 * size) // 12, 20)
    try:
        first = g.rng.standard_normal((size, g.dim))
        last = last_stage(reach_zero(event.margin, first, STAGE_PROBABILITY, g.rng))
    except BudgetExhausted as exhausted:
        raise NotConverged(f"{no_region(event.is_failure)}. {exhausted}") from None
    inside = last.u[last.h <= 0]
    if not len(inside):
        raise NotConverged(
            f"{no_region(event.is_failure)}, by a search or by subset stages down to a "
            f"probability of {last.probability / size:.0e}. If g only says pass or fail, return a "
            'margin instead, or use method="mcs".'
        )
    return inside, last.probability
