"""Lists of variables: one argument of the model outside, and a column for each element inside."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError

SINGLE_RESPONSE = "g"  # the name of what a model returns outside a dict


def element(name: str, index: int) -> str:
    """The name of one element of an array of variables or responses."""
    return f"{name}[{index}]"


def by_element(by_name: Mapping[str, Any]) -> dict[str, float]:
    """The values, with the elements of each array apart."""
    flat: dict[str, float] = {}
    for name, value in by_name.items():
        if isinstance(value, np.ndarray):
            flat |= {element(name, i): part for i, part in enumerate(value.tolist())}
        else:
            flat[name] = value
    return flat


class Layout:
    """The names that a driver declares, and the columns of x that each stands for.

    Attributes
    ----------
    arrays
        For each list or field, the names of its elements.
    whole
        The declared names whose values are passed as integers.
    """

    def __init__(self, lengths: Mapping[str, int], whole: Iterable[str] = ()) -> None:
        self.whole = frozenset(whole)
        self.arrays = {
            name: tuple(element(name, i) for i in range(length)) for name, length in lengths.items()
        }
        self._owner = {part: name for name, parts in self.arrays.items() for part in parts}

    def owner(self, column: str) -> str:
        """The declared name that a column belongs to."""
        return self._owner.get(column, column)

    def columns(self, declared: Iterable[str]) -> tuple[str, ...]:
        """The columns that these declared names stand for."""
        return tuple(part for name in declared for part in self.arrays.get(name, (name,)))

    def places(self, columns: Sequence[str]) -> dict[str, int | slice]:
        """Where each declared name lies among these columns, which hold whole arrays."""
        places: dict[str, int | slice] = {}
        for i, column in enumerate(columns):
            name = self.owner(column)
            if name not in places:
                places[name] = slice(i, i + len(self.arrays[name])) if name in self.arrays else i
        return places

    def gather(self, by_column: Mapping[str, Any]) -> dict[str, Any]:
        """Values by declared name. An array of which only a part is given stays in its parts."""
        whole = {name for name, parts in self.arrays.items() if all(p in by_column for p in parts)}
        gathered: dict[str, Any] = {}
        for column, value in by_column.items():
            name = self.owner(column)
            if name not in whole:
                gathered[column] = value
            elif name not in gathered:
                gathered[name] = np.array([by_column[part] for part in self.arrays[name]])
        return gathered

    def spread(self, by_name: Mapping[str, Any], what: str) -> dict[str, Any]:
        """Values by column, from a mapping that may give an array whole or by its elements."""
        by_column: dict[str, Any] = {}
        for name, value in by_name.items():
            parts = self.arrays.get(name)
            if parts is None:
                by_column[name] = value
            elif hasattr(value, "__len__") and np.shape(value)[:1] == (len(parts),):
                by_column.update(zip(parts, value, strict=True))
            else:
                raise InputError(
                    f"{what} needs {len(parts)} values for {name!r}, not shape {np.shape(value)}."
                )
        return by_column
