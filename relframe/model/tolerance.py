"""Tolerances that depend on the nominal size."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate

from .. import checks
from ..arrays import Array
from ..errors import InputError
from .tables.grid import Grid
from .tables.reader import read_table
from .tables.table import Table, plain

_ROLES = (
    r"lower|from|min|over|above|이상|초과",
    r"upper|^to\b|up to|max|below|under|미만|이하",
    r"tol|±|공차",
)


class ToleranceTable:
    """k + 1 band edges and k tolerances. Called with a size, it gives the standard deviation.

    That is the smoothed tolerance over `sigmas`. The smoothing is a monotone cubic (PCHIP) through
    each band's tolerance at its lower edge, so inside a band it differs from the real tolerance,
    which `stepped` gives.
    """

    @checks.known_keywords
    def __init__(self, edges: ArrayLike, tolerances: ArrayLike, sigmas: float = 1) -> None:
        self.edges = checks.vector("edges", edges)
        self.tolerances = checks.vector("tolerances", tolerances)
        self.sigmas = checks.positive("sigmas", sigmas)
        if len(self.edges) != len(self.tolerances) + 1:
            raise InputError(
                f"{len(self.tolerances)} tolerances need {len(self.tolerances) + 1} band edges, "
                f"but there are {len(self.edges)}."
            )
        if np.any(self.edges[1:] <= self.edges[:-1]):
            raise InputError(f"The band edges must be increasing, but are {self.edges.tolist()}.")
        checks.positive("Each tolerance", float(self.tolerances.min()))
        if (
            max(np.abs(self.edges).max(), self.tolerances.max(), 1 / np.diff(self.edges).min())
            > 1e50
        ):
            raise InputError("The table's numbers are too large, or its bands too narrow.")
        knots = np.append(self.tolerances, self.tolerances[-1])
        self._spline = interpolate.PchipInterpolator(self.edges, knots)

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        sigmas: float = 1,
        *,
        columns: Sequence[str | int] | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        delimiter: str | None = None,
        encoding: str | None = None,
    ) -> "ToleranceTable":
        """Read a file with a row for each band: its lower edge, its upper edge and its tolerance.

        Two columns will do too: the edges, and the tolerances beside all but the last edge.
        `columns` names them in that order. The other options are those of `read_samples`.
        """

        def pick(grid: Grid) -> "ToleranceTable":
            table = Table(
                grid, decimal, next((c for c in columns or () if isinstance(c, str)), None)
            )
            *bounds, last = [table.find(c) for c in columns] if columns else _columns(table)
            edges = [table.numbers(column) for column in bounds]
            return cls(_edges(table, edges), table.numbers(last, prefix="± "), sigmas)

        if columns is not None and (isinstance(columns, str) or len(columns) not in (2, 3)):
            raise InputError("columns must list the lower edge, the upper edge and the tolerance.")
        return read_table(path, pick, sheet, decimal, delimiter, encoding)

    def __call__(self, size: ArrayLike) -> Any:
        return (self._spline(self._inside(size)) / self.sigmas)[()]

    def stepped(self, size: ArrayLike) -> Any:
        """The standard deviation from the band's own tolerance. A band includes its lower edge."""
        band = np.searchsorted(self.edges[1:-1], self._inside(size), side="right")
        return self.tolerances[band] / self.sigmas

    def _inside(self, size: ArrayLike) -> Array:
        sizes = np.asarray(size) if isinstance(size, float) else checks.array("size", size)
        outside = sizes[~((sizes >= self.edges[0]) & (sizes <= self.edges[-1]))]
        if outside.size:
            raise InputError(
                f"{outside[0]:g} is outside the range of the tolerance table, "
                f"{self.edges[0]:g} to {self.edges[-1]:g}."
            )
        return sizes

    def __repr__(self) -> str:
        return f"ToleranceTable({self.edges.tolist()}, {self.tolerances.tolist()}, {self.sigmas:g})"


def _columns(table: Table) -> list[int]:
    names = [plain(name) for name in table.names]
    tolerance = [k for k, name in enumerate(names) if re.search(_ROLES[2], name)]
    others = [(k, name) for k, name in enumerate(names) if k not in tolerance]
    bounds = [
        [k for k, name in others if re.search(rf"(?<![a-z])(?:{role})", name)]
        for role in _ROLES[:2]
    ]
    if all(len(found) == 1 for found in [*bounds, tolerance]):
        return [found[0] for found in [*bounds, tolerance]]
    filled = [k for k in range(table.width) if any(row[k] != "" for row in table.rows)]
    if len(filled) not in (2, 3):
        raise InputError(
            f"it has {len(filled)} columns. Name the lower edge, the upper edge and the tolerance "
            "with columns=."
        )
    return sorted(filled, key=lambda k: k in tolerance)


def _edges(table: Table, columns: list[list[float]]) -> list[float]:
    if len(columns) == 1:
        return columns[0]
    lower, upper = columns
    if len(lower) != len(upper):
        raise InputError("every band needs both a lower and an upper edge.")
    for row, start, end in zip(table.rows[1:], lower[1:], upper, strict=False):
        if start != end:
            raise InputError(
                f"the band in row {row.number} starts at {start:g}, but the one before it ends at "
                f"{end:g}. Bands must follow each other without a gap or an overlap."
            )
    return [*lower, upper[-1]]
