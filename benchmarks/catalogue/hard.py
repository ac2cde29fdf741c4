"""Our own problems, each hard in a way that the papers' are not. They decide the defaults."""

import numpy as np
from scipy import integrate, special, stats

import relframe as rf

from .case import Case, standard

Phi = special.ndtr


def _expect(function, *breaks):
    """The mean of a function of one standard normal variable."""
    return integrate.quad(
        lambda t: function(t) * np.exp(-t * t / 2) / np.sqrt(2 * np.pi),
        *(-9, 9),
        points=breaks or None,
        epsabs=0,
        limit=200,
    )[0]


def _case(variables, limit_state, pf, **options):
    return Case(rf.Problem(variables, limit_state, vectorized=True, **options), float(pf))


def _many(count, distribution):
    return {f"x{i}": distribution for i in range(1, count + 1)}


def _total(x):
    total = 0
    for value in x.values():
        total = total + value
    return total


def four_branches(x1, x2):
    along, across = (x1 + x2) / np.sqrt(2), (x1 - x2) / np.sqrt(2)
    return np.minimum(3 + 0.2 * across**2 - abs(along), np.sqrt(2) * (3 - abs(across)))


def six_sides(x1, x2):
    angles = np.arange(6) * np.pi / 3 + 0.2
    return 3.6 - np.maximum.reduce([x1 * np.cos(a) + x2 * np.sin(a) for a in angles])


def three_bars(x1, x2, x3):
    return {"first": 1.5 - x1, "second": np.exp(1.8) - np.exp(x2), "third": 1e3 * (1.2 + x3)}


def mixed_units(x1, x2, x3, x4):
    return {"stress": 1e8 * (4 - x1 - 0.1 * x2**2), "gap": 1e-4 * (5.5 - x3 - x4)}


def hidden_mode(x1, x2, x3):
    return np.minimum(3.3 - x1, 3 * (3.4 + (x2 + x3) / np.sqrt(2)))


_u = rf.Normal(0, 1)
_LOG_STD = np.sqrt(np.log(1.01))
_SECTOR = integrate.quad(lambda a: np.exp(-(3.6**2) / 2 / np.cos(a) ** 2), 0, np.pi / 6)[0]

HARD = {
    "four branches": _case(
        standard(2),
        four_branches,
        _expect(lambda t: 1.0 if abs(t) > 3 else 2 * Phi(-3 - 0.2 * t * t), -3, 3),
    ),
    "six sides": _case(standard(2), six_sides, 6 * _SECTOR / np.pi),
    "hidden mode": _case(standard(3), hidden_mode, 1 - Phi(3.3) * Phi(3.4)),
    "island": _case(
        standard(2),
        lambda x1, x2: np.hypot(x1 - 2.5, x2 + 2) - 0.8,
        stats.ncx2.cdf(0.8**2, 2, 2.5**2 + 2**2),
    ),
    "outside a sphere": _case(
        standard(5),
        lambda **x: 28 - _total({name: value**2 for name, value in x.items()}),
        stats.chi2.sf(28, 5),
    ),
    "parallel system": _case(
        standard(3), three_bars, Phi(-1.5) * Phi(-1.8) * Phi(-1.2), system="parallel"
    ),
    "series, mixed units": _case(
        standard(4),
        mixed_units,
        1 - _expect(lambda t: Phi(4 - 0.1 * t * t)) * Phi(5.5 / np.sqrt(2)),
        system="series",
    ),
    "kink": _case(
        standard(2),
        lambda x1, x2: 3 - x1 + 0.7 * abs(x2 - 0.3),
        _expect(lambda t: Phi(-3 - 0.7 * abs(t - 0.3)), 0.3),
    ),
    "jump": _case(
        standard(2),
        lambda x1, x2: 3.4 - x1 - 0.8 * (x2 > 0.5),
        Phi(0.5) * Phi(-3.4) + Phi(-0.5) * Phi(-2.6),
    ),
    "ripples": _case(
        standard(2),
        lambda x1, x2: 3.2 - x1 + 0.5 * np.sin(3 * x2),
        _expect(lambda t: Phi(-3.2 - 0.5 * np.sin(3 * t))),
    ),
    "rounded": _case(
        {"R": rf.Normal(200, 20), "S": rf.Normal(150, 10)},
        lambda R, S: np.round(R, 1) - S,
        Phi(-np.sqrt(5)),
    ),
    "bounded": _case(
        _many(3, rf.Uniform(lower=0, upper=1)), lambda **x: 2.85 - _total(x), 0.15**3 / 6
    ),
    "skewed": _case(_many(5, rf.Exponential(1)), lambda **x: 20 - _total(x), stats.gamma.sf(20, 5)),
    "two-sided": _case({"x": _u}, lambda x: 9 - x**2, 2 * Phi(-3)),
    "saddle": _case(
        standard(2), lambda x1, x2: 3 - x1 * x2, _expect(lambda t: Phi(-3 / (abs(t) + 1e-300)), 0)
    ),
    "narrow": _case(
        standard(5),
        lambda x1, x2, x3, x4, x5: 3.5 - x1 + x2**2 + x3**2 + x4**2 + x5**2,
        integrate.quad(lambda s: Phi(-3.5 - s) * stats.chi2.pdf(s, 4), 0, 20, epsabs=0)[0],
    ),
    "rare, 1e-8": _case(
        standard(3),
        lambda x1, x2, x3: 7.8 - x1 - x2 + 0.15 * x3**2,
        _expect(lambda t: Phi(-(7.8 + 0.15 * t * t) / np.sqrt(2))),
    ),
    "rare, two regions": _case(
        standard(6), lambda **x: 5.3 - abs(_total(x)) / np.sqrt(6), 2 * Phi(-5.3)
    ),
    "product of 20": _case(
        _many(20, rf.Lognormal(1, 0.1)),
        lambda **x: 9 - np.exp(_total({name: np.log(value) for name, value in x.items()})),
        Phi(-(np.log(9) + 10 * _LOG_STD**2) / (np.sqrt(20) * _LOG_STD)),
    ),
    "curved, 20": _case(
        standard(20),
        lambda x1, **x: 3.5 - _total(x) / np.sqrt(19) - 0.1 * x1**2,
        _expect(lambda t: Phi(0.1 * t * t - 3.5)),
    ),
    "sum of 100": _case(
        _many(100, rf.Exponential(1)), lambda **x: 140 - _total(x), stats.gamma.sf(140, 100)
    ),
}

# The model breaks down beyond x2 = 3, which counts as failure
INVALID_REGION = _case(
    standard(2), lambda x1, x2: np.where(x2 > 3, np.nan, 2 - x1), 1 - Phi(2) * Phi(3)
)
