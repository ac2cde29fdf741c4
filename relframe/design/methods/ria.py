"""The reliability index approach, nested in the optimization."""

from ...checks import Fraction
from ...optimizers.search import Optimizer
from ..linearised.first_order import first_order_optimum
from ..task import DesignTask, Optimum, needs_gradients, register_design_method, takes_system


@register_design_method("ria")
@takes_system
@needs_gradients
def nested_ria(
    task: DesignTask, *, optimizer: str | Optimizer = "quasi_newton", tol: Fraction = 1e-3
) -> Optimum:
    """Wherever the design needs new gradients, find each constraint's beta.

    Parameters
    ----------
    optimizer, tol
        As for `sora`.
    """
    return first_order_optimum(task, "ria", optimizer, tol)
