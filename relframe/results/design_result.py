"""The result of a design optimization, and the tables that a reader sees of it."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..arrays import Array
from ..model.layout import by_element
from .history import Step, table_of_steps
from .record import Record
from .rendering import Block, Table, TableCell, format_interval, format_probability

MOST_RESPONSES = 15
NOT_CHECKED = (
    "The design was not checked on the model, so its true reliability may be lower. Use "
    'method="auto", which checks and corrects it, or check it with verify=True.'
)
_OF_A_DESIGN = ("objective", "converged", "n_evals", "message")
_BY_NAME = ("design", "std", "stepped_std", "target", "reliability", "beta", "stepped_reliability")


@dataclass(frozen=True, kw_only=True)
class Verified:
    """A reliability from runs of the model that the design had not seen, with its 95 % interval.

    `missed` says that it is short of its target by more than three standard errors.
    """

    reliability: float
    interval: tuple[float, float]
    samples: int
    missed: bool


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DesignHistory:
    """How the design was reached. Its length is the number of iterations.

    Attributes
    ----------
    designs, std, objective, beta
        A row for each iteration. Until the last, the betas are the method's working estimates.
    x, g, responses
        The evaluated points and their responses, as in a `Result`'s history.
    """

    designs: Array
    std: Array
    objective: Array
    beta: Array
    x: Array
    g: Array
    responses: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.objective)

    def __repr__(self) -> str:
        return f"DesignHistory({len(self)} iterations)"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DesignResult(Record):
    """The optimum. If there is none, its figures are NaN, and `history` shows what was tried.

    Attributes
    ----------
    design, std
        By design variable. A list of them has an array.
    bounds
        By design variable, with the elements of lists apart, as in the columns of `history`.
    target, reliability, beta
        By response: what was asked, and what the method finds at the optimum. The system, where
        the design depends on it, comes last under the name "system".
    active
        The constraints that hold the design back.
    infeasible
        The constraints that could not be met.
    stepped_std, stepped_reliability
        The same at the real tolerances of the stepped tables, if there are any.
    verified, stepped_verified
        By response, what `verify` found, or the check that "auto" makes.
    steps
        The stages that "auto" went through.
    """

    design: dict[str, float | Array]
    std: dict[str, float | Array]
    bounds: dict[str, tuple[float, float]]
    objective: float
    target: dict[str, float]
    reliability: dict[str, float]
    beta: dict[str, float]
    active: tuple[str, ...]
    history: DesignHistory
    infeasible: tuple[str, ...] = ()
    stepped_std: dict[str, float | Array] | None = None
    stepped_reliability: dict[str, float] | None = None
    verified: dict[str, Verified] | None = None
    stepped_verified: dict[str, Verified] | None = None
    steps: tuple[Step, ...] = ()

    @property
    def flat_design(self) -> dict[str, float]:
        """The design with the elements of lists apart, under the names that `bounds` has."""
        return by_element(self.design)

    @property
    def missed(self) -> tuple[str, ...]:
        """The responses that `verify` found short of their targets, under either tolerance."""
        checks = [*(self.verified or {}).items(), *(self.stepped_verified or {}).items()]
        return tuple(dict.fromkeys(name for name, found in checks if found.missed))

    def _title(self) -> str:
        if self.missed:
            return f"{self.method} (design): converged, but MISSES A TARGET when sampled"
        return f"{self.method} (design): {'INFEASIBLE' if self.infeasible else self._status()}"

    def _blocks(self) -> list[Block]:
        return _blocks_of(self)

    def _sheet(self) -> Table:
        return design_sheet(self)


def _blocks_of(result: "DesignResult") -> list[Block]:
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


def design_sheet(result: "DesignResult") -> Table:
    """A row for each figure."""
    rows: list[list[TableCell]] = [[field, "", getattr(result, field)] for field in _OF_A_DESIGN]
    for field in _BY_NAME:
        rows += [[field, *pair] for pair in by_element(getattr(result, field) or {}).items()]
        if field == "reliability":
            rows.append(["checked", "", bool(result.verified)])
    for field in ("verified", "stepped_verified"):
        for name, found in (getattr(result, field) or {}).items():
            low, high = found.interval
            figures = {"_missed": found.missed, "": found.reliability, "_low": low, "_high": high}
            rows += [[field + suffix, name, value] for suffix, value in figures.items()]
    return Table(["quantity", "name", "value"], rows)
