"""The greatest and the least of n independent copies of a variable."""

from typing import Any

from scipy import special

from ...arrays import Array
from .base import Distribution
from .derived import Derived
from .from_scipy import as_distribution
from .parameters import finite, require


def maximum(variable: Any, n: float) -> Distribution:
    """The greatest of n independent copies, such as a load over 50 years from a yearly one."""
    return _Extreme("maximum", variable, n)


def minimum(variable: Any, n: float) -> Distribution:
    """The least of n independent copies, such as the strength of a chain from a link's."""
    return _Extreme("minimum", variable, n)


class _Extreme(Derived):
    """F(x)^n for the maximum, and the same of the survival function for the minimum."""

    def __init__(self, kind: str, variable: Any, n: float) -> None:
        super().__init__(as_distribution(f"The variable of {kind}", variable))
        self._kind, self._side = kind, 1 if kind == "maximum" else -1
        what = f"n, the number of copies in {kind},"
        n = finite(what, n)
        self.n = require(n >= 1, n, f"{what} must be at least 1.")

    def _to_base(self, z: Array) -> Array:
        return self._side * special.ndtri_exp(special.log_ndtr(self._side * z) / self.n)

    def _from_base(self, score: Array) -> Array:
        return self._side * special.ndtri_exp(special.log_ndtr(self._side * score) * self.n)

    def __repr__(self) -> str:
        return f"{self._kind}({self.base!r}, {self.n:.10g})"
