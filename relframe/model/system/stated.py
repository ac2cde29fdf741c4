"""A system as a driver states it: checked at once, and built when the responses are known."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import checks
from ...errors import InputError, unknown_name
from ..layout import SINGLE_RESPONSE, element
from .base import System
from .cut_sets import CutSets
from .k_out_of_n import KOutOfN

# A name, how many responses must fail, or cut sets
Stated = str | int | Sequence[Sequence[str | int]] | None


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
