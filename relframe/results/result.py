"""The result at one level, and the tables that a reader sees of it."""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..errors import InputError, ReliabilityWarning, unknown_name
from ..model.layout import element
from ..model.problem import Problem
from .history import History, Step, table_of_steps
from .information import values_of_information
from .partial_factors import partial_factors
from .posterior import Moments, Posterior
from .record import Record
from .rendering import Block, Table, TableCell, format_cell, format_interval, format_probability
from .requirement import VERDICTS

MOST_ROWS = 20
MOST_RESPONSES = 10
MOST_COORDINATES = 5  # of each design point: more would overrun the page
_BY_VARIABLE = (
    "mpp",
    "importance",
    "dbeta_dmean",
    "dbeta_dstd",
    "updated_mean",
    "updated_std",
    "alpha",
)


@dataclass(frozen=True, kw_only=True, eq=False)
class DesignPoint:
    """A locally most likely point of failure: `x` by variable, and `u` in standard normal space."""

    beta: float
    x: dict[str, float]
    u: Array
    response: str | None = None
    importance: dict[str, float] | None = None
    alpha: dict[str, float] | None = None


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
        do not depend on the order of correlated variables. A field has one share. Each of the
        `design_points` has its own. In a series system these are their mean, weighted by their
        probabilities, and otherwise the nearest one's.
    dbeta_dmean, dbeta_dstd
        The sensitivity of beta to each variable's mean and standard deviation: first-order from a
        design point, and that of the true beta from a sample.
    variable_std, sensitivity_noise
        With the latter, the standard deviations that put them on one scale, and roughly their
        standard error on that scale.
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
    required_beta, meets_requirement
        Whether the whole interval lies on the safe side of that beta (True) or on the other
        (False). It is None if the interval spans it, or if there is none to go by.
    rare_scores, rare_side
        For `value_of_information`: how the failures are shared among bins of each variable's normal
        score. If the side is -1, it is the safe outcomes.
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
    sensitivity_noise: float | None = None
    required_beta: float | None = None
    meets_requirement: bool | None = None
    rare_scores: dict[str, Array] | None = None
    rare_side: int = 1

    @property
    def reliability(self) -> float:
        """1 - pf or, given a posterior, the reliability that holds with `confidence`."""
        if self.posterior is None or self.confidence is None:
            return 1 - self.pf
        return self.posterior.reliability(self.confidence)

    @property
    def alpha(self) -> dict[str, float] | None:
        """The sensitivity factors at the nearest design point, signed as in EN 1990: positive for
        a resistance, and negative for a load. Their squares are that point's importances."""
        return self.design_points[0].alpha if self.design_points else None

    def partial_factors(
        self, fractiles: Mapping[str, float] | None = None, problem: Problem | None = None
    ) -> dict[str, float]:
        """Characteristic over design value for a resistance, and the inverse for a load.

        Parameters
        ----------
        fractiles
            Of the characteristic values, by variable. For any other it is the mean.
        problem
            For a result that was loaded, which does not hold its distributions.
        """
        if not (self.mpp and self.alpha):
            raise InputError(
                f"This result of {self.method} has no sensitivity factors at a design point. "
                'Analyse the problem with method="form" or "auto".'
            )
        if (problem := problem or self.problem) is None:
            raise InputError("A saved result does not hold its distributions. Give problem= too.")
        if problem.describe() != self.inputs.variables:
            raise InputError("The variables of that problem are not those of this result.")
        if not self.converged or len(self.design_points) > 1:
            why = "the nearest of several design points" if self.converged else "a provisional one"
            warnings.warn(f"These factors are for {why}.", ReliabilityWarning, 2)
        return partial_factors(problem, self.mpp, self.alpha, fractiles or {})

    def at_design_point(self, name: str) -> Any:
        """A variable's value at the design point: an array, for a list or a field."""
        mpp = self.mpp
        if mpp is None:
            raise InputError(f"This result of {self.method} has no design point.")
        if name in mpp:
            return mpp[name]
        if not (values := _elements(mpp, name)):
            raise unknown_name("variable", name, self.inputs.variables)
        return np.array(values)

    def value_of_information(self, repair: float = 1, failure: float = 1000) -> dict[str, float]:
        """By variable, the expected saving from learning it exactly, before one chooses between a
        repair that removes the risk, and the risk. The costs are in any one unit."""
        costs = checks.positive("repair", repair), checks.positive("failure", failure)
        if self.verified and self.verified.rare_scores:
            return self.verified.value_of_information(*costs)
        if self.inputs.evidence:
            raise InputError("value_of_information cannot take evidence (given=) into account.")
        if not self.rare_scores:
            raise InputError(
                f"This result of {self.method} does not tell where the failures lie. Use analyze "
                'with method="auto". Fields and Conditional variables have no value of information.'
            )
        if not self.converged:
            warnings.warn(
                "These values rest on a result that is not converged.", ReliabilityWarning, 2
            )
        return values_of_information(self.rare_scores, self.rare_side, self.pf, *costs)

    def _title(self) -> str:
        return f"{self._name(self.formulation)}: {self._status()}"

    def _blocks(self) -> list[Block]:
        return _blocks_of(self)

    def _sheet(self) -> Table:
        return results_sheet([self])


def _blocks_of(result: "Result") -> list[Block]:
    blocks: list[Block] = [
        _answer(result),
        *([_verification(result.verified)] if result.verified else []),
        *variable_blocks(result),
        *design_point_blocks(result),
        *share_blocks(result),
    ]
    if result.steps:
        blocks.append(table_of_steps(result.steps))
    if result.moments:
        moments = vars(result.moments)
        blocks.append(Table(["", *moments], [["g", *moments.values()]]))
    return [*blocks, *(result.posterior._blocks() if result.posterior else ()), result.message]


def verdict_of(result: "Result") -> str:
    return VERDICTS[result.meets_requirement] + " by the true pf" * bool(result.verified)


def _answer(result: "Result") -> Table:
    rows: list[tuple[str, TableCell]] = [("level", result.level)]
    if result.level_interval:
        rows.append(("95 % interval", format_interval(result.level_interval, format_cell)))
    rows.append(("pf", format_probability(result.pf)))
    if result.interval:
        rows.append(("95 % interval", format_interval(result.interval)))
    if result.cov is not None:
        rows.append(("CoV of pf", f"{result.cov:.3g}"))
    if result.confidence is not None:
        bound = format_probability(result.reliability)
        rows.append(
            ("reliability", f"at least {bound}, with {100 * result.confidence:g} % confidence")
        )
    rows.append(("beta", result.beta))
    if result.required_beta is not None:
        rows.append(("required beta", f"{result.required_beta:g}: {verdict_of(result)}"))
    rows.append(("evaluations", result._cost()))
    if result.interval or result.level_interval:
        rows.append(("seed", str(result.seed)))
    return Table((), rows)


def _verification(true: "Result") -> Table:
    rows: list[tuple[str, TableCell]] = [
        ("verified by", f"{true.method}: {true._status()}"),
        ("true pf", format_probability(true.pf)),
    ]
    if true.interval:
        rows.append(("95 % interval", format_interval(true.interval)))
    cost = f"{true._cost()} of those above"
    rows += [("true beta", true.beta), ("evaluations", cost), ("seed", str(true.seed))]
    return Table((), rows)


def share_blocks(result: "Result") -> list[Block]:
    if not result.shares or len(result.shares) == 1:
        return []
    ranked = sorted(result.shares.items(), key=lambda item: -item[1])
    largest = [item for item in ranked[:MOST_RESPONSES] if item[1] >= 0.0005]
    rows = [(name, f"{share:.1%}") for name, share in largest]
    if rest := ranked[len(largest) :]:
        rows.append((f"{len(rest):,} more", f"{sum(share for _, share in rest):.1%}"))
    return [Table(["response", "share of pf"], rows)]


def variable_blocks(result: "Result", with_alpha: bool = False) -> list[Block]:
    names = leading_variables([result], MOST_ROWS)
    columns: dict[str, Sequence[TableCell]] = {"variable": names}
    if any(units := [result.inputs.unit_of(name) for name in names]):
        columns["unit"] = units
    if result.mpp:
        columns["design point"] = [_at_design_point(result, name) for name in names]
    for label, cells in (
        ("importance", _styled(result.importance, names, ".1%")),
        ("dbeta/dmean", _sensitivities(result, result.dbeta_dmean, names)),
        ("dbeta/dstd", _sensitivities(result, result.dbeta_dstd, names)),
        ("updated mean", _styled(result.updated_mean, names, ".4g")),
        ("updated std", _styled(result.updated_std, names, ".3g")),
        ("alpha", _styled(result.alpha if with_alpha else None, names, "+.3f")),
    ):
        if set(cells) - {"-"}:
            columns[label] = cells
    if not columns.keys() - {"variable", "unit"}:
        return []
    notes = []
    if len(names) < (count := len(result.inputs.scattered)):
        notes.append(f"The {len(names)} most important of {count:,}.")
    if "alpha" in columns:
        notes.append("alpha is positive for a resistance and negative for a load, as in EN 1990.")
    if result.sensitivity_noise and "dbeta/dmean" in columns:
        notes.append("The sensitivities are from a sample, and their last digit is uncertain.")
    return [Table.of_columns(columns), " ".join(notes)]


def _at_design_point(result: "Result", name: str) -> TableCell:
    values = result.at_design_point(name)
    return f"{values.min():.4g} to {values.max():.4g}" if np.ndim(values) else values


def _styled(values: dict[str, float] | None, names: list[str], style: str) -> list[str]:
    numbers = [(values or {}).get(name, math.nan) for name in names]
    cells = ["-" if math.isnan(number) else format(number + 0.0, style) for number in numbers]
    for k, name in enumerate(names):
        if name not in (values or {}) and (points := _elements(values or {}, name)):  # of a field
            cells[k] = f"{min(points):{style}} to {max(points):{style}}"
    return cells


def _elements(values: Mapping[str, float], name: str) -> list[float]:
    names = (element(name, index) for index in itertools.count())
    return [values[part] for part in itertools.takewhile(values.__contains__, names)]


def _sensitivities(result: "Result", rates: dict[str, float] | None, names: list[str]) -> list[str]:
    """Sampled ones get two digits, or fewer where the noise begins sooner."""
    if not (rates and result.sensitivity_noise):
        return _styled(rates, names, ".4g")
    rounded = dict(rates)
    for name, std in (result.variable_std or {}).items():
        if name in rates and 0 < std < math.inf:
            error = 2 * result.sensitivity_noise / std
            rounded[name] = round(rates[name], -math.floor(math.log10(error)))
    return _styled({name: float(f"{rate:.2g}") for name, rate in rounded.items()}, names, "g")


def design_point_blocks(result: "Result") -> list[Block]:
    count, points = len(result.design_points), result.design_points[:MOST_ROWS]
    if count < 2:
        return []
    distances = np.abs([point.u for point in points]).max(axis=0)
    reach = dict(zip(result.inputs.random, distances, strict=True))
    reach = {name: distance for name, distance in reach.items() if name in points[0].x}
    names = leading(reach, MOST_COORDINATES)
    columns: list[tuple[str, Sequence[TableCell]]] = [
        ("design point", [point.response or str(k) for k, point in enumerate(points, 1)]),
        ("beta", [point.beta for point in points]),
        *((name, _without_round_off([point.x[name] for point in points])) for name in names),
    ]
    if points[0].importance:
        columns.append(("most important", list(map(_most_important, points))))
    header, cells = zip(*columns, strict=True)
    which = "Each of them" if count == len(points) else f"The nearest {len(points)}"
    if 0 < len(names) < len(reach):
        which += f", in {len(names)} of the {len(reach):,} variables"
    return [
        f"The design point above is only the nearest of {count:,} that were found. {which}:",
        Table(header, list(zip(*cells, strict=True))),
    ]


def _without_round_off(column: list[float]) -> list[float]:
    negligible = 1e-9 * max(map(abs, column))
    return [0.0 if abs(value) < negligible else value for value in column]


def _most_important(point: "DesignPoint") -> str:
    ranked = sorted((point.importance or {}).items(), key=lambda item: -item[1])
    return ", ".join(f"{name} {share:.0%}" for name, share in ranked[:2] if share >= 0.005)


def leading_variables(results: Sequence["Result"], most: int) -> list[str]:
    """The random variables and fields that matter most over the results, in declared order."""
    each = [_influences(result) for result in results]
    names = results[0].inputs.scattered
    return leading({name: sum(one.get(name, 0.0) for one in each) for name in names}, most)


def leading(scores: Mapping[str, float], most: int) -> list[str]:
    """The names with the highest scores, in their own order."""
    chosen = set(sorted(scores, key=lambda name: -scores[name])[:most])
    return [name for name in scores if name in chosen]


def _influences(result: "Result") -> Mapping[str, float]:
    """A measure without units."""
    if result.importance:
        return result.importance
    if not (result.dbeta_dmean and result.variable_std):
        return {}
    stds = result.variable_std
    changes = {name: rate * stds.get(name, math.nan) for name, rate in result.dbeta_dmean.items()}
    # What cannot be ranked is shown
    return {name: math.inf if math.isnan(c) else c**2 for name, c in changes.items()}


def results_sheet(results: Sequence["Result"]) -> Table:
    """A row for each result, with every column that any of them fills."""
    rows = []
    for result in results:
        row: dict[str, TableCell] = {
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
        if result.required_beta is not None:
            row |= {name: getattr(result, name) for name in ("required_beta", "meets_requirement")}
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
