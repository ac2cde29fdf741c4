"""The distribution that best explains some measurements."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..arrays import Array
from ..errors import InputError
from .distribution import ScipyDistribution
from .estimators import ESTIMATORS, Parameters
from .uncertain import checked_sample

FEWEST_SAMPLES = 5


@dataclass(frozen=True)
class Candidate:
    """One family's fit. A family that was skipped has a `reason`, and an infinite `aic`."""

    family: str
    aic: float = math.inf
    log_likelihood: float = -math.inf
    parameters: Parameters = ()  # as SciPy takes them: shapes, loc, scale
    reason: str = ""

    @property
    def distribution(self) -> Any:
        """The fit as a frozen `scipy.stats` distribution."""
        if self.reason:
            raise InputError(f"{self.family} was not fitted: {self.reason}.")
        return ESTIMATORS[self.family].scipy(*self.parameters)

    def cdf(self, x: ArrayLike) -> Array:
        with np.errstate(all="ignore"):
            return ESTIMATORS[self.family].scipy.cdf(x, *self.parameters)

    def ppf(self, q: ArrayLike) -> Array:
        return ESTIMATORS[self.family].scipy.ppf(q, *self.parameters)


class Fitted(ScipyDistribution):
    """The best candidate, usable as a variable. `ranking` lists them all, best first."""

    def __init__(self, data: Array, ranking: Sequence[Candidate]) -> None:
        super().__init__(ranking[0].distribution)
        self.data = data
        self.ranking = tuple(ranking)
        self.family = ranking[0].family

    def __repr__(self) -> str:
        moments = f"mean={self.mean:.6g}, std={self.std:.6g}"
        return f"{self.family}({moments}), fitted to {len(self.data)} values"

    def __str__(self) -> str:
        best = self.ranking[0].aic
        lines = [
            f"  {c.family:<12}"
            + (f"skipped: {c.reason}" if c.reason else f"{c.aic:10.2f}{c.aic - best:9.2f}")
            for c in self.ranking
        ]
        heading = f"  {'family':<12}{'AICc':>10}{'behind':>9}"
        note = "The data do not tell apart families that are within about 2 of each other."
        return "\n".join([repr(self), "", heading, *lines, "", note])


def fit(data: ArrayLike, families: Iterable[str] | None = None) -> Fitted:
    """Fit each family by maximum likelihood, and return the one with the least AIC.

    The AIC is corrected for small samples: 2k - 2 log L + 2k(k + 1) / (n - k - 1).

    Parameters
    ----------
    families
        Any of "normal", "lognormal", "gamma", "weibull", "gumbel", "exponential", "rayleigh",
        "logistic" and "gev" (generalised extreme value). By default all.
    """
    values = checked_sample(data, FEWEST_SAMPLES, "fit")
    return Fitted(values, rank(values, family_names(families)))


def family_names(families: Iterable[str] | None) -> list[str]:
    given = (
        [families] if isinstance(families, str) else ESTIMATORS if families is None else families
    )
    names = [checks.choice("family", str(name).lower(), ESTIMATORS) for name in given]
    if not names:
        raise InputError("families is empty. Leave it out to try them all.")
    return list(dict.fromkeys(names))


def rank(data: Array, families: Sequence[str]) -> list[Candidate]:
    ranking = sorted((candidate(data, family) for family in families), key=lambda c: c.aic)
    if ranking[0].reason:
        reasons = "; ".join(f"{c.family}: {c.reason}" for c in ranking)
        raise InputError(f"No family can hold the data ({reasons}).")
    return ranking


def candidate(data: Array, family: str) -> Candidate:
    estimator, n = ESTIMATORS[family], len(data)
    if estimator.positive and (data.min() < 0 or (data.min() == 0 and family != "exponential")):
        return Candidate(family, reason=f"it needs positive values, and one is {data.min():g}")
    try:
        with np.errstate(all="ignore"):
            parameters = tuple(map(float, estimator.estimate(data)))
            log_likelihood = float(estimator.scipy.logpdf(data, *parameters).sum())
    except (ValueError, RuntimeError, OverflowError) as error:
        return Candidate(family, reason=f"the fit failed ({error})")
    if not math.isfinite(log_likelihood):
        return Candidate(family, reason="some values lie outside its range")
    k = estimator.free
    return Candidate(
        family, 2 * k * n / (n - k - 1) - 2 * log_likelihood, log_likelihood, parameters
    )
