"""Results as the one table that a spreadsheet gets."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...model.layout import by_element
from .rendering import Table, TableCell

if TYPE_CHECKING:
    from ..design_result import DesignResult
    from ..result import Result

_BY_VARIABLE = ("mpp", "importance", "dbeta_dmean", "dbeta_dstd", "updated_mean", "updated_std")
_OF_A_DESIGN = ("objective", "converged", "n_evals", "message")
_BY_NAME = ("design", "std", "stepped_std", "target", "reliability", "beta", "stepped_reliability")


def results_sheet(results: Sequence["Result"]) -> Table:
    """A row for each result, with every column that any of them fills."""
    rows = []
    for result in results:
        row: dict[str, TableCell] = {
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
        if result.required_beta is not None:
            row |= {name: getattr(result, name) for name in ("required_beta", "meets_requirement")}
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


def design_sheet(result: "DesignResult") -> Table:
    """A row for each figure."""
    rows: list[list[TableCell]] = [[field, "", getattr(result, field)] for field in _OF_A_DESIGN]
    for field in _BY_NAME:
        rows += [[field, *pair] for pair in by_element(getattr(result, field) or {}).items()]
        if field == "reliability":
            rows.append(["checked", "", bool(result.verified)])
    for field in ("verified", "stepped_verified"):
        for name, found in (getattr(result, field) or {}).items():
            low, high = found.interval
            figures = {"_missed": found.missed, "": found.reliability, "_low": low, "_high": high}
            rows += [[field + suffix, name, value] for suffix, value in figures.items()]
    return Table(["quantity", "name", "value"], rows)
