"""Stopping rules: whether the surrogate is good enough, by its own account."""

import enum
from collections.abc import Callable

import numpy as np

from ...errors import InputError, unknown_name
from .assessment import Assessment
from .pool import Pool

# Checks begin at this multiple of the target error, since their runs teach the surrogate too.
# Earlier, they fail and are repeated; later, they add to the runs that learning takes.
NEAR = 2.0
STEADY = 0.7  # of the target error: how far the last runs may have moved pf
LEAST_U = 2.0


class Stage(enum.IntEnum):
    """How far learning has come."""

    EARLY = 0
    NEARLY_DONE = 1
    DONE = 2


StoppingRule = Callable[[Assessment], Stage]  # called once after each fit


class BoundsAndStability:
    """The surrogate's error in pf is within the target, and the last runs have borne that out."""

    def __init__(self, target_error: float) -> None:
        self.target_error = target_error
        self._previous: Assessment | None = None

    def __call__(self, assessment: Assessment) -> Stage:
        previous, self._previous = self._previous, assessment
        if not assessment.seen.any():
            return Stage.DONE  # there is no estimate to refine
        if assessment.worst_error > NEAR * self.target_error:
            return Stage.EARLY
        done = (
            assessment.worst_error <= self.target_error
            and not assessment.metamodel.surrogate.needs_more_runs
            and previous is not None
            and _shift(previous, assessment) <= STEADY * self.target_error
        )
        return Stage.DONE if done else Stage.NEARLY_DONE


def _shift(before: Assessment, after: Assessment) -> float:
    """The relative change in the rarest probability, on one population so that noise cancels."""
    population, k = before.population, before.rarest
    if not before.seen[k]:
        return np.inf
    level = before.levels[k]
    flips = 1.0 * (after.metamodel(population.u) <= level) - (population.value <= level)
    return abs(population.weights @ (flips * ~population.invalid)) / before.rare[k]


def least_u_above_two(pool: Pool) -> bool:
    """The rule of AK-MCS: every candidate is two deviations clear of the limit state."""
    return bool(np.all(np.abs(pool.mean) > LEAST_U * pool.std))


def when(condition: Callable[[Pool], bool]) -> StoppingRule:
    """The stopping rule that is met when the condition holds."""

    def rule(assessment: Assessment) -> Stage:
        answer = condition(Pool.of(assessment))
        if not isinstance(answer, bool | np.bool_):
            raise InputError(f"stopping must return True or False, not {type(answer).__name__}.")
        return Stage.DONE if answer else Stage.EARLY

    return rule


def stopping_rule_from(option: str | Callable[[Pool], bool], target_error: float) -> StoppingRule:
    if callable(option):
        return when(option)
    rules: dict[str, StoppingRule] = {
        "bounds": BoundsAndStability(target_error),
        "u": when(least_u_above_two),
    }
    if not isinstance(option, str) or option.lower() not in rules:
        raise unknown_name("stopping rule", option, rules)
    return rules[option.lower()]
