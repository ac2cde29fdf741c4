"""A whole number with no order: a simulator's seed, or which of several records to use."""

import math

import numpy as np
from scipy import special, stats

from ... import checks
from ...arrays import Array
from ...errors import InputError
from .base import Distribution

MOST_SEEDS = 2**31 - 1  # what any program takes for a seed


class Seed(Distribution):
    """One of 0, 1, ..., `count` - 1, all equally likely. The model gets it as an `int`.

    No surrogate tries to learn its effect, which counts as noise.
    """

    is_discrete = True

    def __init__(self, count: int = MOST_SEEDS) -> None:
        self.count = checks.count("The count of Seed", count)
        if not 2 <= self.count <= MOST_SEEDS:
            raise InputError(f"The count of Seed must be from 2 to {MOST_SEEDS:,}, not {count:,}.")
        self.mean, self.std = (self.count - 1) / 2, math.sqrt((self.count**2 - 1) / 12)

    @property
    def scipy(self) -> stats.rv_discrete:
        return stats.randint(0, self.count)

    def from_normal(self, z: Array) -> Array:
        return np.minimum(np.floor(special.ndtr(z) * self.count), self.count - 1)

    def to_normal(self, x: Array) -> Array:
        return special.ndtri((x + 0.5) / self.count)

    def scores_around(self, x: Array) -> tuple[Array, Array]:
        below, above = (np.clip(n / self.count, 0, 1) for n in (np.ceil(x), np.floor(x) + 1))
        return special.ndtri(below), special.ndtri(above)

    def __repr__(self) -> str:
        return "Seed()" if self.count == MOST_SEEDS else f"Seed({self.count})"
