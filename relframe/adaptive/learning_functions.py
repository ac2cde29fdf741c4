"""The classic learning functions and stopping rules, which see a pool of candidates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats
from scipy.spatial import distance

from ..arrays import Array
from ..errors import InputError, unknown_name
from .learning import (
    Learning,
    LearningFunction,
    StoppingRule,
    error_is_within_target,
    stepwise_uncertainty_reduction,
)

# The pool is as dense as a Monte Carlo sample with this many failures, which gives pf to 5 %.
# A denser one has the classic rules spend runs on points that carry no probability.
FAILURES = 400
LEAST_U = 2.0


@dataclass(frozen=True)
class Pool:
    """Candidates for the next run, and the state of the analysis.

    Attributes
    ----------
    u
        A row for each candidate.
    mean, std
        The predicted g - level, and its deviation, at each. In a sweep they are for the level that
        leaves the point's side least certain.
    pf, error
        The estimate at the rarest level, and its relative half-width at 95 %.
    n_runs
        The runs that the surrogate has learnt from.
    """

    u: Array
    mean: Array
    std: Array
    pf: float
    error: float
    n_runs: int

    @classmethod
    def of(cls, learning: Learning) -> "Pool":
        forecast, event, pilot = learning.forecast, learning.event, learning.forecast.pilot
        chances = event.g.rng.random((len(pilot.u), 1))
        is_drawn = chances * pilot.rare <= pilot.weights[:, None] * FAILURES
        certainty = np.where(is_drawn, np.abs(pilot.scores), np.inf)
        rows, k = is_drawn.any(axis=1), int(np.where(event.is_pursued, pilot.rare, 1).argmin())
        mean = forecast.values(pilot.u[rows]) - event.levels[certainty[rows].argmin(axis=1)]
        return cls(
            u=pilot.u[rows],
            mean=mean,
            std=np.maximum(np.abs(mean) / (certainty[rows].min(axis=1) + 1e-300), 1e-300),
            pf=float(pilot.rare[k] if event.sides[k] > 0 else 1 - pilot.rare[k]),
            error=float(learning.errors[k]),
            n_runs=forecast.runs.n_learnt,
        )


Score = Callable[[Pool], Array]  # rates each candidate: the highest is run next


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

    def choose(learning: Learning, size: int) -> Array:
        pool = Pool.of(learning)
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


def least_u_above_two(pool: Pool) -> bool:
    """The rule of AK-MCS: every candidate is two deviations clear of the limit state."""
    return bool(np.all(np.abs(pool.mean) > LEAST_U * pool.std))


def when(condition: Callable[[Pool], bool]) -> StoppingRule:
    """The stopping rule that is met when the condition holds."""

    def rule(learning: Learning) -> bool:
        answer = condition(Pool.of(learning))
        if not isinstance(answer, bool | np.bool_):
            raise InputError(f"stopping must return True or False, not {type(answer).__name__}.")
        return bool(answer)

    return rule


STOPPING_RULES = {"bounds": error_is_within_target, "u": when(least_u_above_two)}


def stopping_rule_from(option: str | Callable[[Pool], bool]) -> StoppingRule:
    if callable(option):
        return when(option)
    if not isinstance(option, str) or option.lower() not in STOPPING_RULES:
        raise unknown_name("stopping rule", option, STOPPING_RULES)
    return STOPPING_RULES[option.lower()]
