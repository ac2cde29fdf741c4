"""The results at several levels, or at several values of a constant."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from .display.leading_variables import leading_variables
from .display.rendering import Block, Cell, Table, format_probability
from .display.spreadsheets import sheet_of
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
        columns: dict[str, Sequence[Cell]] = {
            "level": [result.level for result in self],
            "beta": ["-" if np.isnan(result.beta) else f"{result.beta:.5f}" for result in self],
            "pf": [format_probability(result.pf) for result in self],
        }
        for k, side in enumerate(("low", "high")):
            if any(result.interval for result in self):
                columns[f"pf {side}"] = [
                    format_probability(r.interval[k]) if r.interval else "" for r in self
                ]
            if any(result.level_interval for result in self):
                columns[f"level {side}"] = [r.level_interval and r.level_interval[k] for r in self]
        checks = [result.verified for result in self]
        if any(checks):
            columns["true pf"] = [format_probability(true.pf) if true else "" for true in checks]
        if any(result.mpp for result in self):
            for name in leading_variables(self, 5):
                if name not in self.inputs.field_points:
                    columns[f"MPP {name}"] = [r.mpp[name] if r.mpp else None for r in self]
        if any(result.n_evals != self.n_evals for result in self):
            columns["evals"] = [result.n_evals for result in self]
        if not self.converged:
            columns["converged"] = [result.converged for result in self]
        table = self._with_values(Table.of_columns(columns))
        sampled = any(result.interval or result.level_interval for result in self)
        footer = f"Low and high bound a 95 % interval. Seed: {self.seed}." if sampled else ""
        return [table, footer, *self.warnings]

    def _sheet(self) -> Table:
        return self._with_values(sheet_of(self))

    def _with_values(self, table: Table) -> Table:
        """The table, led by a column of the constant if one was swept."""
        if self.over is None or self.values is None:
            return table
        pairs = zip(self.values.tolist(), table.rows, strict=True)
        return Table([self.over, *table.header], [[value, *row] for value, row in pairs])
