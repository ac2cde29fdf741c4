"""Design by sampling the model itself."""

from ...abilities import DISCRETE, SEEDS, SYSTEM_BETA, takes
from ...checks import Count
from ...errors import InputError
from ..cycles import Cycles
from ..sampled_quantiles import PILOT, SampledQuantiles
from ..space import DesignSpace
from ..task import DesignTask, Optimum, checked_by, register_design_method


def _check(_: DesignSpace, samples: int | None = None) -> None:
    if samples is not None and samples < 2 * PILOT:
        raise InputError(f'sampling needs at least {2 * PILOT} samples. Use method="auto".')


@register_design_method("sampling")
@takes(DISCRETE, SEEDS, SYSTEM_BETA)
@checked_by(_check)
def by_sampling(task: DesignTask, *, samples: Count = 32_768) -> Optimum:
    """Constrain quantiles of an importance sample: free of first-order error, for cheap models.

    Parameters
    ----------
    samples
        The size of the sample in each cycle, for up to four near-active constraints. More
        constraints get more.
    """
    quantiles = SampledQuantiles(task, task.run, samples)
    s = Cycles(task, quantiles).solve(task.space.start)
    message = f"Converged. The reliabilities are from {len(quantiles.u):,} weighted samples."
    return Optimum(s=s, betas=quantiles.betas, message=message, density=quantiles.density)
