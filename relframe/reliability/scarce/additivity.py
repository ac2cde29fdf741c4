"""The additive model brought to bear on some levels, and checked away from its axes."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, resample
from ...evaluation.limit_state import LimitState
from ..estimate import Target
from ..learning.assessment import UNSEEN, Assessment, distribution
from ..learning.learner import Learner
from ..learning.population import Population
from ..learning.report import final_population
from .additive import Additive

MOST_CHANGE = 0.3  # in the probability, that the error at the check points may amount to


def reduce_dimension(
    g: LimitState, targets: Sequence[Target], points: int, checks: int
) -> tuple[Additive, Population, Assessment, str]:
    """The model, its population and its answers; and the complaint if g is not additive."""
    model = Additive(g, points)
    learner = Learner(model, targets)
    for _ in range(3):
        assessment = learner.update()
        if not model.reach(_on_limit_state(learner.population, assessment, 200, g.rng)):
            break
    population, assessment = final_population(learner, 0.004)
    return model, population, assessment, _complaint(model, population, assessment, checks)


def _on_limit_state(
    population: Population, assessment: Assessment, size: int, rng: np.random.Generator
) -> Array:
    """Likely points close to the rarest level."""
    k = assessment.rarest
    order = np.argsort(np.abs(population.value - assessment.levels[k]))
    count = max(np.searchsorted(np.cumsum(population.weights[order]), 0.3 * assessment.rare[k]), 20)
    return population.u[order[resample(population.weights[order[:count]], size, rng)]]


def _complaint(model: Additive, population: Population, assessment: Assessment, checks: int) -> str:
    """Compare with g along the model's limit state, and at corners where that may be missing."""
    g = model.g
    if len(model.lost) and model(model.lost).max() > assessment.levels.min():
        return "The model is invalid at a point that the additive model would take as safe."
    near = _on_limit_state(population, assessment, 400, g.rng)
    across = np.linalg.svd(near - near.mean(axis=0), full_matrices=False)[2][0]
    along = max(checks - 4, (checks + 1) // 2)
    near = near[
        np.argsort(near @ across)[((np.arange(along) + 0.5) * len(near) / along).astype(int)]
    ]
    corner = 2.1 / min(g.dim, 4) ** 0.5 * np.where(near.mean(axis=0) > 0, -1.0, 1.0)
    turned = corner * (-1) ** np.arange(g.dim)
    points = np.vstack([near, corner, turned, -corner, -turned])[:checks]
    errors = g(points) - model(points)
    if not np.isfinite(errors).any():
        return "The model is invalid at every off-axis point, so additivity is unchecked."
    errors = np.nan_to_num(errors)
    # An error of one sign along the limit state moves it; one of mixed sign mostly cancels
    shift = abs(errors[:along].mean()) + 0.3 * errors[:along].std()
    cumulative = distribution(population)
    low, high = (
        cumulative.tail(assessment.levels + s, assessment.side)[0] for s in (-shift, shift)
    )
    k = assessment.rarest
    change = abs(high[k] - low[k]) / 2 / max(assessment.rare[k], UNSEEN)
    scatter = np.ptp(cumulative.level(np.array([0.16, 0.16]), np.array([1, -1]))) / 2
    astray = np.any(np.abs(errors[along:]) > 0.5 * scatter)
    if change <= MOST_CHANGE and not astray:
        return ""
    return (
        f"g is not additive: at off-axis points the model is wrong by up to "
        f"{np.abs(errors).max():.3g}, against a scatter of {scatter:.3g} in g."
    )
