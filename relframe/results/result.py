"""The result at one level."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .history import History
from .layout import Block, Cell, Table, format_cell, format_probability
from .moments import Moments
from .posterior import Posterior
from .record import Record
from .steps import Step, table_of_steps

MOST_ROWS_PRINTED = 20
MOST_RESPONSES_PRINTED = 10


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
        do not depend on the order of correlated variables.
    dbeta_dmean, dbeta_dstd
        The first-order sensitivity of beta to each variable's mean and standard deviation.
    moments
        The moments of g.
    posterior, confidence
        The posterior distribution of pf, and the confidence at which `reliability` is given.
    shares
        Each response's share of pf.
    steps
        What a method of several stages did, why, and at what cost.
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

    @property
    def reliability(self) -> float:
        """1 - pf or, given a posterior, the reliability that holds with `confidence`."""
        if self.posterior is None or self.confidence is None:
            return 1 - self.pf
        return self.posterior.reliability(self.confidence)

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

    def _design_point_blocks(self) -> list[Block]:
        if self.mpp is None or self.importance is None:
            return []
        names = leading_variables([self], MOST_ROWS_PRINTED)
        columns: dict[str, Sequence[Cell]] = {
            "variable": names,
            "design point": [self.mpp[name] for name in names],
            "importance": [f"{self.importance[name]:.1%}" for name in names],
        }
        for label, rates in (("dbeta/dmean", self.dbeta_dmean), ("dbeta/dstd", self.dbeta_dstd)):
            if rates:
                columns[label] = [f"{rates[name] + 0.0:.4g}" for name in names]
        blocks: list[Block] = [Table.of_columns(columns)]
        if len(names) < len(self.inputs.random):
            blocks.append(f"The {len(names)} most important of {len(self.inputs.random):,}.")
        if len(self.design_points) > 1:
            reach = np.abs([point.u for point in self.design_points]).max(axis=0)
            names = [self.inputs.random[k] for k in np.sort(np.argsort(-reach)[:8])]
            rows: list[list[Cell]] = [
                [point.response or str(k), point.beta, *(point.x[name] for name in names)]
                for k, point in enumerate(self.design_points[:MOST_ROWS_PRINTED], 1)
            ]
            blocks.append("That is the nearest design point. All that were found:")
            blocks.append(Table(["design point", "beta", *names], rows))
        return blocks

    def _sheet(self) -> Table:
        return sheet_of([self])


def leading_variables(results: Sequence[Result], most: int) -> list[str]:
    """The random variables that are most important over the results, in declared order."""
    names = results[0].inputs.random
    shares = [result.importance for result in results if result.importance]
    ranked = sorted(names, key=lambda name: -sum(share[name] for share in shares))
    chosen = set(ranked[:most])
    return [name for name in names if name in chosen]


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
        for field in ("mpp", "importance", "dbeta_dmean", "dbeta_dstd"):
            if values := getattr(result, field):
                row |= {f"{field}_{name}": values[name] for name in result.inputs.random}
        rows.append(row)
    header = list(dict.fromkeys(name for row in rows for name in row))
    cells = [[*map(row.get, header), r.message] for row, r in zip(rows, results, strict=True)]
    return Table([*header, "message"], cells)
