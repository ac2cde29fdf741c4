"""Learning functions: where to run the model next."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import special, stats
from scipy.spatial import distance

from ...arrays import Array
from ...errors import InputError, unknown_name
from ...surrogates.base import Surrogate
from ...surrogates.informative_points import most_informative
from .assessment import Assessment
from .pool import Pool

LearningFunction = Callable[[Assessment, int], Array]  # gives up to that many rows of u
Score = Callable[[Pool], Array]  # rates each candidate: the highest is run next


class Uncertainty(Protocol):
    """What any assessment of a surrogate tells of where to learn."""

    @property
    def surrogate(self) -> Surrogate: ...

    @property
    def rng(self) -> np.random.Generator: ...

    @property
    def candidates(self) -> Array:
        """The points that might be run."""

    @property
    def doubt(self) -> Array:
        """For each candidate and response, the probability that may be misclassified."""

    def on_limit_state(self, size: int) -> Array:
        """The candidates that are predicted to be nearest to the level."""


def stepwise_uncertainty_reduction(assessment: Uncertainty, size: int) -> Array:
    """The points that would remove most of the probability that is expected to be misclassified."""
    errors, candidates = assessment.surrogate.errors, assessment.candidates
    return most_informative(errors, candidates, assessment.doubt, size, assessment.rng)


def u_function(pool: Pool) -> Array:
    """Minus U = |mean| / std, the learning function of AK-MCS."""
    return -np.abs(pool.mean) / pool.std


def expected_feasibility(pool: Pool) -> Array:
    """EFF, that of EGRA: the mean of max(2 std - |g|, 0)."""
    z = -np.abs(pool.mean) / pool.std

    def ramp(t: Array) -> Array:
        return t * special.ndtr(t) + stats.norm.pdf(t)

    return pool.std * (ramp(z + 2) - 2 * ramp(z) + ramp(z - 2))


def highest(score: Score) -> LearningFunction:
    """The learning function that takes the candidates of highest score."""

    def choose(assessment: Assessment, size: int) -> Array:
        pool = Pool.of(assessment)
        scores = np.asarray(score(pool), dtype=float)
        if scores.shape != pool.mean.shape or np.isnan(scores).any():
            raise InputError(
                f"learning must return a number for each of the {len(pool.u)} candidates, "
                f"and no NaN. It gave shape {scores.shape}."
            )
        # The best candidates tend to be neighbours, so a batch is spread over more of them
        return _spread_out(pool.u[np.argsort(-scores)[: 4 * size]], size)

    return choose


def _spread_out(points: Array, size: int) -> Array:
    """The first point, and then each time the one farthest from those taken."""
    chosen = points[:1]
    while len(chosen) < min(size, len(points)):
        chosen = np.vstack([chosen, points[distance.cdist(points, chosen).min(axis=1).argmax()]])
    return chosen


LEARNING_FUNCTIONS: dict[str, LearningFunction] = {
    "sur": stepwise_uncertainty_reduction,
    "u": highest(u_function),
    "eff": highest(expected_feasibility),
}


def learning_function_from(option: str | Score) -> LearningFunction:
    if callable(option):
        return highest(option)
    if not isinstance(option, str) or option.lower() not in LEARNING_FUNCTIONS:
        raise unknown_name("learning function", option, LEARNING_FUNCTIONS)
    return LEARNING_FUNCTIONS[option.lower()]
