"""Sequential optimization and reliability assessment."""

from ...checks import Fraction
from ...optimizers.search import Optimizer
from ..linearised.first_order import first_order_optimum
from ..task import DesignTask, Optimum, needs_gradients, register_design_method, takes_system


@register_design_method("sora")
@takes_system
@needs_gradients
def sora(
    task: DesignTask, *, optimizer: str | Optimizer = "quasi_newton", tol: Fraction = 1e-3
) -> Optimum:
    """Cycles of a deterministic optimization with the design points held fixed, and of PMA.

    PMA takes one step a cycle, and a whole search only at the end or where steps do not converge.

    Parameters
    ----------
    optimizer
        Searches for the design points.
    tol
        How far a beta may fall short of its target.
    """
    return first_order_optimum(task, "at the end", optimizer, tol)
