"""The result of `calibrate`: partial factors, and the betas of the cases before and after."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .record import Record
from .rendering import Block, Table, TableCell


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Calibration(Record):
    """The `factors` that bring the cases' `beta` nearest to the `target`.

    Attributes
    ----------
    initial_factors, initial_beta
        The same at the start.
    beta_error
        The largest half-width of a beta's 95 % interval, or 0 if the method gives none.
    inputs
        Those of the first case, at the start.
    """

    factors: dict[str, float]
    beta: Array
    initial_factors: dict[str, float]
    initial_beta: Array
    beta_error: float
    target: float
    cases: tuple[dict[str, float | str], ...]
    weights: Array
    period: float | None = None

    def _title(self) -> str:
        return f"Calibration by {self.method}: {self._status()}"

    def _case_columns(self) -> dict[str, list[TableCell]]:
        names = dict.fromkeys(name for case in self.cases for name in case)
        columns: dict[str, list[TableCell]] = {n: [c.get(n) for c in self.cases] for n in names}
        return columns | ({"weight": self.weights.tolist()} if np.ptp(self.weights) else {})

    def _tables(self) -> list[Block]:
        factors = [(n, self.initial_factors[n], f"{v:.3f}") for n, v in self.factors.items()]
        columns = self._case_columns()
        for label, betas in (("beta before", self.initial_beta), ("beta after", self.beta)):
            columns[label] = ["-" if np.isnan(beta) else f"{beta:.3f}" for beta in betas]
        noise = f"Each beta is known to within {self.beta_error:.1g}." * (self.beta_error > 0)
        return [Table(["factor", "before", "after"], factors), Table.of_columns(columns), noise]

    def _blocks(self) -> list[Block]:
        over = "" if self.period is None else f", over a period of {self.period:g}"
        rows = [("target beta", f"{self.target:g}{over}"), ("evaluations", self._cost())]
        return [Table((), rows), *self._tables(), self.message]

    def _sheet(self) -> Table:
        columns = self._case_columns()
        columns |= {"initial_beta": self.initial_beta.tolist(), "beta": self.beta.tolist()}
        shared = {**self.factors, "converged": self.converged}
        return Table.of_columns(columns | {n: [v] * len(self.cases) for n, v in shared.items()})
