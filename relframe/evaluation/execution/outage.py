"""Telling an outage, such as a lost licence, from a region in which the model really fails.

After a streak of failures a run that worked is repeated, as a control. Only if that works too are
the failures real. Until then, or until a later run has worked, they stay out of the journal.
"""

import sys
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from ...arrays import Array
from ...errors import ModelError
from ..calls import Outcome

# Shorter, and an ordinary region of collapse pays for control runs; longer, and an outage wastes
# more. It doubles with each control that works, so n real failures cost about log2(n / 8) runs.
FIRST_STREAK = 8
LAST_STREAK = 2  # that ends an analysis. With 1, every chance crash at the end would cost a run
# A control that the budget has no room for costs the method its batch, so it takes this many
URGENT_STREAK = 64
ATTEMPTS = 3  # at a control, so that a solver which fails at random is not taken to be down


class PerhapsKilled(ModelError):
    """A crash that cannot be told from a kill. A journal believes it only the second time."""


def may_be_a_kill(status: int) -> bool:
    """Whether a process that gave no result, and ended with this status, may have been killed.

    On Windows the killer sets the status: taskkill and Task Manager 1, psutil 15, PowerShell -1,
    a shutdown 0x40010004. A batch file that outlives its solver may well give 0.
    """
    return sys.platform == "win32" and status in (0, 1, 15, 0xFFFFFFFF, 0x40010004)


class Failure(NamedTuple):
    """A call that gave no value, as `Journal.record` takes it."""

    rows: Array
    kind: bytes
    outcome: Outcome
    seconds: float | None


class Streak:
    """The failures since the last run that worked.

    Runs are counted in the order in which they were asked for, those from a journal included. So
    the controls fall at the same places, and leave the same budget, for any number of workers and
    after a restart.
    """

    def __init__(self) -> None:
        self.length, self.limit = 0, FIRST_STREAK
        self.is_replayed = True  # all of it came from the journal
        self.control: Array | None = None  # the latest row of arguments that worked
        self.held: deque[Failure] = deque()
        self._n_released = 0

    @property
    def n_failures(self) -> int:
        """How many have ever been held."""
        return self._n_released + len(self.held)

    def end(self, row_that_worked: Array) -> None:
        self.length, self.is_replayed, self.control = 0, True, row_that_worked.copy()

    def release(self, n_failures: int) -> Iterator[Failure]:
        """Those still held among the first `n_failures`, which are now known to be real."""
        while self._n_released < n_failures:
            self._n_released += 1
            yield self.held.popleft()
