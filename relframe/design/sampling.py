"""Design by sampling the model itself."""

from ..checks import Count
from ..errors import InputError
from .clouds import PILOT, Clouds
from .task import DesignTask, Optimum, register_design_method


@register_design_method("sampling")
def by_sampling(task: DesignTask, *, samples: Count = 32_768) -> Optimum:
    """Constrain quantiles of an importance sample: free of first-order error, for cheap models.

    Parameters
    ----------
    samples
        The size of the sample in each cycle, for up to four near-active constraints. More
        constraints get more.
    """
    if samples < 2 * PILOT:
        raise InputError(f'sampling needs at least {2 * PILOT} samples. Use method="kriging".')
    clouds = Clouds(task, task.responses, samples)
    s = clouds.outer().solve(task.space.start)
    message = f"Converged. The reliabilities are from {len(clouds.u):,} weighted samples."
    return Optimum(s=s, betas=clouds.betas, message=message, density=clouds.density)
