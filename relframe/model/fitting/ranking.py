"""The distribution that best explains some measurements."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ... import checks
from ...arrays import Array
from ...errors import InputError
from ..distributions.from_scipy import ScipyDistribution
from ..distributions.uncertain_normal import checked_sample
from .censored import Observations, fit_censored, fit_with_lower_bound
from .estimators import DEFAULT_FAMILIES, ESTIMATORS, FamilyEstimator, Parameters

FEWEST_SAMPLES = 5
RESAMPLES = 200
RIVAL = 10.0  # a family further behind in AIC than this never wins a resample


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
            return ESTIMATORS[self.family].scipy.cdf(checks.array("x", x), *self.parameters)

    def ppf(self, q: ArrayLike) -> Array:
        return ESTIMATORS[self.family].scipy.ppf(checks.array("q", q), *self.parameters)


class Fitted(ScipyDistribution):
    """The best candidate, usable as a variable. `ranking` lists them all, best first.

    `data` holds the values that were measured exactly, and `n_censored` counts the others.
    """

    def __init__(self, observations: Observations, ranking: Sequence[Candidate]) -> None:
        super().__init__(ranking[0].distribution)
        self._observations = observations
        self.data = observations.exact
        self.n_censored = len(observations.low)
        self.ranking = tuple(ranking)
        self.family = ranking[0].family

    def plotting_positions(self) -> tuple[Array, Array]:
        """The exact values in order, and the share of all tests that lies below each.

        A censored test counts with the chance, under the fit, that it lies below.
        """
        values, tests = np.sort(self.data), self._observations
        start, end, at = map(self.scipy.cdf, (tests.low, tests.high, values[:, None]))
        chances = np.clip((at - start) / np.maximum(end - start, 1e-300), 0, 1)
        return values, (np.arange(len(values)) + 0.5 + chances.sum(axis=1)) / len(tests)

    def __repr__(self) -> str:
        moments = f"mean={self.mean:.6g}, std={self.std:.6g}"
        if ESTIMATORS[self.family].base:
            moments += f", lower bound={self.ranking[0].parameters[-2]:.6g}"
        censored = f" and {self.n_censored} censored" if self.n_censored else ""
        return f"{self.family}({moments}), fitted to {len(self.data)} values{censored}"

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


def fit(data: ArrayLike | stats.CensoredData, families: Iterable[str] | None = None) -> Fitted:
    """Fit each family by maximum likelihood, and return the one with the least AIC.

    The AIC is corrected for small samples: 2k - 2 log L + 2k(k + 1) / (n - k - 1).

    Parameters
    ----------
    data
        Measurements, of which masked ones are left out; or a `scipy.stats.CensoredData`, for tests
        with run-outs or values that are known only to lie under a limit or in an interval.
    families
        Any of "normal", "lognormal", "gamma", "weibull", "gumbel", "exponential", "rayleigh",
        "logistic" and "gev" (generalised extreme value). By default all of these. "weibull3" and
        "lognormal3", which fit a lower bound too, are tried only when they are named.
    """
    if isinstance(data, stats.CensoredData) and data.num_censored():
        observations = Observations.of(data, FEWEST_SAMPLES)
    else:
        observations = Observations(checked_sample(data, FEWEST_SAMPLES, "fit"))
    return Fitted(observations, rank(observations, family_names(families)))


def family_names(families: Iterable[str] | None) -> list[str]:
    if families is None:
        return list(DEFAULT_FAMILIES)
    given = [families] if isinstance(families, str) else families
    names = [checks.choice("family", str(name).lower(), ESTIMATORS) for name in given]
    if not names:
        raise InputError("families is empty. Leave it out to try them all.")
    return list(dict.fromkeys(names))


def rank(data: Array | Observations, families: Sequence[str]) -> list[Candidate]:
    ranking = sorted((candidate(data, family) for family in families), key=lambda c: c.aic)
    if ranking[0].reason:
        reasons = "; ".join(f"{c.family}: {c.reason}" for c in ranking)
        raise InputError(f"No family can hold the data ({reasons}).")
    return ranking


def candidate(data: Array | Observations, family: str) -> Candidate:
    tests = data if isinstance(data, Observations) else Observations(data)
    estimator, least = ESTIMATORS[family], tests.least
    n, k = len(tests), estimator.free
    if estimator.positive and (least < 0 or (least == 0 and family != "exponential")):
        return Candidate(family, reason=f"it needs positive values, and one is {least:g}")
    if len(tests.located) < k:
        return Candidate(family, reason=f"it needs {k} values that are not censored")
    try:
        with np.errstate(all="ignore"):
            parameters = tuple(map(float, _estimate(estimator, tests)))
            log_likelihood = float(tests.log_likelihood(estimator.scipy, parameters))
    except (ValueError, RuntimeError, OverflowError) as error:
        return Candidate(family, reason=f"the fit failed ({error})")
    if not math.isfinite(log_likelihood):
        return Candidate(family, reason="some values lie outside its range")
    return Candidate(
        family, 2 * k * n / (n - k - 1) - 2 * log_likelihood, log_likelihood, parameters
    )


def _estimate(estimator: FamilyEstimator, tests: Observations) -> Parameters:
    if estimator.base:
        return fit_with_lower_bound(ESTIMATORS[estimator.base], tests)
    return fit_censored(estimator, tests)


def bootstrap(
    data: Array, ranking: Sequence[Candidate], rng: np.random.Generator
) -> list[Candidate]:
    """The best fit to each resample. The family is chosen afresh, as that is unsure too."""
    rivals = [c.family for c in ranking if c.aic - ranking[0].aic < RIVAL]
    fits = []
    for _ in range(RESAMPLES):
        drawn = rng.choice(data, len(data))
        if np.ptp(drawn) > 0:
            fits.append(min((candidate(drawn, family) for family in rivals), key=lambda c: c.aic))
    return [fit for fit in fits if not fit.reason] or [ranking[0]]


def cdf_interval(fits: Sequence[Candidate], levels: Array) -> Array:
    """The central 95 % of the fits' probabilities: low and high, for each level."""
    return np.quantile([fit.cdf(levels) for fit in fits], [0.025, 0.975], axis=0)
