"""Rising transforms of a response, which can make a steep one easy for kriging."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Array, typical_deviation


@dataclass(frozen=True)
class Warp:
    """No change; a logarithm of the distance from a `pole`; or an asinh about a centre."""

    kind: Literal["none", "log", "asinh"] = "none"
    pole: float = 0.0
    scale: float = 1.0  # for a logarithm, negative if the pole lies above the values

    def __call__(self, y: Array | float) -> Array:
        t = (np.asarray(y) - self.pole) / self.scale
        if self.kind == "log":
            return np.sign(self.scale) * np.log(np.maximum(t, 1e-300))
        return np.arcsinh(t) if self.kind == "asinh" else t

    def invert(self, t: Array) -> Array:
        if self.kind == "log":
            t = np.exp(np.clip(np.sign(self.scale) * t, -200, 200))
        elif self.kind == "asinh":
            t = np.sinh(np.clip(t, -200, 200))
        return self.pole + self.scale * t

    def log_slope(self, y: Array) -> Array:
        if self.kind == "log":
            return -np.log(np.abs(y - self.pole))
        return -np.log(np.hypot(self.scale, (y - self.pole) * (self.kind == "asinh")))


def candidate_warps(y: Array, levels: Array) -> list[Warp]:
    """The warps worth trying, "none" first. Poles stay clear of the levels that matter."""
    centre = float(np.median(levels if len(levels) else y))
    spread = float(np.ptp(y))
    typical = max(float(typical_deviation(y[:, None])[0]), 1e-9 * np.abs(y).max())
    both = np.concatenate([y, levels])
    warps = [Warp("none", float(np.median(y)), spread)]
    for edge, sign in ((both.min(), 1), (both.max(), -1)):
        # A pole too near the data wins by its Jacobian alone, so keep it a fair way off
        gaps = np.geomspace(0.1 * typical, 10 * spread, 12)
        warps += [Warp("log", edge - sign * gap, sign * gap) for gap in gaps]
    return warps + [Warp("asinh", centre, typical * factor) for factor in (0.3, 1.0, 3.0)]
