"""Two-stage kriging with a genetic algorithm, after Cho, Ju, Jung and Lee (2006)."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from ..arrays import Array, resample
from ..checks import Fraction
from ..errors import InputError
from ..evaluation.limit_state import LimitState
from ..optimizers.genetic import GLOBAL_OPTIMIZERS, GlobalOptimizer
from .active_learning.assessment import Assessment
from .active_learning.design_points import form_on
from .active_learning.first_design import axial_design, shortfall
from .active_learning.pf_learning import PfLearning, takes_runs
from .active_learning.report import estimates_from
from .active_learning.safeguards import default_safeguards
from .active_learning.surrogate import separate_kriging
from .estimate import Estimate, Target, register_method

Criterion = Callable[[Array], Array]


@register_method("two_stage_kriging")
@takes_runs
def two_stage_kriging(
    g: LimitState,
    *,
    published: bool = False,
    tolerance: Fraction = 0.1,
    optimizer: str | GlobalOptimizer = "genetic",
) -> Estimate:
    """Fit kriging to 4n + 1 axial points, then refine it near the design point until pf settles.

    Parameters
    ----------
    published
        Follows the paper: plain kriging, new points of largest variance within one standard
        deviation of the design point, and a stop as soon as pf settles. By default the box follows
        the doubtful failure mass, the variance counts where it matters, and the surrogate
        must also be sure of pf, and pass checks on new values.
    tolerance
        The relative change in pf between rounds, and its relative error, at which to stop.
    optimizer
        "genetic", or a function `(criterion, lower, upper, rng)` that returns the best point.
    """
    optimizer = GLOBAL_OPTIMIZERS.resolve(optimizer)[1]
    learner = PfLearning(
        g,
        [Target(level=0.0)],
        tolerance,
        surrogate=separate_kriging(g, plain=True) if published else None,
        learning=partial(_most_explained_variance, optimizer),
        safeguards=default_safeguards(tolerance, most_exploring=1),
    )
    learner.add_earlier_runs()
    if shortfall(learner.runs.visited, g.active):
        learner.runs.evaluate(axial_design(g.active))
    stopped = _as_published(learner, tolerance, optimizer) if published else learner.learn()
    final = learner.refined(tolerance / 10)
    return estimates_from(learner, stopped, final)[0]


def _as_published(learner: PfLearning, tolerance: float, optimizer: GlobalOptimizer) -> str:
    g, metamodel, previous = learner.g, learner.update().metamodel, np.nan

    def variance(u: Array) -> Array:
        return (metamodel.surrogate.predict(u)[1] ** 2).sum(axis=1)

    while True:
        point = form_on(metamodel, 0.0)
        centre, half, count = (0, 3, 1) if point is None else (point.u, 1, int(g.active.sum()))
        for _ in range(count):
            metamodel = learner.metamodel()
            if reason := learner.spend(_maximise(g, optimizer, variance, centre, half)):
                return reason
        metamodel = learner.update().metamodel
        if point is not None:
            pf = learner.refined(0.025).pf[0]
            if abs(pf - previous) <= tolerance * pf:
                return ""
            previous = pf


def _most_explained_variance(
    optimizer: GlobalOptimizer, assessment: Assessment, size: int
) -> Array:
    """One point, from the box around the probability that is in doubt."""
    g, surrogate = assessment.metamodel.g, assessment.metamodel.surrogate
    if not assessment.doubt.sum() > 0:
        return assessment.population.u[:0]
    column = int(assessment.doubt.sum(axis=0).argmax())
    errors = surrogate.errors[column]
    doubtful = assessment.population.u[resample(assessment.doubt[:, column], 100, g.rng)]
    variances = np.maximum(errors.covariance(doubtful, doubtful).diagonal(), 1e-16)
    # The covariance is on a scale of its own
    unit = variances.sum() / (surrogate.predict(doubtful)[1][:, column] ** 2).sum()

    def explained_variance(u: Array) -> Array:
        """The share of the variance at the doubtful points that a value at u would explain."""
        mean, std = surrogate.predict(u)
        own = unit * std[:, column] ** 2 + errors.nugget
        shares = (errors.covariance(u, doubtful) ** 2 / np.outer(own, variances)).clip(0, 1)
        certainty = np.abs((mean - surrogate.warp(0.0)) / std)[:, column]
        return shares.mean(axis=1) * (1 + special.ndtr(-certainty))

    low, high = np.quantile(doubtful, [0.05, 0.95], axis=0)
    return _maximise(
        g, optimizer, explained_variance, (low + high) / 2, np.maximum((high - low) / 2, 0.5)
    )


def _maximise(
    g: LimitState,
    optimizer: GlobalOptimizer,
    criterion: Criterion,
    centre: Array | float,
    half: Array | float,
) -> Array:
    middle = np.broadcast_to(centre, g.dim).astype(float)
    best = np.asarray(optimizer(criterion, middle - half, middle + half, g.rng), dtype=float)
    if best.shape != (g.dim,):
        raise InputError(
            f"optimizer must return one point of {g.dim} numbers, not shape {best.shape}."
        )
    return best[None]
