"""What a method is asked, and what it answers.

A method is a function in one of two forms, and its options are its keyword-only parameters:

    def method(g, *, ...) -> Estimate                  one level: failure is g(u) <= 0
    def method(g, targets, *, ...) -> list[Estimate]   all levels at once, in the order given

It may raise `NotConverged` to give up with a reason.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import InitVar, dataclass, field, replace
from functools import cached_property

from .arrays import Array
from .evaluation.budget import Cost
from .evaluation.limit_state import LimitState
from .registry import F, Plugin, Registry
from .results.history import Step
from .results.posterior import Moments, Posterior

METHODS = Registry("method")
register_method = METHODS.register


@dataclass(frozen=True)
class Target:
    """Either a level whose probability is wanted (RIA), or a beta whose level is (PMA)."""

    level: float | None = None
    beta: float | None = None

    @property
    def value(self) -> float:
        """Whichever is given."""
        value = self.beta if self.level is None else self.level
        assert value is not None
        return value

    def over(self, unit: float) -> "Target":
        """The same target for g / unit."""
        return self if self.level is None else Target(level=self.level / unit)


@dataclass(frozen=True)
class Mpp:
    """A design point in u-space, with the unit normal `alpha` that points into failure."""

    u: Array
    alpha: Array
    response: str | None = None

    @cached_property
    def beta(self) -> float:
        return float(self.u @ self.alpha)


@dataclass(frozen=True)
class WeightedSample:
    """Points that stand for the variables' distribution on the rarer side of the level.

    Attributes
    ----------
    u
        A row for each point on that side. A few thousand are enough.
    weights
        In proportion to the probability that each point stands for. Their scale does not matter.
    side
        +1 if that side is failure, and -1 if it is safety.
    """

    u: Array
    weights: Array
    side: int = 1


@dataclass(kw_only=True)
class Estimate:
    """A method's answer at one level. Give `pf` or `beta`, or for PMA `level`.

    Attributes
    ----------
    message
        What was done or, if not `converged`, why not and what to try.
    cautions
        Reasons to doubt a converged answer. Each becomes a `ReliabilityWarning`.
    target_error
        How far each end of `interval` may lie from pf, as a share of the lesser of pf and 1 - pf.
        A result whose final interval is wider is not converged, whatever the method says.
    design_points
        Nearest first. The first gives the result its `mpp` and `importance`.
    sensitivities
        Whether first-order sensitivities at that point describe this answer.
    faces
        For first-order sensitivities where there are several tangent planes: a point on each,
        with the rate at which beta follows that plane's distance.
    sample
        Gives the result its sensitivities, in place of the first-order ones.
    shares
        Each response's share of pf.
    steps
        What a method of several stages did, why, and at what cost.
    iterates, estimates, details
        Go into the result's `history`.
    updated
        Each variable's mean and standard deviation given the evidence. No method sets it.
    cost
        The evaluations that belong to this level alone, if the method keeps them apart.
        `ledger` is accepted as another name for it.
    """

    pf: float = math.nan
    beta: float = math.nan
    level: float = math.nan
    converged: bool = True
    message: str = ""
    cautions: list[str] = field(default_factory=list)
    cov: float | None = None
    interval: tuple[float, float] | None = None
    level_interval: tuple[float, float] | None = None
    target_error: float | None = None
    design_points: Sequence[Mpp] = ()
    sensitivities: bool = False
    faces: Sequence[tuple[float, Mpp]] = ()
    moments: Moments | None = None
    posterior: Posterior | None = None
    confidence: float | None = None
    iterates: Sequence[Array] = ()
    estimates: Sequence[Sequence[float]] = ()
    details: dict[str, Array] = field(default_factory=dict)
    sample: WeightedSample | None = None
    shares: dict[str, float] | None = None
    steps: Sequence[Step] = ()
    updated: tuple[dict[str, float], dict[str, float]] | None = None
    cost: Cost | None = None
    ledger: InitVar[Cost | None] = None

    def __post_init__(self, ledger: Cost | None) -> None:
        self.cost = self.cost or ledger

    def times(self, unit: float) -> "Estimate":
        """From an estimate for g / unit, that for g."""
        ends, of_g = self.level_interval, ("checked_predicted", "checked_true", "slice_values")
        return replace(
            self,
            level=self.level * unit,
            level_interval=ends and (ends[0] * unit, ends[1] * unit),
            moments=self.moments and self.moments.times(unit),
            details={k: v * unit if k in of_g else v for k, v in self.details.items()},
        )

    @classmethod
    def failure(cls, reason: object) -> "Estimate":
        return cls(converged=False, message=str(reason))


@dataclass(frozen=True)
class Answer:
    """An estimate, with the limit state and the target that it is for."""

    g: LimitState
    target: Target
    estimate: Estimate

    @property
    def level(self) -> float:
        """The level that was given, or the one that was found for a beta."""
        return float(self.estimate.level if self.target.level is None else self.target.level)


def interval_excess(estimate: Estimate, pf: float) -> float:
    """The interval's longer half over what its target allows; 0 if either is not given."""
    if estimate.interval is None or estimate.target_error is None:
        return 0.0
    low, high = estimate.interval
    rounding = 8 * math.ulp(pf)  # near pf = 1, floats are too coarse to show 1 - pf
    return max(pf - low, high - pf) / (estimate.target_error * min(pf, 1 - pf) + rounding)


@dataclass(frozen=True)
class SweptConstant:
    """The limit states at all the values of a constant. They share one evaluator and one u-space.

    Attributes
    ----------
    name, values
        The constant, and its values, which are distinct and ascending.
    limit_states
        One for each value. The level is not subtracted.
    """

    name: str
    values: Array
    limit_states: Sequence[LimitState]


def over_constant(method: Plugin) -> Callable[[F], F]:
    """A decorator that gives `method` its own way to sweep over a constant.

    The function is called as `function(family, target, **options)`, with the options that the
    driver gave the method, and returns an `Estimate` for each value. Without one, and with
    `start="cold"`, the method is run at each value in turn.
    """

    def attach(function: F) -> F:
        method.over_constant = function  # type: ignore[attr-defined]
        return function

    return attach
