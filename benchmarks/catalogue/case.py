"""A problem together with its right answer."""

from dataclasses import dataclass

import relframe as rf


@dataclass(frozen=True)
class Case:
    """`pf` is from a closed form, quadrature or a large sample, computed without relframe."""

    problem: rf.Problem
    pf: float
    paper_pf: float | None = None
    paper_evals: int | None = None


def standard(count: int) -> dict[str, rf.Normal]:
    """Standard normal variables x1, x2, ..."""
    return normals(*[(0, 1)] * count)


def normals(*moments: tuple[float, float]) -> dict[str, rf.Normal]:
    return {f"x{i}": rf.Normal(*pair) for i, pair in enumerate(moments, 1)}
