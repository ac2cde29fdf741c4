"""Every feature with every method: the right answer, or a refusal before the model runs."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
import pytest
from helpers import U, counted, unwarned
from pytest import approx
from scipy import integrate, special, stats

import relframe as rf

Z = np.linspace(-7, 7, 2801)


def over_a_normal(function):
    return np.average(function(Z), weights=stats.norm.pdf(Z))


def normal(mean, variance):
    """P(X <= 0)."""
    return special.ndtr(-mean / variance**0.5)


@dataclass
class Feature:
    """A problem, less its standard normal load `s`, and pf in closed form or by quadrature.

    Each is mild enough for approximate methods, and far from what ignoring the feature would give.
    """

    variables: dict
    model: object
    pf: float
    stated: dict = field(default_factory=dict)
    asked: dict = field(default_factory=dict)


def members(system, strength, chance):
    """Three members under one load. `chance` is the system's, given each one's."""
    pf = over_a_normal(lambda s: chance(special.ndtr(s - strength)))
    return Feature({"r": [rf.Normal(strength, 1)] * 3}, lambda r, s: r - s, pf, {"system": system})


def frank_pf(theta=5.7363):
    """Of 3.3 + a + b - s, where Frank's copula joins a and b with a tau of 1/2."""
    a, b = np.meshgrid(Z[::10], Z[::10])
    p, q, whole = (
        np.exp(-theta * special.ndtr(a)),
        np.exp(-theta * special.ndtr(b)),
        1 - np.exp(-theta),
    )
    density = p * q / (whole - (1 - p) * (1 - q)) ** 2 * stats.norm.pdf(a) * stats.norm.pdf(b)
    return np.average(special.ndtr(-3.3 - a - b), weights=density)


POINTS = np.linspace(0, 1, 12)
EARLIER = np.random.default_rng(0).normal(size=(2, 12)) * 1.5
SURVIVING = integrate.quad(lambda r: stats.norm.pdf(r) * special.ndtr(-1.5 - r), -0.5, 9)[0]

FEATURES = {
    "series of an array": members("series", 3, lambda p: 1 - (1 - p) ** 3),
    "two of three": members(2, 2, lambda p: 3 * p**2 - 2 * p**3),
    "cut sets": members([[0, 1], [2]], 2.5, lambda p: p + p**2 - p**3),
    "field": Feature(
        {"e": rf.Field(rf.Normal(2.5, 1), POINTS, length=1, kernel="gaussian")},
        lambda e, s: e[3] - s,
        normal(2.5, 2),
    ),
    "copula": Feature(
        {"a": U, "b": U},
        lambda a, b, s: 3.3 + a + b - s,
        frank_pf(),
        {"copulas": [rf.Copula("frank", ["a", "b"], tau=0.5)]},
    ),
    "rank correlation": Feature(
        {"r": [U, U]},
        lambda r, s: 3.5 + r.sum(axis=0) - s,
        normal(3.5, 3 + 4 * math.sin(0.8 * math.pi / 6)),
        {"rank_correlation": {("r[0]", "r[1]"): 0.8}},
    ),
    "conditional": Feature(
        {"a": U, "b": rf.Conditional(lambda a: rf.Normal(4 + a, 1))},
        lambda a, b, s: a + b - s,
        normal(4, 6),
    ),
    "discrete": Feature(
        {"n": stats.binom(4, 0.6)},
        lambda n, s: n - s,
        stats.binom(4, 0.6).pmf(range(5)) @ special.ndtr(-np.arange(5)),
    ),
    "derived variables": Feature(
        {"r": rf.truncate(stats.Normal(mu=3, sigma=0.4), lower=2.5), "q": rf.maximum(U, 5)},
        lambda r, q, s: r + 0.5 - q - s,
        stats.truncnorm(-1.25, np.inf, 3, 0.4).expect(
            lambda r: 1 - over_a_normal(lambda s: special.ndtr(r + 0.5 - s) ** 5)
        ),
    ),
    "survival": Feature(
        {"r": U},
        lambda r, s: 1.5 + r - s,
        SURVIVING / special.ndtr(0.5),
        {"given": [rf.Survived(lambda r: r + 0.5)]},
    ),
    "measured response": Feature(
        {"r": U},
        lambda r, s: {"reading": 2 * r, "g": 1.5 + r - s},
        normal(2, 1.5),
        {"given": [rf.Measured("reading", 2, 2)]},
    ),
    "constant swept": Feature(
        {"r": U, "k": 0}, lambda r, k, s: k + r - s, normal(2.5, 2), asked={"over": {"k": [2.5, 2]}}
    ),
    "earlier runs": Feature(
        {"r": U},
        lambda r, s: 2.5 + r - s,
        normal(2.5, 2),
        asked={"runs": {"r": EARLIER[0], "s": EARLIER[1], "g": 2.5 + EARLIER[0] - EARLIER[1]}},
    ),
    "verified": Feature({"r": U}, lambda r, s: 2.5 + r - s, normal(2.5, 2), asked={"verify": True}),
    "time limit": Feature(
        {"r": U}, lambda r, s: 2.5 + r - s, normal(2.5, 2), asked={"max_time": 1e6}
    ),
}
# The error allowed in beta. The first are approximations, and the last is of a small sample.
TOLERANCE = {"mv": 0.2, "amv": 0.2, "amv+": 0.2, "form": 0.2, "kdrm": 0.15, "aic": 0.35}


def analysed(feature, method, model):
    load = rf.UncertainNormal(0, 1, 10**6) if method == "bayesian" else U
    problem = rf.Problem(feature.variables | {"s": load}, model, vectorized=True, **feature.stated)
    with unwarned():
        return rf.sweep(problem, [0], method=method, seed=1, **feature.asked)


@pytest.mark.parametrize("method", rf.methods())
@pytest.mark.parametrize("name", FEATURES)
def test_a_feature_works_or_is_refused_with_the_methods_that_take_it(name, method, tmp_path):
    feature = FEATURES[name]
    model = counted(feature.model)
    try:
        found = analysed(feature, method, model)
    except rf.InputError as error:
        named = set(re.findall(r"[\w+]+", str(error))) & set(rf.methods())
        assert method in named and len(named) > 1 and model.points == 0, error  # noqa: PT017
        return
    assert found.converged, found.message
    assert found.beta[0] == approx(-special.ndtri(feature.pf), abs=TOLERANCE.get(method, 0.08))
    assert found.n_evals == model.points
    found[0].save(tmp_path / "result.json")
    assert str(rf.load(tmp_path / "result.json")) == str(found[0])
