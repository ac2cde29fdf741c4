"""The earlier runs of one analysis, from their source to rows that a method can learn from."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...model.problem import Problem
from ...model.tables.samples import read_samples
from ...results.storage import FilePath

if TYPE_CHECKING:
    from ..limit_state import LimitState


class EarlierRuns:
    """What `runs=` gave. `note` tells what became of its rows, once a method has asked for them."""

    def __init__(self, source: Any, problem: Problem, journal: FilePath | None = None) -> None:
        self._source = source
        self.note = ""
        self.cautions: list[str] = []
        self.counts: dict[str, int] = {}

    def column(self, name: str) -> Array:
        if isinstance(self._source, Mapping):
            return np.asarray(self._source[name], dtype=float)
        return read_samples(self._source, name)


def earlier_runs(g: "LimitState") -> tuple[Array, Array]:
    """The usable rows of `runs=`: u, and what `g.components(u)` would give. Empty without it."""
    earlier = getattr(g.evaluator, "earlier", None)
    if earlier is None:
        return np.empty((0, g.dim)), np.empty((0, len(g.component_names) or 1))
    u = g.transform.to_u(np.array([earlier.column(name) for name in g.transform.names]).T)
    repeated = g.all_responses(u[:1], tolerant=False)
    values = np.array([earlier.column(name) for name in g.evaluator.responses]).T
    if not np.allclose(repeated, values[:1], atol=1e-3 * np.ptp(values)):
        raise InputError("The model does not give the values in runs.")
    return u, g._select(values) - g._offset
