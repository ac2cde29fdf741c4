"""Any system, by its cut sets."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from .base import System


class CutSets(System):
    """Fails when all the responses of any one set do."""

    def __init__(self, sets: Iterable[Iterable[int]], size: int) -> None:
        self._sets, self.size = _minimal(sets), size

    @property
    def cut_sets(self) -> list[tuple[int, ...]]:
        return self._sets

    @cached_property
    def members(self) -> Sequence[int]:
        return sorted(set().union(*self._sets))

    def join(self, values: Array) -> Array:
        if values.shape[-1] == 1:
            return values[..., 0]
        least = np.full(values.shape[:-1], np.inf)
        for cut in self._sets:
            least = np.minimum(least, values[..., cut].max(axis=-1))
        return least

    def chances(self, fails: Array, holds: Array) -> tuple[Array, Array]:
        # Responses are decided one by one. A state is what remains of the sets that have begun to
        # fail, and outcomes that leave the same state are merged.
        order = list(dict.fromkeys(itertools.chain(*self._sets)))
        position = {response: k for k, response in enumerate(order)}
        beginning = defaultdict(set)
        for cut in self._sets:
            beginning[min(cut, key=position.__getitem__)].add(frozenset(cut))
        failed = np.zeros(fails.shape[:-1])
        states: dict[frozenset[frozenset[int]], Any] = {frozenset(): 1.0}
        for i in order:
            following: dict[frozenset[frozenset[int]], Any] = defaultdict(float)
            for begun, chance in states.items():
                following[frozenset(c for c in begun if i not in c)] += chance * holds[..., i]
                remaining = frozenset(cut - {i} for cut in begun | beginning[i])
                if frozenset() in remaining:
                    failed = failed + chance * fails[..., i]
                else:
                    following[remaining] += chance * fails[..., i]
            states = following
        return failed, states[frozenset()]

    @property
    def dual(self) -> System:
        return _PathSets(self)


class _PathSets(System):
    """The dual of cut sets: it fails when some response of every set does."""

    def __init__(self, dual: CutSets) -> None:
        self._dual, self.size = dual, dual.size

    @property
    def dual(self) -> CutSets:
        return self._dual

    @property
    def members(self) -> Sequence[int]:
        return self._dual.members

    def join(self, values: Array) -> Array:
        return -self._dual.join(-values)

    @property
    def cut_sets(self) -> Iterable[tuple[int, ...]]:
        found: list[tuple[int, ...]] = [()]
        for path in self._dual.cut_sets:
            found = _minimal({*cut, response} for cut in found for response in path)
        return found

    def chances(self, fails: Array, holds: Array) -> tuple[Array, Array]:
        return self._dual.chances(holds, fails)[::-1]


def _minimal(sets: Iterable[Iterable[int]]) -> list[tuple[int, ...]]:
    """The sets that contain no other, in their order."""
    distinct = list(dict.fromkeys(map(frozenset, sets)))
    by_least = defaultdict(list)
    for cut in distinct:
        by_least[min(cut)].append(cut)
    return [
        tuple(sorted(cut))
        for cut in distinct
        if not any(other < cut for response in cut for other in by_least[response])
    ]
