"""Design on kriging surrogates, for costly models with few variables."""

from ...arrays import Array
from ...checks import Count, Fraction
from ...errors import InputError, NotConverged
from ...reliability.active_learning.allowance import most_runs, round_size
from ...reliability.active_learning.surrogate import MOST_VARIABLES
from ..optimization.constraints import SAMPLED_TOLERANCE
from ..optimization.cycles import Cycles
from ..sampled.quantiles import SampledQuantiles
from ..sampled.surrogate import DesignSurrogate, first_design, varying_columns
from ..space import DesignSpace
from ..task import DesignTask, Infeasible, Optimum, checked_by, register_design_method, takes_system

ROUGH_SAMPLES, FINAL_SAMPLES = 4096, 65_536
CONFIRMATIONS = 3  # fits in a row that must meet the target, since kriging's variance is optimistic


def _check(space: DesignSpace, **_: object) -> None:
    if len(varying_columns(space)) > MOST_VARIABLES:
        raise InputError(
            f"kriging takes at most {MOST_VARIABLES} variables, and each point of a field is one. "
            'Use method="auto".'
        )


@register_design_method("kriging")
@takes_system
@checked_by(_check)
def by_kriging(task: DesignTask, *, target_error: Fraction = 0.03, batch: Count = 1) -> Optimum:
    """Optimize by sampling surrogates over the design and random variables, refined at the optimum.

    Parameters
    ----------
    target_error
        The error, at 95 %, that the surrogates may leave in each pf, as a share of its target.
    batch
        Points to evaluate at a time.
    """
    model = DesignSurrogate(task, first_design(task))
    quantiles = SampledQuantiles(task, model.responses, ROUGH_SAMPLES)
    s = _learn(task, model, quantiles, target_error, batch)
    quantiles.samples, quantiles.tol = FINAL_SAMPLES, SAMPLED_TOLERANCE
    quantiles.forget()
    s = Cycles(task, quantiles).solve(s)
    message = (
        f"Converged. The reliabilities are sampled on surrogates through {len(model.x)} points."
    )
    return Optimum(s=s, betas=quantiles.betas, message=message, density=quantiles.density)


def _learn(
    task: DesignTask,
    model: DesignSurrogate,
    quantiles: SampledQuantiles,
    target_error: float,
    batch: int,
) -> Array:
    """Fit, optimize, and stop or run where the optimum is in doubt. Gives the last design."""
    most = most_runs(task.evaluator, len(varying_columns(task.space)), for_each=20)
    s, confirmed = task.space.start, 0
    while True:
        model.fit()
        quantiles.tol = 5e-3 if confirmed else 0.03  # rough while the surrogate is
        s, failure = _optimum_of_the_surrogate(task, quantiles, s)
        doubt = model.doubt(task.space.transform(s), quantiles.u, quantiles.weights)
        confirmed = confirmed + 1 if doubt.error <= target_error else 0
        if confirmed >= CONFIRMATIONS and failure is None:
            return s
        if confirmed >= CONFIRMATIONS and isinstance(failure, Infeasible):
            raise failure
        if len(model.x) + model.n_invalid >= most:
            raise NotConverged(
                f"Kriging cannot cope with this model in {most} evaluations. Raise max_evals, or "
                'use method="auto".'
            )
        size = round_size(task.evaluator, len(model.x), model.surrogate.growth, batch)
        model.evaluate(model.most_informative(doubt, size))


def _optimum_of_the_surrogate(
    task: DesignTask, quantiles: SampledQuantiles, start: Array
) -> tuple[Array, NotConverged | None]:
    """Or else the last design, and why it is none. The history gets one iteration for it."""
    cycles, failure, recorded = Cycles(task, quantiles), None, len(task.path) + 1
    try:
        cycles.solve(start)
    except NotConverged as stop:
        failure = stop
    del task.path[recorded:]
    return cycles.last, failure
