"""The result at one level."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, unknown_name
from ..model.layout import element
from .history import History
from .layout import Block, Cell, Table, format_cell, format_probability
from .moments import Moments
from .posterior import Posterior
from .record import Record
from .steps import Step, table_of_steps

MOST_ROWS_PRINTED = 20
MOST_RESPONSES_PRINTED = 10
_BY_VARIABLE = ("mpp", "importance", "dbeta_dmean", "dbeta_dstd", "updated_mean", "updated_std")


@dataclass(frozen=True, kw_only=True, eq=False)
class DesignPoint:
    """A locally most likely point of failure: `x` by variable, and `u` in standard normal space."""

    beta: float
    x: dict[str, float]
    u: Array
    response: str | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(Record):
    """The probability `pf` that `g <= level`, and `beta = -Phi^-1(pf)`.

    A field that the method does not provide is None.

    Attributes
    ----------
    formulation
        "ria" if the level was given, "pma" if beta was.
    cov, interval
        The coefficient of variation of pf, and a 95 % interval on it.
    level_interval
        A 95 % interval on the level, when beta was given and the level was sampled for.
    mpp, mpp_u
        The design point, by variable and in u-space.
    design_points
        Every design point found, nearest first.
    importance
        Each variable's share of the variance of g at the design point. The shares sum to 1, and
        do not depend on the order of correlated variables. A field has one share.
    dbeta_dmean, dbeta_dstd
        The sensitivity of beta to each variable's mean and standard deviation: first-order from a
        design point, and that of the true beta from a sample.
    variable_std
        With the latter, the standard deviations that put them on one scale.
    updated_mean, updated_std
        Of each variable, given the problem's evidence.
    moments
        The moments of g.
    posterior, confidence
        The posterior distribution of pf, and the confidence at which `reliability` is given.
    shares
        Each response's share of pf.
    steps
        What a method of several stages did, why, and at what cost.
    earlier_runs
        How many rows `runs=` gave, and what became of them.
    verified
        With `verify=True`, the result for the true pf.
    """

    formulation: str
    level: float
    pf: float
    beta: float
    history: History
    cov: float | None = None
    interval: tuple[float, float] | None = None
    level_interval: tuple[float, float] | None = None
    mpp: dict[str, float] | None = None
    mpp_u: Array | None = None
    design_points: tuple[DesignPoint, ...] = ()
    importance: dict[str, float] | None = None
    dbeta_dmean: dict[str, float] | None = None
    dbeta_dstd: dict[str, float] | None = None
    moments: Moments | None = None
    posterior: Posterior | None = None
    confidence: float | None = None
    shares: dict[str, float] | None = None
    steps: tuple[Step, ...] = ()
    verified: "Result | None" = None
    variable_std: dict[str, float] | None = None
    updated_mean: dict[str, float] | None = None
    updated_std: dict[str, float] | None = None
    earlier_runs: dict[str, int] | None = None

    @property
    def reliability(self) -> float:
        """1 - pf or, given a posterior, the reliability that holds with `confidence`."""
        if self.posterior is None or self.confidence is None:
            return 1 - self.pf
        return self.posterior.reliability(self.confidence)

    def at_design_point(self, name: str) -> Any:
        """A variable's value at the design point: an array, for a list or a field."""
        mpp = self.mpp
        if mpp is None:
            raise InputError(f"This result of {self.method} has no design point.")
        if name in mpp:
            return mpp[name]
        elements = (element(name, index) for index in itertools.count())
        values = [mpp[part] for part in itertools.takewhile(mpp.__contains__, elements)]
        if not values:
            raise unknown_name("variable", name, self.inputs.variables)
        return np.array(values)

    def _title(self) -> str:
        return f"{self.method} ({self.formulation.upper()}): {self._status()}"

    def _blocks(self) -> list[Block]:
        rows: list[tuple[str, Cell]] = [("level", self.level)]
        if self.level_interval:
            rows.append(("95 % interval", " to ".join(map(format_cell, self.level_interval))))
        rows.append(("pf", format_probability(self.pf)))
        if self.interval:
            rows.append(("95 % interval", " to ".join(map(format_probability, self.interval))))
        if self.cov is not None:
            rows.append(("CoV of pf", f"{self.cov:.3g}"))
        if self.confidence is not None:
            bound = format_probability(self.reliability)
            rows.append(
                ("reliability", f"at least {bound}, with {100 * self.confidence:g} % confidence")
            )
        rows += [("beta", self.beta), ("evaluations", self._cost())]
        if self.interval or self.level_interval:
            rows.append(("seed", str(self.seed)))
        blocks: list[Block] = [
            Table((), rows),
            *self._verified_blocks(),
            *self._variable_blocks(),
            *self._design_point_blocks(),
            *self._share_blocks(),
        ]
        if self.steps:
            blocks.append(table_of_steps(self.steps))
        if self.moments:
            moments = vars(self.moments)
            blocks.append(Table(["", *moments], [["g", *moments.values()]]))
        return [*blocks, *(self.posterior._blocks() if self.posterior else ()), self.message]

    def _verified_blocks(self) -> list[Block]:
        true = self.verified
        if true is None:
            return []
        rows: list[tuple[str, Cell]] = [
            ("verified by", f"{true.method}: {true._status()}"),
            ("true pf", format_probability(true.pf)),
        ]
        if true.interval:
            rows.append(("95 % interval", " to ".join(map(format_probability, true.interval))))
        rows += [("true beta", true.beta), ("evaluations", true._cost()), ("seed", str(true.seed))]
        return [Table((), rows)]

    def _share_blocks(self) -> list[Block]:
        if not self.shares or len(self.shares) == 1:
            return []
        ranked = sorted(self.shares.items(), key=lambda item: -item[1])
        leading = [item for item in ranked[:MOST_RESPONSES_PRINTED] if item[1] >= 0.0005]
        rows = [(name, f"{share:.1%}") for name, share in leading]
        if rest := ranked[len(leading) :]:
            rows.append((f"{len(rest):,} more", f"{sum(share for _, share in rest):.1%}"))
        return [Table(["response", "share of pf"], rows)]

    def _variable_blocks(self) -> list[Block]:
        names = leading_variables([self], MOST_ROWS_PRINTED)
        columns: dict[str, Sequence[Cell]] = {"variable": names}
        if self.mpp:
            columns["design point"] = [self._at_design_point_cell(name) for name in names]
        for label, values, style in (
            ("importance", self.importance, ".1%"),
            ("dbeta/dmean", self.dbeta_dmean, ".4g"),
            ("dbeta/dstd", self.dbeta_dstd, ".4g"),
            ("updated mean", self.updated_mean, ".4g"),
            ("updated std", self.updated_std, ".3g"),
        ):
            if values:
                columns[label] = [_styled(values.get(name), style) for name in names]
        if len(columns) == 1:
            return []
        count = len(self.inputs.scattered)
        footer = f"The {len(names)} most important of {count:,}." if len(names) < count else ""
        return [Table.of_columns(columns), footer]

    def _at_design_point_cell(self, name: str) -> Cell:
        values = self.at_design_point(name)
        return f"{values.min():.4g} to {values.max():.4g}" if np.ndim(values) else values

    def _design_point_blocks(self) -> list[Block]:
        points = self.design_points[:MOST_ROWS_PRINTED]
        if len(points) < 2:
            return []
        reach = dict(
            zip(self.inputs.random, np.abs([p.u for p in points]).max(axis=0), strict=True)
        )
        names = _leading({name: reach[name] for name in reach if name in points[0].x}, 6)
        rows: list[list[Cell]] = [
            [point.response or str(k), point.beta, *(point.x[name] for name in names)]
            for k, point in enumerate(points, 1)
        ]
        count = len(self.design_points)
        shown = "All that were found" if count == len(points) else f"The first of {count:,} found"
        return [
            f"That is the nearest design point. {shown}:",
            Table(["design point", "beta", *names], rows),
        ]

    def _influence(self, name: str) -> float:
        """A measure without units, by which variables are ranked."""
        if self.importance:
            return self.importance[name]
        if self.dbeta_dmean and self.variable_std:
            change = self.dbeta_dmean[name] * self.variable_std.get(name, math.nan)
            return math.inf if math.isnan(change) else change**2  # what cannot be ranked is shown
        return 0.0

    def _sheet(self) -> Table:
        return sheet_of([self])


def leading_variables(results: Sequence[Result], most: int) -> list[str]:
    """The random variables and fields that matter most over the results, in declared order."""
    names = results[0].inputs.scattered
    return _leading({name: sum(r._influence(name) for r in results) for name in names}, most)


def _leading(scores: dict[str, float], most: int) -> list[str]:
    chosen = set(sorted(scores, key=lambda name: -scores[name])[:most])
    return [name for name in scores if name in chosen]


def _styled(value: float | None, style: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value + 0.0, style)


def sheet_of(results: Sequence[Result]) -> Table:
    """A row for each result, with every column that any of them fills."""
    rows = []
    for result in results:
        row: dict[str, Cell] = {
            name: getattr(result, name)
            for name in ("level", "beta", "pf", "converged", "n_evals", "n_invalid")
        }
        for name, bounds in (("pf", result.interval), ("level", result.level_interval)):
            if bounds:
                row[f"{name}_low"], row[f"{name}_high"] = bounds
        if result.cov is not None:
            row["cov"] = result.cov
        if result.confidence is not None:
            row |= {"reliability": result.reliability, "confidence": result.confidence}
        if true := result.verified:
            row |= {"verified_beta": true.beta, "verified_pf": true.pf}
            if true.interval:
                row["verified_pf_low"], row["verified_pf_high"] = true.interval
        names = result.inputs.scattered
        for field in _BY_VARIABLE:
            if values := getattr(result, field):
                row |= {f"{field}_{name}": values[name] for name in names if name in values}
        row |= {f"share_{name}": share for name, share in (result.shares or {}).items()}
        rows.append(row)
    header = list(dict.fromkeys(name for row in rows for name in row))
    cells = [[*map(row.get, header), r.message] for row, r in zip(rows, results, strict=True)]
    return Table([*header, "message"], cells)
