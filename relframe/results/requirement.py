"""The verdict on a required beta: True, False, or None where it is undecided."""

from collections.abc import Iterable
from typing import Any

from scipy import special

VERDICTS = {True: "met", False: "not met", None: "undecided"}


def meets(result: Any, beta: float, interval: tuple[float, float] | None) -> bool | None:
    """By the interval. One that is not converged may leave out a region, unless it is a count's."""
    if interval is None or not (result.converged or result.method == "mcs"):
        return None
    allowed, (low, high) = special.ndtr(-beta), interval
    return True if high <= allowed else False if low > allowed else None


def all_met(verdicts: Iterable[bool | None]) -> bool | None:
    found = set(verdicts)
    return False if False in found else True if found == {True} else None
