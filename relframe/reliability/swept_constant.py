"""One model at several values of a constant, as a sweep hands it to a method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..arrays import Array
from ..evaluation.limit_state import LimitState
from ..registry import F, Plugin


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
