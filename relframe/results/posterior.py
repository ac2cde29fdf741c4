"""The moments of a random quantity, and the posterior distribution of a failure probability."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from .rendering import Block, Table, format_probability


@dataclass(frozen=True, kw_only=True)
class Moments:
    """Mean, standard deviation, skewness, and kurtosis (3 for a normal variable)."""

    mean: float
    std: float
    skewness: float
    kurtosis: float

    def times(self, factor: float) -> "Moments":
        """Those of a positive multiple."""
        return replace(self, mean=self.mean * factor, std=self.std * factor)


@dataclass(frozen=True, kw_only=True, eq=False)
class Posterior(Moments):
    """What the measurements leave unknown about pf.

    Attributes
    ----------
    sample_sizes
        The number of measurements behind each uncertain variable.
    shares, values
        The quantile function as a table: a share of the posterior lies below each value of pf.
    """

    sample_sizes: dict[str, int]
    shares: Array
    values: Array

    def quantile(self, q: ArrayLike) -> Any:
        """The pf below which a share `q` of the posterior lies. The beta fit plays no part."""
        wanted = np.asarray(q, dtype=float)
        if not np.all((wanted >= 0) & (wanted <= 1)):
            raise InputError(f"q must lie between 0 and 1, not {q!r}.")
        found = np.interp(wanted, self.shares, self.values)
        return found if wanted.ndim else float(found)

    def reliability(self, confidence: float = 0.95) -> float:
        """The reliability that is reached or exceeded with this confidence."""
        return 1 - self.quantile(confidence)

    @property
    def beta_fit(self) -> tuple[float, float]:
        """The parameters (a, b) of the beta distribution with the same mean and variance."""
        total = self.mean * (1 - self.mean) / self.std**2 - 1 if self.std > 1e-150 else math.nan
        return self.mean * total, (1 - self.mean) * total

    @property
    def mode(self) -> float:
        """The most likely pf according to the beta fit."""
        a, b = self.beta_fit
        if math.isnan(a):
            return self.mean
        return (a - 1) / (a + b - 2) if min(a, b) > 1 else float(a > b)

    def _blocks(self) -> list[Block]:
        figures = {
            "mean": format_probability(self.mean),
            "std": format_probability(self.std),
            "skewness": f"{self.skewness:.3g}",
            "kurtosis": f"{self.kurtosis:.4g}",
            **{f"{q:.0%}": format_probability(self.quantile(q)) for q in (0.05, 0.5, 0.95)},
        }
        a, b = self.beta_fit
        return [
            Table(["posterior", *figures], [["pf", *figures.values()]]),
            f"Beta fit: a = {a:.4g}, b = {b:.4g}, mode = {format_probability(self.mode)}.",
        ]

    def __repr__(self) -> str:
        return f"Posterior(mean={self.mean:.4g}, std={self.std:.4g})"
