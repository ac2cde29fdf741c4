"""How a response follows the design between runs: a sum of powers of the design variables.

A stress falls with the inverse of an area, and a line misses that by far over a useful step. So
each variable starts with the power -1 or 1, whichever is on the safe side, as in convex
linearisation. Gradients at two designs then give the true power: the two-point exponential
approximation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...arrays import Array
from ..space import DesignSpace

STEEPEST = 4.0  # a deflection goes with a depth to the power -3; beyond that a power is noise
# A cycle may change a size by this factor. More lets a member vanish on the word of one gradient,
# and less takes more cycles to come from a poor start.
LARGEST_FACTOR = 2.5
LONGEST_STEP, SHORTEST_LIMIT = 0.35, 0.02  # as shares of the box


class Sizes:
    """The design variables as positive numbers, in units of their ranges."""

    def __init__(self, space: DesignSpace) -> None:
        self._offset = np.where(space.lower > 0, space.lower / (space.upper - space.lower), 0.05)

    def at(self, s: Array) -> Array:
        return s + self._offset

    def trust_region(self, s: Array) -> tuple[Array, Array]:
        down = (self.at(s) * (1 - 1 / LARGEST_FACTOR)).clip(max=LONGEST_STEP)
        up = (self.at(s) * (LARGEST_FACTOR - 1)).clip(SHORTEST_LIMIT, LONGEST_STEP)
        return np.maximum(s - down, 0), np.minimum(s + up, 1)


@dataclass(frozen=True)
class PowerLaw:
    """It has these `rates` at these `sizes`. The last axis runs over the design variables."""

    sizes: Array
    rates: Array
    powers: Array

    @classmethod
    def fitted(
        cls, sizes: Array, rates: Array, earlier: "PowerLaw | None", noise: float
    ) -> "PowerLaw":
        """`noise` is the relative change of the rates since `earlier` that has other causes."""
        powers = np.where(rates > 0, -1.0, 1.0)
        if earlier is not None:
            alike = np.sign(rates) * np.sign(earlier.rates) > 0
            powers[alike] = earlier.powers[alike]
            moves = np.log(sizes / earlier.sizes)
            # A variable that hardly moved would be blamed for what the others did
            telling = alike & (np.abs(moves) > max(0.3 * np.abs(moves).max(initial=0), noise, 1e-3))
            powers[telling] = 1 + np.log(rates[telling] / earlier.rates[telling]) / moves[telling]
        concave = np.where(rates > 0, powers.clip(-STEEPEST, 1), powers.clip(1, STEEPEST))
        return cls(sizes, rates, concave)

    @classmethod
    def stacked(cls, laws: Sequence["PowerLaw"]) -> "PowerLaw":
        return cls(*(np.array([vars(law)[name] for law in laws]) for name in vars(laws[0])))

    def terms(self, sizes: Array) -> Array:
        """Each variable's part in the change of the response since the fit."""
        return self.rates * self.sizes * special.boxcox(sizes / self.sizes, self.powers)

    def rates_at(self, sizes: Array) -> Array:
        return self.rates * (sizes / self.sizes) ** (self.powers - 1)

    def drift(self, sizes: Array) -> float:
        """About the relative change of the rates since the fit, by the variables that matter."""
        weights, moves = np.abs(self.rates * self.sizes), np.abs(np.log(sizes / self.sizes))
        mattering = weights @ moves / (weights.sum() or 1.0)
        return float(mattering + np.abs(sizes - self.sizes).max(initial=0) / 3)
