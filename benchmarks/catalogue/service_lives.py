"""Structures that age or bear loads in time, with their cumulative pf worked out in other ways."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special, stats

import relframe as rf

LN, N, G = rf.Lognormal, rf.Normal, rf.Gumbel


@dataclass(frozen=True)
class Life:
    """`right` gives the cumulative pf at the end of each year, and `runs` is the mark, if any."""

    variables: dict
    limit_state: Callable
    period: int
    right: Callable
    runs: int | None = None
    options: dict = field(default_factory=dict)

    def problem(self, **options):
        return rf.Problem(self.variables, self.limit_state, **self.options | options)

    @functools.cached_property
    def cumulative(self):
        return self.right()

    @property
    def annual(self):
        return np.diff(self.cumulative, prepend=0) / (1 - np.append(0, self.cumulative[:-1]))


def _grid(*marginals, size=61, reach=6.5):
    """The values of independent variables on an open grid, and the grid's weights."""
    scores = np.meshgrid(*[np.linspace(-reach, reach, size)] * len(marginals), sparse=True)
    weights = np.exp(-sum(z**2 for z in scores) / 2)
    values = [marginal.from_normal(z) for marginal, z in zip(marginals, scores, strict=True)]
    return values, weights / weights.sum()


def _by_years(weights, log_survivals):
    """From the log of the chance of surviving each year, at each point of a grid."""
    total, found = 0, []
    for log_survival in log_survivals:
        total = total + log_survival
        found.append(np.sum(weights * -np.expm1(total)) / weights.sum())
    return np.array(found)


def crack(a0, C, year):
    return np.minimum(a0 * np.exp(C * year), 100)


def cracked(R, a0, C, S, year):
    return R * (1 - crack(a0, C, year) / 100) - S


def crack_in_year_20(a0, C):
    return crack(a0, C, 20)


def detection(size):
    return 1 - np.exp(-size / 2)


_CRACK = {"R": LN(300, 30), "a0": LN(0.5, 0.25), "C": LN(0.05, 0.0125)}
_CRACKING = _CRACK | {"S": rf.Renewed(G(100, 20)), "year": 0}


def _cracking(inspected=False):
    (R, a0, C), weights = _grid(*_CRACK.values(), size=101)
    weights = weights * (1 - inspected * detection(crack_in_year_20(a0, C)))
    load = G(100, 20).scipy
    return _by_years(weights, (load.logcdf(cracked(R, a0, C, 0, year)) for year in range(1, 51)))


def _two_pulses():
    (R, D), weights = _grid(LN(1, 0.15), N(1, 0.1), size=301, reach=8)
    capacity, levels = 3.05 * R - 0.4 * D, np.linspace(0, 12, 1201)
    (slow,), of_slow = _grid(rf.maximum(G(0.6, 0.12), 1 / 2), size=1601, reach=8)
    in_a_pulse = rf.maximum(G(0.3, 0.12), 1 / 2)
    chances = special.ndtr(-in_a_pulse.to_normal(levels[:, None] - slow)) @ of_slow
    chances = np.exp(np.interp(capacity, levels, np.log(chances.clip(1e-300, 1 - 1e-15))))
    return _by_years(weights, [2 * np.log1p(-chances)] * 50)


def _slow_process(kernel, strength, each_year):
    """By whole histories. The strength is integrated out."""
    times, rng = np.linspace(0, 50, 50 * each_year + 1), np.random.default_rng(0)
    variances, shapes = np.linalg.eigh(kernel(np.abs(times[:, None] - times)))
    modes = (shapes * np.sqrt(variances.clip(0)))[:, ::-1][:, : np.sum(variances > 1e-8)]
    u = stats.norm.ppf(stats.qmc.Sobol(modes.shape[1], rng=rng).random(2**18))
    peaks = np.maximum.accumulate(3 + 0.5 * u @ modes.T + 0.01 * times, axis=1)
    return special.ndtr((peaks[:, each_year::each_year] - strength) / 0.3).mean(axis=0)


def corroded(fy, b, h, F, year):
    loss = 1e-4 * year
    return (b - loss) * (h - loss) ** 2 * fy / 4 - 5 * F / 4 - 78_500 * b * h * 25 / 8


_BEAM = {"fy": LN(240e6, 24e6), "b": LN(0.2, 0.01), "h": LN(0.04, 0.004)}


def _corroding():
    """By Rice's rate for each beam, whose crossings of so high a level are all but Poisson."""
    beam, weights = _grid(*_BEAM.values(), reach=7)
    levels = ((corroded(*beam, 3500, year + 0.5) / 1.25 / 700).clip(0) for year in range(20))
    return _by_years(weights, (-365 * 2**0.5 / (2 * np.pi) * np.exp(-(z**2) / 2) for z in levels))


def maturing(year):
    """Concrete gains strength for some years, and then decays."""
    return (1 - 0.25 * np.exp(-year / 2)) * (1 - 0.004 * year)


def _maturing():
    (R,), weights = _grid(LN(330, 33), size=401)
    least = (maturing(np.linspace(year, year + 1, 50)).min() for year in range(50))
    return _by_years(weights, (G(100, 20).scipy.logcdf(R * share) for share in least))


def _either_sign():
    (R,), weights = _grid(LN(6.5, 0.5), size=401)
    days = (np.arange(365) + 1) / 365
    capacities = (R[:, None] * (1 - 0.003 * (year + days)) for year in range(30))
    chances = (special.ndtr(0.2 - c) + special.ndtr(-0.2 - c) for c in capacities)
    return _by_years(weights, (np.log1p(-chance).sum(axis=1) for chance in chances))


def _wind_and_wave():
    (R,), weights = _grid(LN(9.5, 0.8), size=401)
    return _by_years(weights, [2920 * special.log_ndtr(R / 2**0.5)] * 25)


def _wearing():
    return special.ndtr(-LN(0.05, 0.02).to_normal(6 / np.arange(1, 61)))


def _uncertain_climate():
    (R, mean), weights = _grid(LN(300, 30), N(100, 10), size=121)
    yearly = (G(0, 20).scipy.logcdf(R - mean - 0.4 * year) for year in range(1, 51))
    return _by_years(weights, yearly)


_DAY = 1 / 365

LIVES = {
    "cracking member": Life(_CRACKING, cracked, 50, _cracking, 400),
    "inspected member": Life(
        _CRACKING, cracked, 50, lambda: _cracking(inspected=True), 400,
        {"given": rf.Inspected(crack_in_year_20, detection, at=20)},
    ),
    "two pulse loads": Life(
        {"R": LN(1, 0.15), "D": N(1, 0.1),
         "Q1": rf.Renewed(rf.maximum(G(1, 0.2), 1 / 2), every=1 / 2),
         "Q2": rf.Renewed(rf.maximum(G(1, 0.4), 1 / 360), every=1 / 360)},
        lambda R, D, Q1, Q2: 3.05 * R - 0.4 * D - 0.6 * Q1 - 0.3 * Q2, 50, _two_pulses, 200,
    ),
    "slow process": Life(
        {"R": N(5, 0.3), "S": rf.Process(N(3, 0.5), 10 / 2**0.5, "gaussian"), "year": 0},
        lambda R, S, year: R - 0.01 * year - S, 50,
        lambda: _slow_process(lambda lags: np.exp(-((lags / 10) ** 2)), 5, 4), 200,
    ),
    "corroding beam": Life(
        _BEAM | {"F": rf.Process(N(3500, 700), _DAY / 2**0.5, "gaussian"), "year": 0},
        corroded, 20, _corroding, 400,
    ),
    "maturing concrete": Life(
        {"R": LN(330, 33), "S": rf.Renewed(G(100, 20)), "year": 0},
        lambda R, S, year: R * maturing(year) - S, 50, _maturing,
    ),
    "load of either sign": Life(
        {"R": LN(6.5, 0.5), "S": rf.Renewed(N(0.2, 1), _DAY), "year": 0},
        lambda R, S, year: R * (1 - 0.003 * year) - np.abs(S), 30, _either_sign,
    ),
    "wind and wave": Life(
        {"R": LN(9.5, 0.8)} | {name: rf.Renewed(N(0, 1), _DAY / 8) for name in ("wind", "wave")},
        lambda R, wind, wave: R - wind - wave, 25, _wind_and_wave,
    ),
    "wear alone": Life(
        {"rate": LN(0.05, 0.02), "year": 0}, lambda rate, year: 6 - rate * year, 60, _wearing
    ),
    "uncertain climate": Life(
        {"R": LN(300, 30), "mean": N(100, 10), "year": 0,
         "S": rf.Renewed(rf.Conditional(lambda mean, year: G(mean + 0.4 * year, 20)))},
        lambda R, S: R - S, 50, _uncertain_climate,
    ),
}  # fmt: skip
