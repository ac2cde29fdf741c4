"""The errors and the warning that relframe raises, and the wording that messages share."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """Something in the driver is wrong. The message names it."""


class ArgumentError(InputError, TypeError):
    """Bad input, and also the TypeError that Python raises for a wrong argument."""


class ModelError(RuntimeError):
    """The user's model failed. `point` holds the variables that it was given."""

    def __init__(self, message: str, point: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.point = dict(point or {})


class ModelOutputError(InputError, ModelError):
    """The model returned something that is no response. No search backs away from this."""


class RunKilled(ModelError):
    """A run was ended from outside, as by a queue or for want of memory. No journal keeps it."""


def was_killed(status: int) -> bool:
    """Whether a process that ended with this status was killed, as against crashing or failing."""
    signals = (1, 2, 9, 15)  # SIGHUP, SIGINT, SIGKILL and SIGTERM; a shell adds 128 to them
    return -status in signals or status - 128 in signals or status == 0xC000013A  # Windows' Ctrl-C


class ClusterError(OSError):
    """The workers were lost, or never came. It is no fault of the model."""


class RunsPending(Exception):
    """A model that is run elsewhere has been given points. Run them, then the driver again.

    `path` is the table that holds them, and `ids` are its rows that are waited for.
    """

    def __init__(self, message: str, path: Path | None = None, ids: Iterable[Any] = ()) -> None:
        super().__init__(message)
        self.path, self.ids = path, tuple(ids)


class ReliabilityWarning(UserWarning):
    """A result did not converge, or needs care before anyone relies on it."""


class NotConverged(Exception):
    """Ends the work on one level. It becomes a result with `converged=False` and this message."""


class NoRegion(NotConverged):
    """A search never reached the level."""


class BudgetExhausted(NotConverged):
    """The next evaluations would pass `max_evals`, or `max_time` is up."""


def no_region(of_failure: bool) -> str:
    """How every method begins to say that it never reached the rare side of the level."""
    return f"No {'failure' if of_failure else 'safe'} region found"


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that does not exist, with the nearest one that does."""
    names = list(dict.fromkeys(known))
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {listed or '(none)'}.")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(items: Sequence[object], most: int = 5) -> str:
    """The first items, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more
