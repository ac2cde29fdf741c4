"""Active-learning kriging: the method for a costly model."""

from collections.abc import Callable, Sequence

from ..abilities import BETAS, CUT_SETS, DISCRETE, EVIDENCE, RUNS, takes
from ..adaptive.forecast import Event
from ..adaptive.learning import CANNOT_COPE, Learning, kriging_loop
from ..adaptive.learning_functions import Pool, learning_function_from, stopping_rule_from
from ..arrays import Array
from ..checks import BatchSize, Fraction
from ..errors import unknown_name
from ..estimate import Estimate, Target, register_method
from ..evaluation.limit_state import LimitState
from ..surrogates.user_surrogate import SmtModel, is_smt_model

NAMES_OF_DEFAULT = ("separate", "shared")


@register_method("active_kriging")
@takes(BETAS, RUNS, EVIDENCE, CUT_SETS, DISCRETE)
def active_kriging(
    g: LimitState,
    targets: Sequence[Target],
    *,
    target_error: Fraction = 0.05,
    batch: BatchSize = 1,
    surrogate: object = None,
    learning: str | Callable[[Pool], Array] = "sur",
    stopping: str | Callable[[Pool], bool] = "bounds",
) -> list[Estimate]:
    """Evaluate the model only where a kriging surrogate leaves pf uncertain.

    One surrogate serves all levels and responses. Before it stops, it checks the surrogate against
    new values, and probes a few far points.

    Parameters
    ----------
    target_error
        The relative half-width, at 95 %, that the surrogate's error may add to the interval.
    batch
        Points to evaluate at a time. Set it to the number of workers. It is an option of its own
        so that the answer does not depend on how many workers there are.
    surrogate
        An SMT model that predicts variances, or an object with `fit(u, y)` and `predict(u)`. By
        default, and for "separate" or "shared", it is relframe's own kriging.
    learning
        Where to evaluate next: "sur" (stepwise uncertainty reduction), "u", "eff", or a function
        that scores a pool of candidates.
    stopping
        "bounds" (the error in pf is within `target_error`), "u" (the least U is above 2), or a
        function of that pool. With those, a result whose error is over four times `target_error`
        is not converged.
    """
    event, own = Event(g.tolerant(), targets), _own_surrogate(surrogate, int(g.active.sum()))
    rules = learning_function_from(learning), stopping_rule_from(stopping)
    loop, learner = kriging_loop(event.g, own, batch), Learning(event, target_error, *rules)
    if own is not None or (learning, stopping) != ("sur", "bounds"):
        remedy = "Try the default surrogate, learning and stopping, which need fewer runs."
        loop.remedy = CANNOT_COPE + remedy
    loop.begin(event, ("active_kriging", targets, target_error, batch))
    return learner.estimates(learner.settle(loop))


def _own_surrogate(option: object, dim: int) -> object:
    if isinstance(option, str) and option not in NAMES_OF_DEFAULT:
        raise unknown_name("surrogate", option, NAMES_OF_DEFAULT)
    if is_smt_model(option) and not isinstance(option, type):
        SmtModel(option).rehearse(dim + 3, dim)
    return None if isinstance(option, str) else option
