"""The tables and sentences that a reader sees of the result at one level."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..steps import table_of_steps
from .leading_variables import leading, leading_variables
from .rendering import Block, Table, TableCell, format_cell, format_interval, format_probability

if TYPE_CHECKING:
    from ..result import DesignPoint, Result

MOST_ROWS = 20
MOST_RESPONSES = 10
MOST_COORDINATES = 5  # of each design point: more would overrun the page


def all_blocks(result: "Result") -> list[Block]:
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
    return {True: "met", False: "not met", None: "undecided"}[result.meets_requirement]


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


def variable_blocks(result: "Result") -> list[Block]:
    names = leading_variables([result], MOST_ROWS)
    columns: dict[str, Sequence[TableCell]] = {"variable": names}
    if result.mpp:
        columns["design point"] = [_at_design_point(result, name) for name in names]
    for label, cells in (
        ("importance", _styled(result.importance, names, ".1%")),
        ("dbeta/dmean", _sensitivities(result, result.dbeta_dmean, names)),
        ("dbeta/dstd", _sensitivities(result, result.dbeta_dstd, names)),
        ("updated mean", _styled(result.updated_mean, names, ".4g")),
        ("updated std", _styled(result.updated_std, names, ".3g")),
    ):
        if set(cells) - {"-"}:
            columns[label] = cells
    if len(columns) == 1:
        return []
    notes = []
    if len(names) < (count := len(result.inputs.scattered)):
        notes.append(f"The {len(names)} most important of {count:,}.")
    if result.sensitivity_noise and "dbeta/dmean" in columns:
        notes.append("The sensitivities are from a sample, and their last digit is uncertain.")
    return [Table.of_columns(columns), " ".join(notes)]


def _at_design_point(result: "Result", name: str) -> TableCell:
    values = result.at_design_point(name)
    return f"{values.min():.4g} to {values.max():.4g}" if np.ndim(values) else values


def _styled(values: dict[str, float] | None, names: list[str], style: str) -> list[str]:
    numbers = [(values or {}).get(name, math.nan) for name in names]
    return ["-" if math.isnan(number) else format(number + 0.0, style) for number in numbers]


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
        f"The design point and importances above are only those of the nearest of {count:,} design "
        f"points found. {which}:",
        Table(header, list(zip(*cells, strict=True))),
    ]


def _without_round_off(column: list[float]) -> list[float]:
    negligible = 1e-9 * max(map(abs, column))
    return [0.0 if abs(value) < negligible else value for value in column]


def _most_important(point: "DesignPoint") -> str:
    ranked = sorted((point.importance or {}).items(), key=lambda item: -item[1])
    return ", ".join(f"{name} {share:.0%}" for name, share in ranked[:2] if share >= 0.005)
