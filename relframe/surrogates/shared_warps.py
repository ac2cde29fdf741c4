"""The warps that shared kriging chooses from, which include one that closes a jump."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .warps import Warp, candidate_warps

# A gap among the values counts as a jump when it is this many times the usual spacing beside it.
# With less, smooth responses are cut up by chance; with more, a jump is found only late.
GAP = 12.0
NEIGHBOURS = 5


@dataclass(frozen=True)
class GapWarp(Warp):
    """Squeezes the values from `low` to `high`, which the response jumps over, to `width`."""

    low: float = 0.0
    high: float = 1.0
    width: float = 1.0

    def __call__(self, y: Array | float) -> Array:
        within = np.clip((np.asarray(y) - self.low) / (self.high - self.low), 0, 1)
        outside = np.minimum(y - self.low, 0) + np.maximum(y - self.high, 0)
        return (outside + self.width * within) / self.scale

    def invert(self, t: Array) -> Array:
        y = t * self.scale
        within = np.clip(y / self.width, 0, 1)
        outside = np.minimum(y, 0) + np.maximum(y - self.width, 0)
        return self.low + outside + (self.high - self.low) * within

    def log_slope(self, y: Array) -> Array:
        return np.full(np.shape(y), -np.log(self.scale))


def warps_for(y: Array, levels: Array) -> list[Warp]:
    """The usual candidates, "none" first, and one for a jump at a level, as when an arch snaps."""
    warps, values = candidate_warps(y, levels), np.unique(y)
    for k in np.unique(np.searchsorted(values, levels, side="right")):
        if 0 < k < len(values) and len(values) > 2:
            spacings = np.diff(values[max(k - NEIGHBOURS - 1, 0) : k + NEIGHBOURS + 1])
            usual, low, high = float(np.quantile(spacings, 0.4)), values[k - 1], values[k]
            if high - low > GAP * usual:
                scale = float(np.ptp(y) - (high - low) + usual)
                warps.append(GapWarp(scale=scale, low=low, high=high, width=usual))
    return warps
