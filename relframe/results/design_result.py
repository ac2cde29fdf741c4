"""The result of a design optimization."""

from dataclasses import dataclass

from ..arrays import Array
from ..model.layout import by_element
from .display import design_tables
from .display.rendering import Block, Table
from .display.spreadsheets import design_sheet
from .record import Record
from .steps import Step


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
        return design_tables.all_blocks(self)

    def _sheet(self) -> Table:
        return design_sheet(self)
