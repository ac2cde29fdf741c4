"""The results at several levels, or at several values of a constant."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..errors import InputError, ReliabilityWarning
from .fragility import LognormalCurve, integral, lognormal_fit
from .record import Record
from .rendering import Block, Table, TableCell, format_probability
from .result import Result, leading_variables, results_sheet, verdict_of

T = TypeVar("T")
MOST_COORDINATES = 5  # of the design point: more would overrun the page
ABOUT_INTERVALS = "Low and high bound a 95 % interval."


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

    def lognormal(self) -> LognormalCurve:
        """For a sweep over an intensity: the `median` and `dispersion` of its fragility curve."""
        return _warned(*lognormal_fit(*self.fragility()))

    def integrate(self, hazard: Any) -> float:
        """For a sweep over an intensity: pf, or the rate of failure, under a hazard.

        Parameters
        ----------
        hazard
            A distribution of the intensity gives pf. The rates at which intensities are exceeded
            give a rate: as a dict, a pair of arrays, rows of pairs, or a function.
        """
        return _warned(*integral(*self.fragility(), hazard))

    def integrate_interval(self, hazard: Any) -> tuple[float, float]:
        """`integrate` along the intervals' low and high ends, which errs on the wide side."""
        values, _ = self.fragility()
        if (band := fragility_band(self)) is None:
            raise InputError(f"{self.method} gives no intervals. Use auto, or a sampling method.")
        low, high = (integral(values, end, hazard)[0] for end in band.clip(1e-12, 1 - 1e-12))
        return low, high

    def fragility(self) -> tuple[Array, Array]:
        """The intensities, ascending, and the pf at each."""
        if self.values is None or self[0].formulation == "pma":
            raise InputError(
                'A fragility curve is a sweep of pf over an intensity: over={"pga": ...}.'
            )
        values, first = np.unique(self.values, return_index=True)
        pf = self.pf[first]
        if np.isnan(pf).any():
            raise InputError(f"The sweep has no pf at {self.over} = {values[np.isnan(pf)][0]:g}.")
        if ((pf > 0) & (pf < 1)).sum() < 2:
            raise InputError("A fragility curve needs two intensities with a pf between 0 and 1.")
        return values, pf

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
        return _blocks_of(self)

    def _sheet(self) -> Table:
        return led_by_constant(self, results_sheet(self))


def fragility_band(sweep: Sweep) -> Array | None:
    """Rows of the intervals' low and high ends, at the intensities of `fragility`; or None."""
    if not all(result.interval for result in sweep):
        return None
    first = np.unique(np.asarray(sweep.values), return_index=True)[1]
    return np.array([result.interval for result in sweep])[first].T


def _warned(value: T, caution: str) -> T:
    if caution:
        warnings.warn(caution, ReliabilityWarning, stacklevel=3)
    return value


def _blocks_of(sweep: "Sweep") -> list[Block]:
    footer = f"{ABOUT_INTERVALS} Seed: {sweep.seed}." if has_intervals(sweep) else ""
    return [table_of_results(sweep), footer, *sweep.warnings]


def has_intervals(sweep: "Sweep") -> bool:
    return any(result.interval or result.level_interval for result in sweep)


def table_of_results(sweep: "Sweep") -> Table:
    columns: dict[str, Sequence[TableCell]] = {
        "level": [r.level for r in sweep],
        "beta": ["-" if math.isnan(r.beta) else f"{r.beta:.5f}" for r in sweep],
        "pf": [format_probability(r.pf) for r in sweep],
    }
    for k, side in enumerate(("low", "high")):
        if any(r.interval for r in sweep):
            columns[f"pf {side}"] = [
                format_probability(r.interval[k]) if r.interval else "" for r in sweep
            ]
        if any(r.level_interval for r in sweep):
            columns[f"level {side}"] = [r.level_interval and r.level_interval[k] for r in sweep]
    checks = [r.verified for r in sweep]
    if any(checks):
        columns["true pf"] = [format_probability(true.pf) if true else "" for true in checks]
    if any(r.mpp for r in sweep):
        for name in leading_variables(sweep, MOST_COORDINATES):
            if name not in sweep.inputs.field_points:
                columns[f"MPP {name}"] = [r.mpp[name] if r.mpp else None for r in sweep]
    if (required := sweep[0].required_beta) is not None:
        columns[f"beta of {required:g}"] = [verdict_of(r) for r in sweep]
    if any(r.n_evals != sweep.n_evals for r in sweep):
        columns["evals"] = [r.n_evals for r in sweep]
    if not sweep.converged:
        columns["converged"] = [r.converged for r in sweep]
    return led_by_constant(sweep, Table.of_columns(columns))


def led_by_constant(sweep: "Sweep", table: Table) -> Table:
    """The table, with a first column for the constant if one was swept."""
    if sweep.over is None or sweep.values is None:
        return table
    pairs = zip(sweep.values.tolist(), table.rows, strict=True)
    return Table([sweep.over, *table.header], [[value, *row] for value, row in pairs])
