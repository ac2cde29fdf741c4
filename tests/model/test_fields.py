import tracemalloc

import numpy as np
import pytest
from catalogue import modelling
from helpers import U
from pytest import approx
from scipy import special

import relframe as rf
from relframe.evaluation import limit_state
from relframe.model.fields import karhunen_loeve

LINE = np.linspace(0, 10, 201)


@pytest.mark.parametrize(
    ("kernel", "correlation", "most"),
    [
        ("exponential", lambda r: np.exp(-r), 60),
        ("gaussian", lambda r: np.exp(-(r**2) / 2), 9),
        ("matern32", lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r), 20),
        ("matern52", lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r), 15),
    ],
)
def test_few_variables_keep_the_covariance(kernel, correlation, most):
    exact = correlation(np.abs(LINE[:, None] - LINE) / 2)
    field = rf.Field(U, LINE, 2, kernel)
    found = field.modes @ field.modes.T
    assert field.dim <= most and np.diag(found) == approx(1)
    assert np.sqrt(np.mean((found - exact) ** 2)) < 0.01
    whole = rf.Field(U, LINE, 2, kernel, tolerance=0).modes
    assert np.abs(whole @ whole.T - exact).max() < 1e-8


@pytest.mark.parametrize("name", ["field on a line", "field on a plate"])
def test_an_average_is_not_biased(name):
    case = modelling.CASES[name]
    result = rf.analyze(case.problem)
    assert result.pf == approx(case.pf, rel=0.03)
    assert rf.analyze(case.problem, "mv").pf == approx(case.pf, rel=0.03)
    assert result.importance == approx({"E": 1})


def test_the_least_value_is_not_biased():
    # The exponential kernel on a line is a Markov chain, whose least value has an exact recursion
    rho, nodes = np.exp(-0.05), np.linspace(-3.2, 7, 1021)
    weights = np.where(nodes == nodes[0], 0.005, 0.01) / np.sqrt(2 * np.pi)
    step = np.exp(-((nodes[:, None] - rho * nodes) ** 2) / (2 - 2 * rho**2)) / np.sqrt(1 - rho**2)
    density = np.exp(-(nodes**2) / 2)
    for _ in LINE[1:]:
        density = step @ (weights * density)
    # Given that one point at random fails, pf is the mean of the sum of all pf over those that do
    modes, rng = rf.Field(U, LINE, 1).modes, np.random.default_rng(0)
    u, along = rng.standard_normal((10_000, modes.shape[1])), rng.choice(modes, 10_000)
    depth = special.ndtri(rng.random(10_000) * special.ndtr(-3.2))
    u += along * (depth - (u * along).sum(axis=1))[:, None]
    pf = len(LINE) * special.ndtr(-3.2) * np.mean(1 / (u @ modes.T <= -3.2).sum(axis=1))
    assert pf == approx(1 - weights @ density, rel=0.05)


def test_an_average_across_two_blocks_keeps_its_scatter(monkeypatch):
    monkeypatch.setattr(karhunen_loeve, "MOST_NODES", 60)
    monkeypatch.setattr(karhunen_loeve, "BLOCK", 100)
    modes = rf.Field(U, np.arange(800), 20, tolerance=0.02).modes
    pairs = np.linalg.norm(modes[:-1] + modes[1:], axis=1) / 2
    assert len(modes.T) < 400 and pairs == approx(((1 + np.exp(-1 / 20)) / 2) ** 0.5, rel=0.005)


@pytest.mark.filterwarnings("ignore:.*misses its tolerance")
def test_results_warn_of_a_field_that_misses_its_tolerance(monkeypatch):
    def warnings():
        field = rf.Field(U, LINE, 0.4)
        return rf.analyze(rf.Problem({"E": field}, lambda E: 3 - E[100]), "mv").warnings

    assert not warnings()
    monkeypatch.setattr(karhunen_loeve, "MOST_VARIABLES", 100)
    assert "The field E misses its tolerance" in warnings()[0]


def test_a_hopeless_field_is_refused_before_its_modes_are_sought(monkeypatch):
    monkeypatch.delattr(karhunen_loeve, "_spread_out")
    with pytest.raises(rf.InputError, match="too rough"):
        rf.Field(U, np.arange(20_000), 0.5)


def test_every_point_has_the_marginal_and_points_may_repeat():
    field = rf.Field(rf.Lognormal(30, 6), [[0, 0], [1, 0], [0, 2], [1, 0]], (1, 4))
    problem = rf.Problem({"S": U, "E": field, "k": 14}, lambda E, k: E[2] - k)
    result = rf.analyze(problem)
    assert result.pf == approx(rf.Lognormal(30, 6).cdf(14), rel=1e-3) and field.dim == 3
    assert result.mpp["E[1]"] == approx(result.mpp["E[3]"])
    assert problem.unused == ["S"] and list(problem.describe()) == ["S", "E", "k"]
    assert (field.modes @ field.modes.T)[0, 1:3] == approx(np.exp([-1, -0.5]))


def test_a_large_field_is_set_up_and_sampled_in_little_memory(monkeypatch):
    monkeypatch.setattr(limit_state, "MOST_NUMBERS_AT_ONCE", 500_000)
    tracemalloc.start()
    try:
        field = rf.Field(U, np.linspace(0, 10, 5000), 2, "matern52")
        problem = rf.Problem({"E": field}, lambda E: E[2500], vectorized=True)
        result = rf.analyze(problem, "mcs", samples=2000, level=-1.5, seed=0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.pf == approx(special.ndtr(-1.5), abs=0.02) and peak < 8 * 5000 * 2000


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"points": np.arange(40_001)}, "past the limit"),
        ({"points": [0, np.nan]}, "finite"),
        ({"points": []}, "a row for each point"),
        ({"points": np.ones((2, 50))}, "Transpose"),
        ({"points": np.ma.masked_equal([0, -999, 2], -999)}, "masked"),
        ({"length": 0}, "positive"),
        ({"length": (1, 2)}, "1 axes"),
        ({"kernel": "matern"}, "Did you mean 'matern"),
        ({"marginal": "normal"}, "must be a distribution"),
        ({"tolerance": 0.5}, "between 0 and 0.1"),
        ({"points": np.arange(3000), "length": 0.1}, "too rough"),
    ],
)
def test_bad_fields(changes, complaint, monkeypatch):
    monkeypatch.setattr("relframe.model.fields.karhunen_loeve.MOST_NODES", 200)
    with pytest.raises(rf.InputError, match=complaint):
        rf.Field(**{"marginal": U, "points": LINE, "length": 1} | changes)
