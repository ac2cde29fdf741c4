"""The tables and sentences that a reader sees of an optimum."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...model.layout import by_element
from ..steps import table_of_steps
from .rendering import Block, Table, TableCell, format_interval, format_probability

if TYPE_CHECKING:
    from ..design_result import DesignResult, Verified

MOST_RESPONSES = 15
NOT_CHECKED = (
    "The design was not checked on the model, so its true reliability may be lower. Use "
    'method="auto", which checks and corrects it, or check it with verify=True.'
)


def all_blocks(result: "DesignResult") -> list[Block]:
    summary: list[tuple[str, TableCell]] = [
        ("objective", result.objective),
        ("evaluations", result._cost()),
        ("seed", str(result.seed)),
    ]
    steps = [table_of_steps(result.steps)] if result.steps else []
    return [Table((), summary), *optimum_blocks(result), *steps, rest_of_message(result)]


def rest_of_message(result: "DesignResult") -> str:
    """Without what stands beside the reliabilities already."""
    return result.message.replace(f" {NOT_CHECKED}", "")


def optimum_blocks(result: "DesignResult") -> list[Block]:
    """The design and its responses, if there is an optimum."""
    if not result.converged:
        return []
    rules = [name for name in result.active if name not in result.beta]
    also = f"Also active: {', '.join(rules)}." if rules else ""
    return [_variables(result), *_responses(result), also]


def _variables(result: "DesignResult") -> Table:
    columns: dict[str, Sequence[TableCell]] = {
        "variable": list(result.bounds),
        "design": list(result.flat_design.values()),
        "std": list(by_element(result.std).values()),
    }
    if result.stepped_std:
        columns["stepped std"] = list(by_element(result.stepped_std).values())
    columns["bounds"] = [f"{low:g} to {high:g}" for low, high in result.bounds.values()]
    return Table.of_columns(columns)


def _responses(result: "DesignResult") -> list[Block]:
    target, reliability = result.target, result.reliability

    def share_of_allowed_pf(name: str) -> float:
        return (1 - reliability[name]) / (1 - target[name] + 1e-300)

    nearest = sorted(target, key=share_of_allowed_pf, reverse=True)
    shown = {*nearest[:MOST_RESPONSES], *result.active}
    names = [name for name in result.beta if name in shown or name not in target]
    columns: dict[str, Sequence[TableCell]] = {
        "response": names,
        "target": [format_probability(target[n]) if n in target else "" for n in names],
        "reliability" if result.verified else "reliability (not checked)": [
            format_probability(reliability[n]) for n in names
        ],
        "beta": [f"{result.beta[n]:.3f}" for n in names],
        "active": ["yes" if n in result.active else "" for n in names],
    }
    if result.stepped_reliability:
        columns["stepped"] = [format_probability(result.stepped_reliability[n]) for n in names]
    blocks: list[Block] = [Table.of_columns(columns)]
    if names and not result.verified:
        blocks.append(NOT_CHECKED)
    checks = {"checked": result.verified, "checked, stepped": result.stepped_verified}
    for label, checked in checks.items():
        if checked:
            rows = [_checked_row(name, checked[name], target.get(name)) for name in names]
            blocks.append(Table([label, "reliability", "95 % interval", "target"], rows))
    if len(names) < len(result.beta):
        blocks.append(
            f"Shown: the {len(names)} of {len(result.beta)} responses nearest their targets."
        )
    return blocks


def _checked_row(name: str, found: "Verified", target: float | None) -> list[TableCell]:
    if target is None:
        verdict = ""
    elif found.missed:
        verdict = "MISSED"
    else:
        verdict = "met" if found.interval[0] >= target else "too close to tell"
    return [name, format_probability(found.reliability), format_interval(found.interval), verdict]
