"""The result of a design optimization."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..model.layout import element
from .display.rendering import Block, Cell, Table, format_probability
from .record import Record
from .steps import Step, table_of_steps

MOST_RESPONSES_PRINTED = 15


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
        return _flat(self.design)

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
        summary = Table(
            (),
            [
                ("objective", self.objective),
                ("evaluations", self._cost()),
                ("seed", str(self.seed)),
            ],
        )
        steps = [table_of_steps(self.steps)] if self.steps else []
        if not self.converged:
            return [summary, *steps, self.message]
        columns: dict[str, Sequence[Cell]] = {
            "variable": list(self.bounds),
            "design": list(self.flat_design.values()),
            "std": list(_flat(self.std).values()),
        }
        if self.stepped_std:
            columns["stepped std"] = list(_flat(self.stepped_std).values())
        columns["bounds"] = [f"{low:g} to {high:g}" for low, high in self.bounds.values()]
        rules = [name for name in self.active if name not in self.beta]
        return [
            summary,
            Table.of_columns(columns),
            *self._response_blocks(),
            f"Also active: {', '.join(rules)}." if rules else "",
            *steps,
            self.message,
        ]

    def _response_blocks(self) -> list[Block]:
        nearest = sorted(
            self.target, key=lambda n: (1 - self.reliability[n]) / (self.target[n] - 1 - 1e-300)
        )
        shown = {*nearest[:MOST_RESPONSES_PRINTED], *self.active}
        names = [name for name in self.beta if name in shown or name not in self.target]
        columns: dict[str, Sequence[Cell]] = {
            "response": names,
            "target": [
                format_probability(self.target[n]) if n in self.target else "" for n in names
            ],
            "reliability": [format_probability(self.reliability[n]) for n in names],
            "beta": [f"{self.beta[n]:.3f}" for n in names],
            "active": ["yes" if n in self.active else "" for n in names],
        }
        if self.stepped_reliability:
            columns["stepped"] = [format_probability(self.stepped_reliability[n]) for n in names]
        blocks: list[Block] = [Table.of_columns(columns)]
        for label, checked in (
            ("checked", self.verified),
            ("checked, stepped", self.stepped_verified),
        ):
            if checked:
                rows = [self._verified_row(name, checked[name]) for name in names]
                blocks.append(Table([label, "reliability", "95 % interval", "target"], rows))
        if len(names) < len(self.beta):
            blocks.append(
                f"Shown: the {len(names)} of {len(self.beta)} responses nearest their targets."
            )
        return blocks

    def _verified_row(self, name: str, found: Verified) -> list[Cell]:
        if name not in self.target:
            verdict = ""
        elif found.missed:
            verdict = "MISSED"
        else:
            verdict = "met" if found.interval[0] >= self.target[name] else "too close to tell"
        return [
            name,
            format_probability(found.reliability),
            " to ".join(map(format_probability, found.interval)),
            verdict,
        ]

    def _sheet(self) -> Table:
        rows: list[list[Cell]] = [
            [name, "", getattr(self, name)]
            for name in ("objective", "converged", "n_evals", "message")
        ]
        for field in (
            "design",
            "std",
            "stepped_std",
            "target",
            "reliability",
            "beta",
            "stepped_reliability",
        ):
            rows += [
                [field, name, value] for name, value in _flat(getattr(self, field) or {}).items()
            ]
        for field in ("verified", "stepped_verified"):
            for name, found in (getattr(self, field) or {}).items():
                figures = zip(
                    ("", "_low", "_high"), (found.reliability, *found.interval), strict=True
                )
                rows.append([f"{field}_missed", name, found.missed])
                rows += [[field + suffix, name, value] for suffix, value in figures]
        return Table(["quantity", "name", "value"], rows)


def _flat(by_name: Mapping[str, float | Array]) -> dict[str, float]:
    flat: dict[str, float] = {}
    for name, value in by_name.items():
        if isinstance(value, np.ndarray):
            flat |= {element(name, i): part for i, part in enumerate(value.tolist())}
        else:
            flat[name] = value
    return flat
