"""Tolerances that depend on the nominal size."""

import re
from collections.abc import Sequence, Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate

from .. import checks
from ..arrays import Array
from ..errors import InputError
from ..files import FilePath
from .tables.cells import Cell
from .tables.header import LENGTHS, is_bare_unit, plain, tidied
from .tables.reader import Dialect, read_table
from .tables.table import Column, DataTable

_ROLES = (
    r"lower|from|min|over|above|이상|초과",
    r"upper|^to\b|up to|max|below|under|미만|이하",
    r"tol|±|공차",
)
_HINTS = {"": "Fill it in, or remove the row."}
_FINE = 1e-4  # metres: tolerances come in units finer than this, and sizes hardly ever do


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

        def pick(table: DataTable) -> "ToleranceTable":
            edges, tolerances = _read_bands(table, columns)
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


def _read_bands(table: DataTable, columns: Sequence[str | int] | None) -> tuple[Array, Array]:
    """The edges, and the tolerances in the unit of the edges."""
    *bounds, last = [table.find(column) for column in columns] if columns else _columns(table)
    # A band may be written as "> 3" and "≤ 6"
    edges = _edges([table.column(column, "<>", hints=_HINTS) for column in bounds])
    tolerances = table.column(last, "±", hints=_HINTS).values
    factor = _conversion(table, bounds, last)
    if factor != 1:  # to 15 digits, so that 12 µm is 0.012 mm and not a hair more
        tolerances = np.array([float(f"{value * factor:.15g}") for value in tolerances.tolist()])
    return edges, tolerances


def _columns(table: DataTable) -> list[int]:
    names = {k: plain(name) for k, name in enumerate(table.names) if name}
    tolerance = [k for k, name in names.items() if re.search(_ROLES[2], name)]
    others = [(k, name) for k, name in names.items() if not re.search(_ROLES[2], name)]
    bounds = [
        [k for k, name in others if re.search(rf"(?<![a-z])(?:{role})", name)]
        for role in _ROLES[:2]
    ]
    if all(len(found) == 1 for found in [*bounds, tolerance]):
        return [table.under_its_name(found[0]) for found in [*bounds, tolerance]]
    filled = {k for row in table.rows for k, cell in enumerate(row.cells) if cell != ""}
    if len(filled) not in (2, 3):
        raise InputError(
            f"it has {len(filled)} columns. Name the lower edge, the upper edge and the tolerance "
            "with columns=."
        )
    return sorted(filled, key=lambda k: (k in tolerance, k))


def _edges(columns: list[Column]) -> Array:
    if len(columns) == 1:
        return columns[0].values
    lower, upper = (column.values for column in columns)
    if len(lower) != len(upper):
        raise InputError("every band needs both a lower and an upper edge.")
    for row, start, end in zip(columns[0].rows[1:], lower[1:], upper, strict=False):
        if start != end:
            raise InputError(
                f"the band in row {row.number} starts at {start:g}, but the one before it ends at "
                f"{end:g}. Bands must follow each other without a gap or an overlap."
            )
    return np.append(lower, upper[-1])


def _conversion(table: DataTable, bounds: list[int], last: int) -> float:
    """The factor from the unit of the tolerances to that of the edges."""
    of_edges = {_length_in_metres(u) or u: u for k in bounds if (u := _unit(table, k))}
    if len(of_edges) > 1:
        lower, upper = of_edges.values()
        raise InputError(f"the lower edges are in {lower} and the upper in {upper}. Use one unit.")
    size_unit, unit = next(iter(of_edges.values()), ""), _unit(table, last)
    size, length = _length_in_metres(size_unit), _length_in_metres(unit)
    if size and length:
        return length / size
    if size_unit and unit and size_unit != unit:
        raise InputError(
            f"the sizes are in {size_unit} and the tolerances in {unit}, which cannot be "
            f"converted. Give the tolerances in {size_unit}."
        )
    if not size_unit and re.search(r"[%‰]|\d ?[cm]m$", unit):
        raise InputError(f"the tolerances are in {unit}. Give them in the unit of the sizes.")
    # One heading without a unit is taken to share the other's, unless something speaks against it
    mentioned = [u for u in (size_unit, unit, *_units_in_titles(table)) if _length_in_metres(u)]
    lengths = {_length_in_metres(u): u for u in mentioned}
    if len(lengths) > 1 or (length and length < _FINE):
        raise InputError(
            f"it speaks of {' and '.join(lengths.values())}, but not every column has a unit. "
            "Put each one's in its heading, as in 'lower (mm)' and 'tolerance (µm)'."
        )
    return 1.0


def _units_in_titles(table: DataTable) -> list[str]:
    text = " ".join(str(cell) for row in table.titles for cell in row.cells)[:10_000]
    words = re.findall(r"\w+", text)
    return [_unit_in(word) for word in words if word not in ("in", "In", "IN") and len(word) > 1]


def _unit(table: DataTable, column: int) -> str:
    """The unit in the column's name or under it; "" if there is none that is known."""
    return _unit_in(f"({table.units[column]})") or _unit_in(table.names[column])


def _unit_in(heading: Cell) -> str:
    """The unit in a heading such as "tolerance (±µm)", "size in mm" or "tol_um"; else ""."""
    text = tidied(heading).replace("±", " ").replace("+/-", " ")
    for inside in re.findall(r"[(\[]([^()\[\]]*)[)\]]", text):
        words = re.split(r"[\s,;]+", inside.strip())
        if re.search(r"\d ?[cm]m$", inside):  # a multiple, such as "1/100 mm", is not the unit
            return inside.strip()
        for candidate in (inside.strip(), words[-1], words[0]):
            # A lone letter after a word is a class or a symbol, as in "(class m)"
            if is_bare_unit(candidate) and (len(words) == 1 or not _is_letter(candidate)):
                return candidate
    *others, last = re.split(r"[\s_,/]+", text)
    follows_in = not others or others[-1] == "in" or text.replace(" ", "").endswith(f"/{last}")
    is_length = _length_in_metres(last) is not None
    return last if last == "%" or (is_length and (follows_in or not _is_letter(last))) else ""


def _is_letter(text: str) -> bool:
    return len(text) == 1 and text.isascii() and text.isalpha()


def _length_in_metres(unit: str) -> float | None:
    """None for a unit that is no length."""
    return next((size for name, size in LENGTHS.items() if re.fullmatch(name, unit.lower())), None)
