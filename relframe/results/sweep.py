"""The results at several levels, or at several values of a constant."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from .display import sweep_tables
from .display.rendering import Block, Table
from .display.spreadsheets import results_sheet
from .record import Record
from .result import Result


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sweep(Record, Sequence[Result]):
    """A `Result` for each level, in the order given.

    `converged` is true if all levels are, and `n_evals` is the total. Where one sample or surrogate
    serves all levels, each level shows that same total.

    Attributes
    ----------
    over, values
        In a sweep over a constant, its name and its value for each result. Otherwise None.
    """

    results: tuple[Result, ...]
    over: str | None = None
    values: Array | None = None

    @property
    def levels(self) -> Array:
        return np.array([result.level for result in self])

    @property
    def beta(self) -> Array:
        return np.array([result.beta for result in self])

    @property
    def pf(self) -> Array:
        return np.array([result.pf for result in self])

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: Any) -> Any:
        return self.results[index]

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def _title(self) -> str:
        failed = sum(not result.converged for result in self)
        status = f"{failed} NOT CONVERGED" if failed else "all converged"
        where = f"{len(self)} values of {self.over}" if self.over else f"{len(self)} levels"
        return (
            f"{self._name(self[0].formulation)} at {where}: "
            f"{'UNFINISHED' if self.unfinished else status}, evaluations: {self._cost()}"
        )

    def _blocks(self) -> list[Block]:
        return sweep_tables.all_blocks(self)

    def _sheet(self) -> Table:
        return sweep_tables.led_by_constant(self, results_sheet(self))
