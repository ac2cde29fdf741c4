"""What a method answers for a service life: pf in each step and by its end, with intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..registry import F, Plugin
from ..results.history import Step
from .first_passage import MATTERS, FirstPassage

UNRESOLVED = (
    "The model fails in a narrow band of a load or of the time, which the instants that were tried "
    "in each spell do not resolve. pf may be higher. Try a shorter step."
)


def over_life(method: Plugin) -> Callable[[F], F]:
    """A decorator that gives `method` its form for `lifetime`.

    The function is called as `function(g, service, **options)`, and returns `Curves`.
    """

    def attach(function: F) -> F:
        method.over_life = function  # type: ignore[attr-defined]
        return function

    return attach


@dataclass
class Factors:
    """What checks on the model make of a surrogate's hazards, with a column for each step.

    Attributes
    ----------
    ratios
        Rows for the factor and for the ends of its interval. They are NaN where nothing checked it.
    local_errors
        How much further out, in its log, a single step may be than the steps checked with it.
    rest
        The most that the steps without a check add to pf.
    """

    ratios: Array
    local_errors: Array
    rest: float = 0.0


@dataclass
class Curves:
    """`annual` and `cumulative` have a column for each step, and rows for pf and its interval."""

    annual: Array
    cumulative: Array
    converged: bool
    message: str
    cautions: list[str] = field(default_factory=list)
    steps: Sequence[Step] = ()

    @classmethod
    def failure(cls, count: int, reason: object) -> "Curves":
        unknown = np.full((3, count), np.nan)
        return cls(unknown, unknown, False, str(reason))

    @classmethod
    def of(cls, passage: FirstPassage, message: str, factors: Factors | None = None) -> "Curves":
        hazards, of_steps, of_sums = passage.hazards()
        factors = factors or Factors(np.ones((3, len(hazards))), 0 * hazards)
        is_unchecked = np.isnan(factors.ratios[0]) & passage.is_to_come
        hazards = hazards * np.where(np.isnan(factors.ratios), [[1], [0], [1]], factors.ratios)
        annual = _widened(hazards, np.hypot(2 * of_steps, factors.local_errors))
        cumulative = _widened(np.cumsum(hazards, axis=1), 2 * of_sums)
        for curve, has_rest in ((annual, is_unchecked), (cumulative, is_unchecked.cumsum() > 0)):
            is_unseen = (curve[0] == 0) & passage.is_to_come & ~has_rest
            curve[2] += factors.rest * has_rest + passage.resolution * is_unseen
        message = message if passage.is_resolved else UNRESOLVED
        return cls(-np.expm1(-annual), -np.expm1(-cumulative), passage.is_resolved, message)

    def hold_to(self, target_error: float) -> None:
        """Not converged unless each cumulative pf that matters has an interval this narrow."""
        pf, low, high = self.cumulative
        is_wide = np.maximum(pf - low, high - pf) > target_error * pf
        is_wide &= high >= min(MATTERS, high[-1])
        if self.converged and is_wide.any():
            self.converged = False
            self.message = (
                f"At {is_wide.sum():,} of the {len(pf):,} times, the interval of the cumulative pf "
                f"is wider than the target of {100 * target_error:.2g} %. Go by the intervals."
            )


def _widened(hazards: Array, errors: Array) -> Array:
    """Rows of hazards and of the ends of their intervals, with a further error in their logs."""
    with np.errstate(divide="ignore", invalid="ignore"):
        own = np.nan_to_num(np.log(hazards[1:] / hazards[0]), neginf=-np.inf)
    return hazards[0] * np.exp(np.vstack([0 * errors, [[-1], [1]] * np.hypot(own, errors)]))
