"""Results as the one table that a spreadsheet gets."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .rendering import Cell, Table

if TYPE_CHECKING:
    from ..result import Result

_BY_VARIABLE = ("mpp", "importance", "dbeta_dmean", "dbeta_dstd", "updated_mean", "updated_std")


def sheet_of(results: Sequence["Result"]) -> Table:
    """A row for each result, with every column that any of them fills."""
    rows = []
    for result in results:
        row: dict[str, Cell] = {
            name: getattr(result, name)
            for name in ("level", "beta", "pf", "converged", "n_evals", "n_invalid")
        }
        for name, bounds in (("pf", result.interval), ("level", result.level_interval)):
            if bounds:
                row[f"{name}_low"], row[f"{name}_high"] = bounds
        if result.cov is not None:
            row["cov"] = result.cov
        if result.confidence is not None:
            row |= {"reliability": result.reliability, "confidence": result.confidence}
        if true := result.verified:
            row |= {"verified_beta": true.beta, "verified_pf": true.pf}
            if true.interval:
                row["verified_pf_low"], row["verified_pf_high"] = true.interval
        names = result.inputs.scattered
        for field in _BY_VARIABLE:
            if values := getattr(result, field):
                row |= {f"{field}_{name}": values[name] for name in names if name in values}
        row |= {f"share_{name}": share for name, share in (result.shares or {}).items()}
        rows.append(row)
    header = list(dict.fromkeys(name for row in rows for name in row))
    cells = [[*map(row.get, header), r.message] for row, r in zip(rows, results, strict=True)]
    return Table([*header, "message"], cells)
