"""What a surrogate is, and what it learns from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from ..arrays import Array
from .warp import Warp

LEAST = partial(np.min, axis=1)
HUGE = 1e5  # times the size of the smaller margins: such a value is a mark, and no measure


@dataclass(frozen=True)
class Training:
    """Runs, oldest first.

    Attributes
    ----------
    inputs, blocks
        A row for each run, on the scale of u-space; and where each kind of input lies in it. The
        kinds are "u" and "x", which are the same variables in two forms, and "other". Columns
        past the last block are for the surrogate of a solver's outputs.
    y
        A column for each response.
    censored
        -1 where all that is known of a response is that it lies below `y`, +1 above, and else 0.
    levels
        The values that matter: a row for each, and a column for each response.
    one_level
        Whether all that is asked is on which side of one fixed level a point lies.
    outputs, warp
        What the solver gave, if there is one; and the warp that `y` is under, if any.
    """

    inputs: Array
    blocks: Mapping[str, slice]
    y: Array
    censored: Array
    levels: Array
    one_level: bool = False
    join: Callable[[Array], Array] = LEAST
    outputs: Array | None = None
    warp: Warp | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Array | slice) -> "Training":
        parts = {name: getattr(self, name) for name in ("inputs", "y", "censored", "outputs")}
        return replace(self, **{name: a[rows] for name, a in parts.items() if a is not None})

    def warped(self, warp: Warp) -> "Training":
        return replace(self, y=warp(self.y), levels=warp(self.levels), warp=warp)

    @property
    def n_inputs(self) -> int:
        return max(block.stop for block in self.blocks.values())

    def latest(self, most: int) -> "Training":
        """Mostly the latest runs, which lie where it matters, and a thinning share of the rest."""
        if len(self) <= most:
            return self
        steps = np.arange(most)
        ages = steps + (len(self) - most) * (steps / (most - 1)) ** 3
        return self[(len(self) - 1 - ages.astype(int))[::-1]]

    @property
    def spaces(self) -> list[str]:
        return [name for name in self.blocks if name != "other"]

    def columns(self, space: str) -> Array:
        """Those of the variables in one form, and of the other inputs."""
        every = np.arange(self.inputs.shape[1])
        return np.concatenate([every[self.blocks[n]] for n in (space, "other") if n in self.blocks])

    @property
    def is_measured(self) -> Array:
        return np.count_nonzero(self.censored, axis=1) == 0

    def imputed(self, predicted: Array) -> "Training":
        """The measured runs, and those of the censored ones that a prediction gets wrong."""
        obeys = self.censored * (predicted - self.y) > 0
        kept = self.is_measured | ((self.censored != 0) & ~obeys).any(axis=1)
        return replace(self, y=np.where(obeys, predicted, self.y))[kept]


class Surrogate(Protocol):
    name: str

    def fit(self, training: Training) -> None: ...

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        """Means, and standard deviations up to a factor: a column for each response."""


class GaussianProcess(Surrogate, Protocol):
    """A surrogate that also chooses the warp, and knows how its errors go together."""

    @property
    def nugget(self) -> float: ...

    def tune(self, training: Training) -> Warp: ...

    def covariance(self, a: Array, b: Array) -> Array: ...


def censor(values: Array, levels: Array) -> tuple[Array, Array]:
    """Values that tell only their side of a level, moved to that level; and those sides.

    They are NaN, which is failure; infinite or huge; or the same extreme in several runs.
    """
    values = np.where(np.isnan(values), -np.inf, values)
    levels = np.unique(levels)
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.abs(values - np.median(levels))
        small = np.quantile(np.where(sizes > 0, sizes, np.inf), 0.2, axis=0, method="lower")
        marked = ~np.isfinite(values) | (sizes > HUGE * np.maximum(small, np.ptp(levels)))
    for extreme, is_beyond in ((np.min, values <= levels[-1]), (np.max, values > levels[0])):
        flat = values == extreme(values, axis=0, where=~marked, initial=-extreme([-np.inf, np.inf]))
        marked |= flat & is_beyond & (flat.sum(axis=0) > 1)
    above = np.searchsorted(levels, values)  # how many levels each exceeds
    sides = np.where(above > len(levels) / 2, 1, -1) * marked
    bounds = levels[np.where(sides > 0, above - 1, above).clip(0, len(levels) - 1)]
    return np.where(marked, bounds, values), sides
