"""Stopping rules: whether the surrogate is good enough, by its own account."""

import enum
from collections.abc import Callable

import numpy as np

from ...errors import InputError, unknown_name
from .assessment import Assessment
from .pool import Pool

# The multiples of the target error at which safeguards begin, since their runs teach the surrogate
# too. Any later, those runs add to what learning takes.
OUTLINED = 8.0  # earlier, the search for other regions does not know where the first one is
NEAR = 3.0  # earlier, a poor surrogate passes checks by chance, and shows false hollows
LEAST_U = 2.0


class Stage(enum.IntEnum):
    """How far learning has come."""

    EARLY = 0
    OUTLINED = 1
    NEARLY_DONE = 2
    DONE = 3


StoppingRule = Callable[[Assessment], Stage]  # called once after each fit


def bounds_within(target_error: float) -> StoppingRule:
    """The rule that is met when the surrogate's error in pf is within the target."""

    def rule(assessment: Assessment) -> Stage:
        if not assessment.seen.any():
            return Stage.DONE  # there is no estimate to refine
        excess = assessment.worst_error / target_error
        if excess <= 1 and not assessment.metamodel.surrogate.needs_more_runs:
            return Stage.DONE
        if excess <= NEAR:
            return Stage.NEARLY_DONE
        return Stage.OUTLINED if excess <= OUTLINED else Stage.EARLY

    return rule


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
        "bounds": bounds_within(target_error),
        "u": when(least_u_above_two),
    }
    if not isinstance(option, str) or option.lower() not in rules:
        raise unknown_name("stopping rule", option, rules)
    return rules[option.lower()]
