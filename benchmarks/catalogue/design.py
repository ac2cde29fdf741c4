"""Small design problems with known optima: Lim and others (2014), and two classics."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import relframe as rf

from .short_column import CORRELATION, LOADS, short_column


@dataclass(frozen=True)
class DesignCase:
    """The optima are computed without relframe. `target` goes to `optimize` as keywords."""

    problem: rf.Problem
    objective: Callable[..., float]
    target: dict[str, float]
    first_order: tuple[float, float]
    exact: tuple[float, float] | None = None


# Hot-rolled plate to KS D 3500. The paper omits the three bands from 3.15 to 6.3; with these, the
# spline gives the four tolerances that it prints.
PLATE = rf.ToleranceTable(
    edges=[0, 1.25, 1.6, 2, 2.5, 3.15, 4, 5, 6.3, 10],
    tolerances=[0.16, 0.18, 0.19, 0.20, 0.22, 0.24, 0.45, 0.50, 0.55],
)


def three_constraints(x1, x2):
    return {
        "g1": x1**2 * x2 / 20 - 1,
        "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
        "g3": 80 / (x1**2 + 8 * x2 + 5) - 1,
    }


def two_variables(std, start=(5, 5)):
    variables = {f"x{k}": rf.Design(value, (0, 10), std) for k, value in enumerate(start, 1)}
    return rf.Problem(variables, three_constraints, vectorized=True)


def column(start=(10, 15), h_bounds=(15, 25)):
    sizes = {"b": rf.Design(start[0], (5, 15)), "h": rf.Design(start[1], h_bounds)}
    return rf.Problem(LOADS | sizes, short_column, CORRELATION, vectorized=True)


def fan(count):
    """Margins in `count` directions over a right angle, of which many are nearly active."""
    angles = np.linspace(0, np.pi / 2, count)

    def margins(a, b):
        return a * np.cos(angles) + b * np.sin(angles) - 4 * np.cos(angles - np.pi / 4) ** 2

    return rf.Problem({name: rf.Design(8, (0, 10), 0.2) for name in "ab"}, margins)


def difference(x1, x2):
    return x2 - x1


_95 = {"reliability": 0.95}
FIXED_TOLERANCE = DesignCase(
    two_variables(0.5), difference, _95, (6.0112, 3.3131), (6.0193, 3.2911)
)
TABLE_TOLERANCE = DesignCase(
    two_variables(PLATE), difference, _95, (6.3067, 2.8317), (6.3180, 2.8096)
)
LEAST_SUM = DesignCase(
    two_variables(0.3), lambda x1, x2: x1 + x2, {"beta": 3}, (3.4391, 3.2866), (3.4539, 3.275)
)
LIGHTEST_COLUMN = DesignCase(column(), lambda b, h: b * h, {"beta": 2.5}, (8.668, 25))
