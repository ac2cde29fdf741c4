"""Series and parallel systems, and those between."""

import itertools
from collections.abc import Iterable

import numpy as np

from ...arrays import Array
from .base import System


class KOutOfN(System):
    """Fails when any k responses do: in series if k is 1, and in parallel if it is all of them."""

    def __init__(self, k: int, size: int) -> None:
        self.k, self.size = k, size

    @property
    def is_series(self) -> bool:
        return self.k == 1

    @property
    def is_parallel(self) -> bool:
        return self.k == self.size > 1

    def join(self, values: Array) -> Array:
        if values.shape[-1] == 1:  # also the one NaN of runs that failed before any worked
            return values[..., 0]
        if self.is_series:
            return values.min(axis=-1)
        if self.is_parallel:
            return values.max(axis=-1)
        kth = np.partition(values, self.k - 1, axis=-1)[..., self.k - 1]
        return np.where(np.isnan(values).any(axis=-1), np.nan, kth)

    @property
    def cut_sets(self) -> Iterable[tuple[int, ...]]:
        return itertools.combinations(range(self.size), self.k)

    def chances(self, fails: Array, holds: Array) -> tuple[Array, Array]:
        if 2 * self.k > self.size + 1:  # it is shorter to count the responses that hold
            return self.dual.chances(holds, fails)[::-1]
        # The chance that 0, 1, ..., k - 1 of the responses so far have failed
        counts = np.zeros((self.k, *fails.shape[:-1]))
        counts[0] = 1
        failed = np.zeros(fails.shape[:-1])
        for i in range(self.size):
            one_more = counts * fails[..., i]
            failed = failed + one_more[-1]
            counts *= holds[..., i]
            counts[1:] += one_more[:-1]
        return failed, counts.sum(axis=0)

    @property
    def dual(self) -> "KOutOfN":
        return KOutOfN(self.size - self.k + 1, self.size)
