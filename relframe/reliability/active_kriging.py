"""Active-learning kriging: the method for a costly model."""

from collections.abc import Sequence

from ..checks import Count, Fraction
from ..evaluation.limit_state import LimitState
from .estimate import Estimate, Target, register_method
from .learning.learner import Learner
from .learning.report import estimates_from, final_population
from .learning.surrogate import Surrogate


@register_method("active_kriging")
def active_kriging(
    g: LimitState, targets: Sequence[Target], *, target_error: Fraction = 0.05, batch: Count = 1
) -> list[Estimate]:
    """Evaluate the model only where a kriging surrogate leaves pf in doubt.

    One surrogate serves all levels, with one emulator for each response of a system. Before it
    stops, it checks the surrogate against new values, and probes the least known directions.

    Parameters
    ----------
    target_error
        The relative half-width, at 95 %, that the surrogate's error may add to the interval.
    batch
        Points to evaluate at a time. Set it to the number of workers. It is an option of its own
        so that the answer does not depend on how many workers there are.
    """
    learner = Learner(Surrogate(g), targets)
    stopped = learner.learn(target_error, batch)
    population, final = final_population(learner, target_error / 8)
    return estimates_from(learner, population, final, target_error, stopped)
