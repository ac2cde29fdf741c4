"""How several responses are joined into one limit state: k out of n, or by cut sets."""

import itertools
import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array, typical_deviation
from ..errors import InputError, unknown_name
from .layout import SINGLE_RESPONSE, element

# A name, how many responses must fail, or cut sets
Stated = str | int | Sequence[Sequence[str | int]] | None
MOST_CUT_SETS = 2000  # more take too long to integrate one by one


class System(ABC):
    """Which failures of `size` responses make the structure fail.

    Every array has the responses on its last axis.
    """

    size: int

    @abstractmethod
    def join(self, values: Array) -> Array:
        """g, which is at most a level just where the system fails at that level.

        It is NaN where any response that takes part is.
        """

    @property
    @abstractmethod
    def cut_sets(self) -> Iterable[tuple[int, ...]]:
        """The smallest sets of responses whose joint failure fails the system."""

    @abstractmethod
    def chances(self, fails: Array, holds: Array) -> tuple[Array, Array]:
        """That the system fails and that it holds, from the same of independent responses.

        Neither is worked out as 1 minus the other, so both are exact when they are small.
        """

    @property
    @abstractmethod
    def dual(self) -> "System":
        """The system of the safe side: `dual.join(-values)` is `-join(values)`."""

    @property
    def members(self) -> Sequence[int]:
        """The responses that take part."""
        return range(self.size)

    @property
    def is_series(self) -> bool:
        return False

    @property
    def is_parallel(self) -> bool:
        return False

    def scaled_margin(
        self, values: Array, level: Array | float = 0.0, scales: Array | float | None = None
    ) -> Array:
        """g - level with each response over its own scale, so that none hides others by its units.

        By default the scales are the responses' typical deviations among these values.
        """
        return self.join(
            (values - level) / (typical_deviation(values) if scales is None else scales)
        )

    def governing(self, values: Array) -> Array:
        """The index of the response that sets g, or of the first invalid one."""
        members = np.asarray(self.members)
        own = values[..., members]
        return members[np.argmax((own == self.join(values)[..., None]) | np.isnan(own), axis=-1)]

    def probability(self, p: Array) -> Array:
        """That the system fails, if its responses fail independently with these probabilities."""
        p = np.asarray(p, dtype=float)
        return self.chances(p, 1 - p)[0]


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


def read_system(given: Any) -> Stated:
    """A driver's `system`, checked as far as it can be before the responses are known."""
    if given is None or isinstance(given, str):
        return checks.choice("system", given, ("series", "parallel")) if given else None
    if checks.is_number(given):
        return checks.count("system, the number of responses that must fail,", given)
    if not _is_collection(given) or not all(map(_is_collection, given)):
        raise InputError(
            'system must be "series", "parallel", the number of responses that must fail, or a '
            f'list of cut sets, none of them empty, such as [["a", "b"], ["c"]]. It is {given!r}.'
        )
    for name in itertools.chain(*given):
        if isinstance(name, bool) or not isinstance(name, str | int | np.integer):
            raise InputError(f"A cut set holds the names of responses, not {name!r}.")
    return [[name if isinstance(name, str) else int(name) for name in cut] for cut in given]


def _is_collection(given: Any) -> bool:
    return isinstance(given, list | tuple | set | frozenset | range | np.ndarray) and len(given) > 0


def build_system(stated: Stated, responses: Sequence[str]) -> System:
    """The system over these responses. With none yet known, it is a series of one."""
    size = len(responses)
    if not responses or stated is None or isinstance(stated, str):
        return KOutOfN(max(size, 1) if stated == "parallel" else 1, max(size, 1))
    if isinstance(stated, int):
        if stated > size:
            raise InputError(
                f"system={stated} fails when {stated} responses do, but the model gives {size}."
            )
        return KOutOfN(stated, size)
    column = {name: i for i, name in enumerate(responses)}

    def column_of(name: str | int) -> int:
        name = name if isinstance(name, str) else element(SINGLE_RESPONSE, name)
        if name not in column:
            raise unknown_name("response in a cut set", name, responses)
        return column[name]

    system = CutSets([map(column_of, cut) for cut in stated], size)
    lengths = list(map(len, system.cut_sets))
    if lengths == [1] * size or lengths == [size]:  # series and parallel, spelt out
        return KOutOfN(lengths[0], size)
    return system


def on_side(structure: System, side: int) -> System:
    """What must happen together for failure (+1), or for safety (-1)."""
    return structure if side > 0 else structure.dual


def listed_cut_sets(structure: System, most: int = MOST_CUT_SETS) -> list[tuple[int, ...]] | None:
    """The cut sets, or None if there may be more than `most`. A series system's always are."""
    if structure.is_series:
        return list(structure.cut_sets)
    dual = structure.dual
    if isinstance(dual, CutSets):  # finding them would take as long as there are many
        members = len(dual.members)
        if min(math.prod(map(len, dual.cut_sets)), math.comb(members, members // 2)) > 5 * most:
            return None
    cut_sets = list(itertools.islice(structure.cut_sets, most + 1))
    return cut_sets if len(cut_sets) <= most else None
