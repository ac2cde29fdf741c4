"""The size bands and tolerances in a table."""

import re
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .names import plain
from .table import Column, Table
from .units import length_in_metres, unit_in

_ROLES = (
    r"lower|from|min|over|above|이상|초과",
    r"upper|^to\b|up to|max|below|under|미만|이하",
    r"tol|±|공차",
)
_HINTS = {"": "Fill it in, or remove the row."}
_FINE = 1e-4  # metres: tolerances come in units finer than this, and sizes hardly ever do


def read_bands(table: Table, columns: Sequence[str | int] | None) -> tuple[Array, Array]:
    """The edges, and the tolerances in the unit of the edges."""
    *bounds, last = [table.find(column) for column in columns] if columns else _columns(table)
    # A band may be written as "> 3" and "≤ 6"
    edges = _edges([table.column(column, "<>", hints=_HINTS) for column in bounds])
    tolerances = table.column(last, "±", hints=_HINTS).values
    factor = _conversion(table, bounds, last)
    if factor != 1:  # to 15 digits, so that 12 µm is 0.012 mm and not a hair more
        tolerances = np.array([float(f"{value * factor:.15g}") for value in tolerances.tolist()])
    return edges, tolerances


def _columns(table: Table) -> list[int]:
    names = {k: plain(name) for k, name in enumerate(table.names) if name}
    tolerance = [k for k, name in names.items() if re.search(_ROLES[2], name)]
    others = [(k, name) for k, name in names.items() if not re.search(_ROLES[2], name)]
    bounds = [
        [k for k, name in others if re.search(rf"(?<![a-z])(?:{role})", name)]
        for role in _ROLES[:2]
    ]
    if all(len(found) == 1 for found in [*bounds, tolerance]):
        return [found[0] for found in [*bounds, tolerance]]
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


def _conversion(table: Table, bounds: list[int], last: int) -> float:
    """The factor from the unit of the tolerances to that of the edges."""
    of_edges = {length_in_metres(u) or u: u for u in map(table.unit, bounds) if u}
    if len(of_edges) > 1:
        lower, upper = of_edges.values()
        raise InputError(f"the lower edges are in {lower} and the upper in {upper}. Use one unit.")
    size_unit, unit = next(iter(of_edges.values()), ""), table.unit(last)
    size, length = length_in_metres(size_unit), length_in_metres(unit)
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
    mentioned = [u for u in (size_unit, unit, *_units_in_titles(table)) if length_in_metres(u)]
    lengths = {length_in_metres(u): u for u in mentioned}
    if len(lengths) > 1 or (length and length < _FINE):
        raise InputError(
            f"it speaks of {' and '.join(lengths.values())}, but not every column has a unit. "
            "Put each one's in its heading, as in 'lower (mm)' and 'tolerance (µm)'."
        )
    return 1.0


def _units_in_titles(table: Table) -> list[str]:
    text = " ".join(str(cell) for row in table.titles for cell in row.cells)[:10_000]
    words = re.findall(r"\w+", text)
    return [unit_in(word) for word in words if word not in ("in", "In", "IN") and len(word) > 1]
