"""The performance measure approach, nested in the optimization."""

from ...checks import Fraction
from ...optimizers.search import Optimizer
from ..linearised.first_order import first_order_optimum
from ..task import DesignTask, Optimum, needs_gradients, register_design_method, takes_system


@register_design_method("pma")
@takes_system
@needs_gradients
def nested_pma(
    task: DesignTask, *, optimizer: str | Optimizer = "quasi_newton", tol: Fraction = 1e-3
) -> Optimum:
    """Wherever the design needs new gradients, find each constraint's value at its target beta.

    Parameters
    ----------
    optimizer, tol
        As for `sora`.
    """
    return first_order_optimum(task, "pma", optimizer, tol)
