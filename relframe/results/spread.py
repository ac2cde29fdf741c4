"""The result of `propagate`: how one response spreads, and which variables make it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from .. import checks
from ..arrays import Array
from ..errors import InputError
from .record import Record
from .rendering import Block, Table, TableCell
from .result import MOST_ROWS, leading
from .storage import NOT_SAVED

# The normal scores at which quantiles are kept. Further out, a surrogate of the bulk is no guide.
SCORES = np.linspace(-3.1, 3.1, 125)
SHOWN = (0.05, 0.5, 0.95)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Spread(Record):
    """The distribution of one response or output, as a surrogate of the runs has it.

    Attributes
    ----------
    error
        The share of the variance that the surrogate gets wrong on runs that it has not seen.
    n_runs
        Those that it learnt from.
    quantiles
        At each of `SCORES`.
    indices
        Sobol's first-order and total index of each variable. `no_indices` says why there are none.
    """

    response: str
    mean: float
    std: float
    error: float
    n_runs: int
    quantiles: Array
    indices: dict[str, tuple[float, float]]
    no_indices: str = ""
    predictor: Callable[[Mapping[str, Any]], Any] | None = field(default=None, metadata=NOT_SAVED)

    @property
    def first_order(self) -> dict[str, float]:
        """The share of the variance that each variable makes alone. A list or a field is one."""
        return self._indices(0)

    @property
    def total(self) -> dict[str, float]:
        """The same, with all that the variable makes together with others."""
        return self._indices(1)

    def _indices(self, kind: int) -> dict[str, float]:
        if self.no_indices:
            raise InputError(self.no_indices)
        return {name: pair[kind] for name, pair in self.indices.items()}

    def quantile(self, p: Any) -> Any:
        """The value that the response stays below with the probability p, or each of several."""
        scores = special.ndtri(
            [checks.fraction("p", each) for each in checks.vector("p", p).tolist()]
        )
        if np.abs(scores).max() > SCORES[-1]:
            raise InputError(
                "p must lie between 0.001 and 0.999. For a quantile further out, use "
                'analyze(problem, "auto", beta=...), which makes its runs there.'
            )
        values = np.interp(scores, SCORES, self.quantiles)
        return values if np.ndim(p) else float(values[0])

    def predict(self, /, **values: Any) -> Any:
        """The surrogate at these values: numbers, or arrays with the runs on their last axis.

        A variable that is left out is at its median.
        """
        if self.predictor is None:
            raise InputError("A saved result does not hold the surrogate. Call propagate again.")
        return self.predictor(values)

    def _title(self) -> str:
        return f"Spread of {self.response}: {self._status()}"

    def _figures(self) -> list[tuple[str, TableCell]]:
        quantiles = [(f"{100 * p:g} % quantile", self.quantile(p)) for p in SHOWN]
        return [("mean", self.mean), ("std", self.std), *quantiles]

    def _blocks(self) -> list[Block]:
        rows: list[tuple[str, TableCell]] = [(name, f"{v:.4g}") for name, v in self._figures()]
        rows.append(("surrogate's error", f"{100 * self.error:.2g} % of the variance"))
        rows.append(("evaluations", self._cost()))
        return [Table((), rows), *index_blocks(self), self.message]

    def _sheet(self) -> Table:
        row = {"response": self.response, **dict(self._figures()), "error": self.error}
        for name, (first, total) in self.indices.items():
            row |= {f"first_order_{name}": first, f"total_{name}": total}
        row |= {"converged": self.converged, "n_evals": self.n_evals, "message": self.message}
        return Table(list(row), [list(row.values())])


def index_blocks(spread: Spread) -> list[Block]:
    if spread.no_indices:
        return [spread.no_indices]
    names, count = leading(spread.total, MOST_ROWS), len(spread.indices)
    rows = [(name, *(f"{index:.3f}" for index in spread.indices[name])) for name in names]
    note = f"The {len(names)} most important of {count:,}." * (len(names) < count)
    return [Table(["variable", "first-order index", "total index"], rows), note]
