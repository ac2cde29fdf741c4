"""Two-stage kriging with a genetic algorithm, after Cho, Ju, Jung and Lee (2006)."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from ..abilities import CUT_SETS, DISCRETE, EVIDENCE, RUNS, takes
from ..adaptive.design_points import form_on
from ..adaptive.first_design import axial_design
from ..adaptive.forecast import Event
from ..adaptive.learning import Learning, kriging_loop
from ..adaptive.loop import Loop
from ..arrays import Array, resample
from ..checks import Fraction
from ..errors import InputError, NotConverged
from ..estimate import Estimate, Target, register_method
from ..evaluation.limit_state import LimitState
from ..optimizers.genetic import GLOBAL_OPTIMIZERS, GlobalOptimizer
from ..surrogates.kriging import PlainKriging

Criterion = Callable[[Array], Array]


@register_method("two_stage_kriging")
@takes(RUNS, EVIDENCE, CUT_SETS, DISCRETE)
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
        the uncertain failure mass, the variance counts where it matters, and the surrogate
        must also be sure of pf, and pass checks on new values.
    tolerance
        The relative change in pf between rounds, and its relative error, at which to stop.
    optimizer
        "genetic", or a function `(criterion, lower, upper, rng)` that returns the best point.
    """
    optimizer = GLOBAL_OPTIMIZERS.resolve(optimizer)[1]
    event = Event(g.tolerant(), [Target(level=0.0)])
    loop = kriging_loop(event.g, PlainKriging() if published else None)
    learner = Learning(event, tolerance, partial(_most_explained_variance, optimizer))
    loop.begin(event, None, axial_design(g.active))
    stopped = _as_published(loop, learner, optimizer) if published else learner.settle(loop, 2)
    return learner.estimates(stopped)[0]


def _as_published(loop: Loop, learner: Learning, optimizer: GlobalOptimizer) -> str:
    event, g, previous = learner.event, learner.event.g, np.nan

    def variance(u: Array) -> Array:
        return (learner.forecast.predict(u)[1] ** 2).sum(axis=1)

    learner.update(loop.forecast(event))
    while True:
        point = form_on(learner.forecast, 0)
        centre, half, count = (0, 3, 1) if point is None else (point.u, 1, int(g.active.sum()))
        for _ in range(count):
            try:
                loop.round_size(1)
                learner.run(_maximise(g, optimizer, variance, centre, half))
            except NotConverged as stop:
                return str(stop)
            learner.update(loop.forecast(event))
        if point is not None:
            pf = learner.forecast.population(0.025).rare[0]
            if abs(pf - previous) <= learner.target_error * pf:
                return ""
            previous = pf


def _most_explained_variance(optimizer: GlobalOptimizer, learner: Learning, size: int) -> Array:
    """One point, from the box around the probability that may be misclassified."""
    g, forecast, process = learner.event.g, learner.forecast, learner.forecast.surrogate.process
    uncertain = forecast.pilot.u[resample(learner.misclassified, 100, g.rng)]
    sites = forecast.inputs(uncertain)
    variances = np.maximum(process.covariance(sites, sites).diagonal(), 1e-16)

    def explained_variance(u: Array) -> Array:
        """The share of the variance at the uncertain points that a value at u would explain."""
        inputs = forecast.inputs(u)
        own = np.maximum(process.covariance(inputs, inputs).diagonal(), 0) + process.nugget
        shares = (process.covariance(inputs, sites) ** 2 / np.outer(own, variances)).clip(0, 1)
        certainty = np.abs(forecast.score(*forecast.predict(u), 0))
        return shares.mean(axis=1) * (1 + special.ndtr(-certainty))

    low, high = np.quantile(uncertain, [0.05, 0.95], axis=0)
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
