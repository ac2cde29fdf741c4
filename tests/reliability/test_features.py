"""Every feature with every method: the right answer, or a refusal before the model runs."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
import pytest
from helpers import SLOWEST, U, counted, quick, slow, unwarned
from pytest import approx
from scipy import special, stats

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
    """Of r + 0.5 - q - s, where Frank's copula joins r and q with a tau of 1/2."""
    a, b = np.meshgrid(Z[::10], Z[::10])
    first, second = special.ndtr(a), special.ndtr(b)
    p, q, whole = np.exp(-theta * first), np.exp(-theta * second), 1 - np.exp(-theta)
    density = p * q / (whole - (1 - p) * (1 - q)) ** 2 * stats.norm.pdf(a) * stats.norm.pdf(b)
    r, largest = stats.truncnorm(-2, np.inf, 2.5, 1).ppf(first), special.ndtri(second**0.2)
    return np.average(special.ndtr(largest - r - 0.5), weights=density)


def given_both_pf():
    """Of 1.5 + r - s, where r is above -0.5 and was read as 1 with an error of 1."""
    likelihood = (Z > -0.5) * stats.norm.pdf(Z, 1, 1)
    return np.average(special.ndtr(-1.5 - Z), weights=stats.norm.pdf(Z) * likelihood)


EARLIER = np.random.default_rng(0).normal(size=(2, 12)) * 1.5

# Features that no method refuses share a problem, to save time
FEATURES = {
    "list, array, cut sets": members([[0, 1], [2]], 2.2, lambda p: p + p**2 - p**3),
    "two of three": members(2, 1.5, lambda p: 3 * p**2 - 2 * p**3),
    "field, time limit": Feature(
        {"e": rf.Field(rf.Normal(2, 1), np.linspace(0, 1, 12), length=3, kernel="gaussian")},
        lambda e, s: e[3] - s,
        normal(2, 2),
        asked={"max_time": 1e6},
    ),
    "copula, derived variables": Feature(
        {"r": rf.truncate(stats.Normal(mu=2.5, sigma=1), lower=0.5), "q": rf.maximum(U, 5)},
        lambda r, q, s: r + 0.5 - q - s,
        frank_pf(),
        {"copulas": [rf.Copula("frank", ["r", "q"], tau=0.5)]},
    ),
    "rank correlation, conditional, constant swept": Feature(
        {"a": U, "b": U, "k": 0, "c": rf.Conditional(lambda a, k: rf.Normal(k + a, 1))},
        lambda b, c, s: b + c - s,
        normal(3.5, 4 + 4 * math.sin(0.8 * math.pi / 6)),
        {"rank_correlation": {("a", "b"): 0.8}},
        {"over": {"k": [3.5]}},
    ),
    "discrete": Feature(
        {"n": stats.binom(4, 0.6)},
        lambda n, s: n - s,
        stats.binom(4, 0.6).pmf(range(5)) @ special.ndtr(-np.arange(5)),
    ),
    "seed": Feature(
        {"record": rf.Seed(3)},
        lambda record, s: np.array([2.0, 0.5, 1.0])[record] - s,
        special.ndtr([-2, -0.5, -1]).mean(),
    ),
    "loads at one instant, fields that trend and correlate, solver": Feature(
        {"q": rf.Renewed(U), "w": rf.Process(U, 2)}
        | {
            "c": rf.Field(lambda z: rf.Normal(2 + z, 1 + z), [0, 1], 1),
            "e": rf.Field(U, [0, 1], 1),
        },
        lambda c, e, q, w, s: {"spare": c[1] + e[1] - q - w - s},
        normal(3, 4 + 1 - 2 * 0.5 * 2 + 3),
        {"correlation": {("c", "e"): -0.5}, "limit_state": lambda spare: spare},
    ),
    "inspection": Feature(
        {"r": U},
        lambda r, s: 2 + r - s,
        over_a_normal(lambda r: special.ndtr(r) * special.ndtr(-2 - r)) * 2,
        {"given": rf.Inspected(lambda r: -r, special.ndtr)},
    ),
    "evidence": Feature(
        {"r": U},
        lambda r, s: {"reading": r, "g": 1.5 + r - s},
        given_both_pf(),
        {"given": [rf.Survived(lambda r: r + 0.5), rf.Measured("reading", 1, 1)]},
    ),
    "earlier runs": Feature(
        {"r": U},
        lambda r, s: 2 + r - s,
        normal(2, 2),
        asked={"runs": {"r": EARLIER[0], "s": EARLIER[1], "g": 2 + EARLIER[0] - EARLIER[1]}},
    ),
    "verified": Feature({"r": U}, lambda r, s: 2 + r - s, normal(2, 2), asked={"verify": True}),
}
# The error allowed in beta: for approximations, and for a small sample. Others are allowed 0.1,
# which is over three of their standard errors.
TOLERANCE = {"mv": 0.2, "amv": 0.2, "amv+": 0.2, "form": 0.2, "kdrm": 0.15, "aic": 0.35}


def analysed(feature, method, model):
    load = rf.UncertainNormal(0, 1, 10**6) if method == "bayesian" else U
    stated = {"solver" if "limit_state" in feature.stated else "limit_state": model}
    problem = rf.Problem(
        feature.variables | {"s": load}, vectorized=True, **stated, **feature.stated
    )
    with unwarned():
        return rf.sweep(problem, [0], method=method, seed=1, **feature.asked, **quick(method))


@pytest.mark.parametrize(
    ("name", "method"),
    [
        slow(name, method) if method in SLOWEST and k % 3 else (name, method)
        for k, name in enumerate(FEATURES)
        for method in rf.methods()
    ],
)
def test_a_feature_works_or_is_refused_with_the_methods_that_take_it(name, method, tmp_path):
    feature = FEATURES[name]
    model = counted(feature.model)
    try:
        found = analysed(feature, method, model)
    except rf.InputError as error:
        named = set(re.findall(r"[\w+]+", str(error))) & set(rf.methods())
        assert named - {method} and model.points == 0, error  # noqa: PT017
        return
    assert found.converged, found.message
    assert found.beta[0] == approx(-special.ndtri(feature.pf), abs=TOLERANCE.get(method, 0.1))
    assert found.n_evals == model.points
    if found.n_evals < 1000:  # a long history takes long to write, and shows nothing more
        found.save(tmp_path / "result.json")
        assert str(rf.load(tmp_path / "result.json")[0]) == str(found[0])


@pytest.mark.parametrize("method", rf.methods())
def test_a_lifetime_works_or_is_refused_with_the_methods_that_take_it(method):
    model = counted(lambda r, s: 4 + r - s)
    problem = rf.Problem({"r": U, "s": rf.Renewed(U)}, model, vectorized=True)
    if method in ("auto", "importance", "mcs"):
        right = over_a_normal(lambda r: 1 - special.ndtr(4 + r) ** 10)
        life = rf.lifetime(problem, 10, method=method, seed=1)
        assert life.pf == approx(right, rel=0.2) and life.n_evals == model.points
    else:
        with pytest.raises(rf.InputError, match="take lifetime: auto, mcs, importance"):
            rf.lifetime(problem, 10, method=method)
        assert model.points == 0
