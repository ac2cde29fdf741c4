"""The result of `lifetime`: when a structure first fails."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from .. import checks
from ..arrays import Array
from ..errors import InputError
from .history import History, Step, table_of_steps
from .record import Record
from .rendering import Block, Table, TableCell, format_interval, format_probability
from .requirement import VERDICTS, meets

MOST_ROWS = 12  # that are printed
ABOUT_CURVES = (
    "Cumulative: the first failure is by then. Annual: it is in that step, given none before. "
    "Low and high bound a 95 % interval."
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Lifetime(Record):
    """The probability of a first failure over a service life.

    Attributes
    ----------
    time, times
        The name of the time, and its value at the end of each step.
    cumulative, annual
        That the first failure is by then; and that it is in that step, given none before. Both are
        0 until `survived`.
    cumulative_interval, annual_interval
        A row for each time, with the ends of a 95 % interval.
    inspections
        The times of the inspections that state one.
    required_beta, required_annual_beta
        The targets for the whole period, and for each step.
    meets_requirement
        True if all the `verdicts` are, False if any is, and otherwise None.
    """

    time: str
    times: Array
    cumulative: Array
    cumulative_interval: Array
    annual: Array
    annual_interval: Array
    history: History
    survived: float = 0.0
    inspections: tuple[float, ...] = ()
    steps: tuple[Step, ...] = ()
    required_beta: float | None = None
    required_annual_beta: float | None = None
    meets_requirement: bool | None = None

    @property
    def cumulative_beta(self) -> Array:
        return -special.ndtri(self.cumulative)

    @property
    def annual_beta(self) -> Array:
        return -special.ndtri(self.annual)

    @property
    def pf(self) -> float:
        """Of the whole period. So are `beta` and `interval`."""
        return float(self.cumulative[-1])

    @property
    def beta(self) -> float:
        return float(self.cumulative_beta[-1])

    @property
    def interval(self) -> tuple[float, float] | None:
        low, high = self.cumulative_interval[-1].tolist()
        return None if math.isnan(low) else (low, high)

    @property
    def verdicts(self) -> dict[str, bool | None]:
        """On the "cumulative" and the "annual" target, where these were given."""
        found = {}
        if self.required_beta is not None:
            found["cumulative"] = meets(self, self.required_beta, self.interval)
        if self.required_annual_beta is not None:
            worst = self.interval and tuple(self.annual_interval.max(axis=0))
            found["annual"] = meets(self, self.required_annual_beta, worst)
        return found

    def first(self, pf: float | None = None, beta: float | None = None) -> float | None:
        """The first time at which `annual` is above this pf, or its beta below this; or None."""
        return self._first(self.annual, pf, beta)

    def first_interval(
        self, pf: float | None = None, beta: float | None = None
    ) -> tuple[float | None, float | None]:
        """The earliest and the latest that `first` may be, by the interval of `annual`."""
        low, high = self.annual_interval.T
        return self._first(high, pf, beta), self._first(low, pf, beta)

    def _first(self, annual: Array, pf: float | None, beta: float | None) -> float | None:
        if (pf is None) == (beta is None):
            raise InputError("Give the target as either pf= or beta=.")
        if np.isnan(annual).any():
            raise InputError(f"This lifetime has no answer. {self.message}")
        target = (
            checks.fraction("pf", pf)
            if beta is None
            else special.ndtr(-checks.finite("beta", beta))
        )
        missed = self.times[annual > target]
        return float(missed[0]) if len(missed) else None

    def _title(self) -> str:
        return f"Lifetime by {self.method}: {self._status()}"

    def _period(self) -> str:
        return f"{self.time} {self.survived:g} to {self.times[-1]:g}"

    def _each_step(self) -> str:
        step = self.times[0]
        return f"in each {self.time}" if step == 1 else f"in each step of {step:g}"

    def _verdicts(self) -> dict[str, str]:
        found = {}
        if self.required_beta is not None:
            found[f"required beta of {self.required_beta:g}"] = VERDICTS[
                self.verdicts["cumulative"]
            ]
        if (beta := self.required_annual_beta) is not None and not math.isnan(self.pf):
            first, (early, late) = self.first(beta=beta), self.first_interval(beta=beta)
            text = "never missed" if first is None else f"first missed in {self.time} {first:g}"
            if early != late:
                text += f" ({early:g} to {'never' if late is None else format(late, 'g')})"
            is_decided = self.converged or self.verdicts["annual"] is not None
            found[f"beta of {beta:g} {self._each_step()}"] = text if is_decided else "undecided"
        return found

    def _blocks(self) -> list[Block]:
        rows: list[tuple[str, TableCell]] = [("period", self._period())]
        rows.append(("pf", format_probability(self.pf)))
        if self.interval:
            rows.append(("95 % interval", format_interval(self.interval)))
        rows += [("beta", self.beta), *self._verdicts().items()]
        rows += [("evaluations", self._cost()), ("seed", str(self.seed))]
        curves: list[Block] = [table_of_times(self, MOST_ROWS), ABOUT_CURVES]
        steps = [table_of_steps(self.steps)] * bool(self.steps)
        return [Table((), rows), *curves * bool(self.interval), *steps, self.message]

    def _sheet(self) -> Table:
        columns: dict[str, list[TableCell]] = {self.time: self.times.tolist()}
        for kind in ("cumulative", "annual"):
            low, high = getattr(self, f"{kind}_interval").T
            figures = getattr(self, kind), low, high, getattr(self, f"{kind}_beta")
            for name, values in zip(("pf", "low", "high", "beta"), figures, strict=True):
                columns[f"{kind}_{name}"] = values.tolist()
        return Table.of_columns(columns | {"converged": [self.converged] * len(self.times)})


def table_of_times(life: Lifetime, most: int) -> Table:
    """The first step to come, and then every few, up to the last."""
    later = np.flatnonzero(life.times > life.survived)
    stride = next(s * 10**k for k in range(9) for s in (1, 2, 5) if len(later) / s / 10**k < most)
    shown = np.union1d(later[[0, -1]], later[(later + 1) % stride == 0])
    header, columns = [life.time], [life.times[shown].tolist()]
    for kind in ("cumulative", "annual"):
        header += [f"{kind} pf", "low", "high", "beta"]
        for values in (getattr(life, kind), *getattr(life, f"{kind}_interval").T):
            columns.append([f"{p:.3g}" if p > 0.01 else f"{p:.2e}" for p in values[shown]])
        columns.append([f"{beta:.3f}" for beta in getattr(life, f"{kind}_beta")[shown]])
    return Table(header, list(zip(*columns, strict=True)))
