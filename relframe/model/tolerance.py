"""Tolerances that depend on the nominal size."""

from collections.abc import Sequence, Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate

from .. import checks
from ..arrays import Array
from ..errors import InputError
from ..files import FilePath
from .tables.reader import Dialect, read_table
from .tables.table import Table
from .tables.tolerance_bands import read_bands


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
        path: FilePath,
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
        `columns` names them in that order. Tolerances are converted to the unit of the edges.
        `sheet`, `decimal`, `delimiter` and `encoding` are as for `read_samples`.
        """

        def pick(table: Table) -> "ToleranceTable":
            edges, tolerances = read_bands(table, columns)
            return cls(edges, tolerances, sigmas)

        if columns is not None and not (
            isinstance(columns, Sized)
            and not isinstance(columns, str)
            and len(columns) in (2, 3)
            and all(isinstance(column, str | int | np.integer) for column in columns)
        ):
            raise InputError("columns must list the lower edge, the upper edge and the tolerance.")
        wanted = [column for column in columns or () if isinstance(column, str)]
        return read_table(path, pick, wanted, Dialect(sheet, decimal, delimiter, encoding))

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
