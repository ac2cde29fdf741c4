"""What the optimization needs to know of the reliability constraints."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, norm

SAMPLED_TOLERANCE = 2e-3  # for margins that come from a sample
UNSCATTERED_MARGIN = 0.05  # keeps a sampled response without scatter on its safe side


class Constraints(ABC):
    """A method's view of the reliability constraints, which it brings up to date once a cycle.

    A margin is how far a beta lies above its entry in `task.targets`.

    Attributes
    ----------
    tol
        How far a margin may fall short.
    has_new_gradients
        False after a refresh that only corrected the margins' values.
    condition_names
        The response of each of the `conditions`.
    """

    tol: float
    has_new_gradients = True
    condition_names: Sequence[str] = ()

    @abstractmethod
    def refresh(self, s: Array) -> Array:
        """Make the margins right at s, and return the betas there."""

    @abstractmethod
    def margins(self, s: Array) -> Array: ...

    @abstractmethod
    def jacobian(self, s: Array) -> Array: ...

    def conditions(self, s: Array) -> Array:
        """Margins that must hold besides: those of a series system's members without scatter."""
        return np.empty(0)

    def condition_jacobian(self, s: Array) -> Array:
        return np.empty((0, len(s)))

    def trust_region(self, s: Array) -> tuple[Array, Array]:
        """The box in which the margins can be believed after a refresh at s."""
        return np.zeros(len(s)), np.ones(len(s))

    def confirm(self, s: Array) -> bool:
        """The last word on an optimum. After False, the next refresh knows better."""
        return True


class InvalidDesign(Exception):
    """A refresh found that the model cannot be run at its design, and has changed nothing."""


def unscattered_scale(gradient: Array) -> float:
    """What stands in for the standard deviation of a response that has none, given dg/ds."""
    return 0.01 * norm(gradient) or 1.0
