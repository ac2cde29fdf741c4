"""Fields that correlate with each other.

They share one expansion, and each mode of one correlates with the same mode of the other. The
correlation of their normal fields at any two points is then that coefficient times the kernel.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from ...errors import InputError
from ..dependence.correlation import (
    Pairs,
    hermite_series,
    matrix_of,
    normal_correlation,
    read_correlation,
    require_few_enough,
)
from .field import Field, mode_names

PLACES = 12  # at which Nataf's correction is worked out, where the distributions change
MOST_OFF = 0.05  # how far from the stated coefficient that at any of them may be


def split_off_fields(given: Any, fields: Mapping[str, Field], option: str) -> tuple[Any, Pairs]:
    """A driver's correlation, apart from its pairs of fields; and those pairs."""
    if not isinstance(given, Mapping):
        return given, {}
    own = {k: v for k, v in given.items() if isinstance(k, tuple) and fields.keys() & set(k)}
    for pair in own:
        for name in set(pair) - fields.keys():
            raise InputError(
                f"In {option}, {pair!r} joins a Field to {name!r}, which is none. For a field that "
                "follows a variable, add that variable's part to it in the model."
            )
    others = {key: value for key, value in given.items() if key not in own}
    return others, read_correlation(own, list(fields), list(fields), option)


class CrossCorrelation:
    """From Pearson's and Spearman's coefficients of fields at the same place.

    Attributes
    ----------
    groups
        The fields that are joined, directly or through others.
    """

    def __init__(self, fields: Mapping[str, Field], pearson: Pairs, spearman: Pairs) -> None:
        for a, b in pearson.keys() & spearman.keys():
            raise InputError(f"{a} and {b} are in correlation and again in rank_correlation.")
        for a, b in pearson | spearman:
            _require_alike(a, b, fields)
        self._normal = {pair: _of_normal_fields(pair, rho, fields) for pair, rho in pearson.items()}
        self._normal |= {pair: 2 * np.sin(np.pi / 6 * rho) for pair, rho in spearman.items()}
        names = list(fields)
        labels = csgraph.connected_components(matrix_of(self._normal, names))[1] if names else []
        self.groups = [np.compress(labels == k, names).tolist() for k in np.unique(labels)]

    def of_modes(self, fields: Mapping[str, Field]) -> Pairs:
        joined = {name for pair in self._normal for name in pair}
        require_few_enough(sum(fields[name].dim for name in joined), "The set of correlated fields")
        return {
            modes: rho
            for (a, b), rho in self._normal.items()
            for modes in zip(mode_names(a, fields[a]), mode_names(b, fields[b]), strict=True)
        }


def _require_alike(a: str, b: str, fields: Mapping[str, Field]) -> None:
    for what in ("points", "length", "kernel", "tolerance"):
        if not np.array_equal(getattr(fields[a], what), getattr(fields[b], what)):
            raise InputError(
                f"The fields {a} and {b} differ in {what}, so they cannot be correlated. They "
                "need the same points, length, kernel and tolerance."
            )


def _of_normal_fields(pair: tuple[str, str], rho: float, fields: Mapping[str, Field]) -> float:
    places = np.unique(np.linspace(0, len(fields[pair[0]]) - 1, PLACES).round().astype(int))
    marginals = [{name: fields[name].marginal_at(k) for name in pair} for k in places]
    marginals = [both for both in marginals if all(each.std != 0 for each in both.values())]
    pearson = matrix_of({pair: rho}, pair)
    normal = float(np.mean([normal_correlation(both, pearson)[0, 1] for both in marginals] or rho))
    for both in marginals:
        terms = np.prod([hermite_series(*item) for item in both.items()], axis=0)
        if abs(np.polynomial.polynomial.polyval(normal, [0, *terms]) - rho) > MOST_OFF:
            raise InputError(
                f"The distributions of {' and '.join(pair)} change too much in shape for a "
                f"correlation of {rho:g} to hold everywhere. Give it as rank_correlation."
            )
    return normal
