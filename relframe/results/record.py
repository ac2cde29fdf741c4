"""What every kind of result can do: print, render in a notebook, and be saved."""

import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

from ..files import FilePath, write_atomically
from ..model.problem import Problem
from . import storage
from .inputs import Inputs
from .rendering import Block, Table, as_csv, as_html, as_text
from .storage import NOT_SAVED

_WITHOUT_FORMULATION = ("auto", "line_sampling")  # their titles leave out RIA and PMA


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Record(ABC):
    """The fields that all results share.

    Attributes
    ----------
    converged
        Whether the method met its own test. If not, `message` gives the reason.
    warnings
        Each `ReliabilityWarning` that the analysis emitted.
    n_evals
        The points at which the model ran, difference points and checks included.
    n_invalid, n_replayed
        How many of those gave NaN or an error, and how many were read from a journal.
    n_earlier
        Runs of other analyses that this one built on. They are not in `n_evals`.
    n_gradients
        Calls of the problem's own `gradient`.
    seed
        Repeats the analysis, also when none was given.
    first_error
        What went wrong in the first run that raised an exception.
    unfinished
        The analysis was interrupted, and these are the figures that it had reached.
    problem
        The problem itself, which is not saved.
    """

    method: str
    converged: bool
    message: str
    warnings: tuple[str, ...]
    n_evals: int
    n_invalid: int
    n_replayed: int
    n_gradients: int
    seed: int
    inputs: Inputs
    n_earlier: int = 0
    first_error: str = ""
    unfinished: bool = False
    problem: Problem | None = field(default=None, metadata=NOT_SAVED)

    kinds: ClassVar[dict[str, type]] = {}

    def __init_subclass__(cls) -> None:
        Record.kinds[cls.__name__] = cls

    @property
    def n_made(self) -> int:
        """The runs that were paid for this time."""
        return self.n_evals - self.n_replayed

    @property
    def n_reused(self) -> int:
        """Those that were not: read back, or built on."""
        return self.n_replayed + self.n_earlier

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _blocks(self) -> list[Block]:
        """The tables and sentences that a reader sees."""

    @abstractmethod
    def _sheet(self) -> Table:
        """The one table that a spreadsheet gets."""

    def _heading(self) -> str:
        return "\n".join(filter(None, [self.inputs.title, self._title()]))

    def _name(self, formulation: str) -> str:
        if self.method in _WITHOUT_FORMULATION:
            return self.method
        return f"{self.method} ({formulation.upper()})"

    def _status(self) -> str:
        if self.unfinished:
            return "UNFINISHED"
        return "converged" if self.converged else "NOT CONVERGED"

    def _cost(self) -> str:
        extras = {
            "invalid": self.n_invalid,
            "from the journal": self.n_replayed,
            "earlier runs reused besides": self.n_earlier,
            "gradient calls besides": self.n_gradients,
        }
        notes = ", ".join(f"{n:,} {what}" for what, n in extras.items() if n)
        return f"{self.n_evals:,}" + (f" ({notes})" if notes else "")

    def save(self, path: FilePath) -> None:
        """Write the whole result as JSON. `relframe.load` reads it back."""
        storage.write(self, path)

    def to_csv(self, path: FilePath) -> None:
        """Write the main figures as a table for a spreadsheet."""
        text = as_csv(self._sheet())
        # Excel takes a file for UTF-8 only if it has a byte-order mark
        write_atomically(path, text if text.isascii() else "\ufeff" + text)

    def __repr__(self) -> str:
        return as_text(self._heading(), self._blocks())

    def __str__(self) -> str:
        # `print` must not fail on a Greek name, where Windows gives redirected output a code page
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        return as_text(self._heading(), self._blocks(), encoding)

    def _repr_html_(self) -> str:
        return as_html(self._heading(), self._blocks())


def load(path: FilePath) -> Any:
    """Read back a result written by its `save` method. No code in the file is run."""
    return storage.read(path, Record.kinds)
