"""Every feature with every design method: the right answer, or a refusal before the model runs."""

import csv
import math
from dataclasses import dataclass, field

import numpy as np
import pytest
from helpers import U, counted, unwarned
from pytest import approx
from scipy import optimize, special, stats

import relframe as rf
from relframe.design.task import DESIGN_METHODS

METHODS = list(DESIGN_METHODS)
QUICK = {
    "aic": {"families": ["normal"]},
    "kriging": {"target_error": 0.5},
    "sampling": {"samples": 1024},
}
D = rf.Design(5, (1, 8))


@dataclass
class Feature:
    """The least sum of d, whose `right` value is far from what ignoring the feature would give.

    `refusal` is what an error must name, from the methods that do not take it.
    """

    variables: dict
    model: object
    right: object = None
    stated: dict = field(default_factory=dict)
    asked: dict = field(default_factory=lambda: {"beta": 2})
    refusal: str = ""
    refused_by: tuple = tuple(METHODS)


def total(d):
    return np.sum(d)


def discrete_pf(d):
    return 0.7 * special.ndtr(-d) + 0.3 * special.ndtr(2 - d)


# Features that no method refuses share a problem, to save time
FEATURES = {
    "list, array, time limit": Feature(
        {"d": [D, D], "u": U},
        lambda d, u: np.array([d[0] - u, d[1] - 1.5 * u]),
        [2, 3],
        asked={"beta": 2, "max_time": 1e6},
    ),
    "copula, conditional, field": Feature(
        {
            "d": D,
            "a": U,
            "b": U,
            "c": rf.Conditional(lambda b: rf.Normal(b, 1)),
            "e": rf.Field(U, [0, 1], length=1),
        },
        lambda d, a, c, e: d - a - c - e[1],
        2 * (4 + 2 * math.sin(math.pi / 4)) ** 0.5,
        {"copulas": [rf.Copula("gaussian", ["a", "b"], tau=0.5)]},
    ),
    "system target": Feature(
        {"d": D, "u": [U, U]},
        lambda d, u: d - u,
        special.ndtri(special.ndtr(2) ** 0.5),
        {"system": "series"},
        {"system_beta": 2},
        "system_beta",
        ("aic",),
    ),
    "objective of pf": Feature(
        {"d": D, "u": U},
        lambda d, u: d - u,
        2,
        asked={"objective": lambda d, pf: d + pf / stats.norm.pdf(2)},
        refusal="function of pf",
        refused_by=("aic",),
    ),
    "discrete": Feature(
        {"d": D, "n": stats.bernoulli(0.3), "u": U},
        lambda d, n, u: d - 2 * n - u,
        optimize.brentq(lambda d: discrete_pf(d) - special.ndtr(-2), 1, 8),
        refusal="discrete variable: n",
        refused_by=("sora", "pma", "ria"),
    ),
    "evidence": Feature(
        {"d": D, "u": U},
        lambda d, u: d - u,
        stated={"given": [rf.Survived(lambda u: 3 - u)]},
        refusal="given=",
    ),
    "earlier runs": Feature(
        {"d": D, "u": U},
        lambda d, u: d - u,
        asked={"beta": 2, "runs": {"d": [1], "u": [0], "g": [1]}},
        refusal="runs=",
    ),
}


def solved(feature, method, model, **stated):
    problem = rf.Problem(feature.variables, model, **feature.stated, **stated)
    options = {"objective": total, **feature.asked, **QUICK.get(method, {})}
    with unwarned():
        return rf.optimize(problem, method=method, seed=1, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", FEATURES)
def test_a_feature_works_or_is_refused_by_name(name, method):
    feature = FEATURES[name]
    model = counted(feature.model)
    if feature.refusal and method in feature.refused_by:
        with pytest.raises(rf.InputError, match=feature.refusal):
            solved(feature, method, model, vectorized=True)
        assert model.points == 0
        return
    found = solved(feature, method, model, vectorized=True)
    assert found.converged, found.message
    assert found.design["d"] == approx(feature.right, rel=0.2 if method == "aic" else 0.02)
    assert found.n_evals == model.points


def fill_in(path):
    """Returns d and u of all the rows."""
    header, *rows = csv.reader(path.read_text(encoding="utf-8-sig").splitlines())
    with path.open("w", newline="", encoding="utf-8") as file:
        filled = [[key, d, u, float(d) - float(u)] for key, d, u, _ in rows]
        csv.writer(file).writerows([header, *filled])
    return np.array([row[1:3] for row in rows], dtype=float)


@pytest.mark.parametrize("method", METHODS)
def test_an_offline_model_is_asked_for_the_runs_of_a_direct_one(method, tmp_path):
    """To the end for one method. Replays take long, so the others stop after two rounds."""
    feature, path = Feature({"d": D, "u": U}, lambda d, u: d - u), tmp_path / "runs.csv"
    direct = solved(feature, method, feature.model)
    to_the_end = method == "sora"
    for _ in range(60 if to_the_end else 2):
        try:
            found = solved(feature, method, rf.OfflineModel(path))
        except rf.RunsPending:
            asked = fill_in(path)
        else:
            assert found.design == approx(direct.design) and len(asked) == direct.n_evals
            break
    else:
        assert not to_the_end
    assert asked == approx(direct.history.x[: len(asked)])
