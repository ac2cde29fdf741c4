"""Two-stage kriging with a genetic algorithm, after Cho, Ju, Jung and Lee (2006)."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..arrays import Array, resample
from ..checks import Fraction
from ..errors import InputError
from ..evaluation.limit_state import LimitState
from ..optimizers.genetic import GLOBAL_OPTIMIZERS, GlobalOptimizer
from .estimate import Estimate, Target, register_method
from .learning.learner import Learner
from .learning.report import estimates_from, final_population, search_surrogate
from .learning.surrogate import Surrogate

Criterion = Callable[[Array], Array]


@register_method("two_stage_kriging")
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
    learner = Learner(Surrogate(g, plain=published), [Target(level=0.0)])
    axes = np.eye(g.dim)[g.active]
    learner.surrogate.evaluate(np.vstack([0 * axes[0], axes, -axes, 3 * axes, -3 * axes]))
    if published:
        stopped = _as_published(learner, tolerance, optimizer)
    else:
        stopped = learner.learn(tolerance, 1, lambda: _mended_point(learner, optimizer), probes=1)
    population, final = final_population(learner, tolerance / 10)
    return estimates_from(learner, population, final, tolerance, stopped)[0]


def _as_published(learner: Learner, tolerance: float, optimizer: GlobalOptimizer) -> str:
    surrogate, g = learner.surrogate, learner.surrogate.g
    previous = np.nan

    def variance(u: Array) -> Array:
        return (surrogate.predict(u)[1] ** 2).sum(axis=1)

    learner.update()
    while True:
        point = search_surrogate(surrogate, 0.0, np.zeros(g.dim))
        centre, half, count = (0, 3, 1) if point is None else (point.u, 1, int(g.active.sum()))
        for _ in range(count):
            surrogate.fit(np.zeros(1))
            if reason := learner.spend(_maximise(g, optimizer, variance, centre, half)):
                return reason
        learner.update()
        if point is not None:
            pf = final_population(learner, 0.025)[1].pf[0]
            if abs(pf - previous) <= tolerance * pf:
                return ""
            previous = pf


def _mended_point(learner: Learner, optimizer: GlobalOptimizer) -> Array:
    surrogate, population = learner.surrogate, learner.population
    doubt, g = learner.assessment.doubt, surrogate.g
    if not doubt.sum() > 0:
        return population.u[:0]
    column = int(doubt.sum(axis=0).argmax())
    emulator, level = surrogate.emulators[column], surrogate.warp(0.0)[column]
    doubtful = population.u[resample(doubt[:, column], 100, g.rng)]
    variances = np.maximum(emulator.covariance(doubtful, doubtful).diagonal(), 1e-16)

    def explained_variance(u: Array) -> Array:
        """The share of the variance at the doubtful points that a value at u would explain."""
        mean, std = emulator.predict(u)
        own = (std / emulator.inflation) ** 2 / emulator.kriging.variance + emulator.kriging.nugget
        shares = (emulator.covariance(u, doubtful) ** 2 / np.outer(own, variances)).clip(0, 1)
        return shares.mean(axis=1) * (1 + special.ndtr(-np.abs(mean - level) / std))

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
