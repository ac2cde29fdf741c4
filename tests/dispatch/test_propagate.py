"""How a response spreads, and what is worth measuring."""

import math

import numpy as np
import pytest
from helpers import U, counted, unwarned
from scipy import integrate, special, stats

import relframe as rf
from relframe.report.page import render_report

COLUMN = {"P": rf.Normal(500, 100), "M": rf.Normal(2000, 400), "Y": rf.Lognormal(5, 0.5)}


def column(P, M, Y):
    return 1 - 4 * M / (5625 * Y) - (P / (225 * Y)) ** 2


def test_the_short_column_from_the_runs_of_auto(tmp_path):
    """The right values are from quadrature and plain sampling of the formula."""
    problem, journal = rf.Problem(COLUMN, column), tmp_path / "runs.db"
    result = rf.analyze(problem, "auto", seed=1, journal=journal)
    spread = rf.propagate(problem, journal=journal, max_evals=0)
    assert spread.n_evals == 0 < spread.n_reused
    figures = spread.mean, spread.std, spread.quantile(0.05)
    assert figures == pytest.approx((0.501, 0.124, 0.277), abs=0.005)
    assert spread.first_order == pytest.approx({"P": 0.436, "M": 0.212, "Y": 0.329}, abs=0.02)
    assert spread.total == pytest.approx({"P": 0.455, "M": 0.216, "Y": 0.350}, abs=0.02)
    assert spread.predict(P=600, M=2100, Y=4.5) == pytest.approx(column(600, 2100, 4.5), abs=0.005)
    values = result.value_of_information(repair=1, failure=1000)
    assert values == pytest.approx({"P": 0.80, "M": 0.32, "Y": 0.79}, abs=0.08)

    for record in (result, spread):
        record.save(tmp_path / "saved.json")
        record.to_csv(tmp_path / "saved.csv")
        assert str(rf.load(tmp_path / "saved.json")) == str(record)
    page = render_report("column", [("01", result), ("02", spread)])
    assert "What is worth measuring" in page and "Sobol&#39;s indices of g" in page


@pytest.mark.slow
def test_ishigamis_function_by_new_runs_that_are_made_once(tmp_path):
    def ishigami(a, b, c):
        return math.sin(a) + 7 * math.sin(b) ** 2 + 0.1 * c**4 * math.sin(a)

    problem = rf.Problem(dict.fromkeys("abc", stats.uniform(-math.pi, 2 * math.pi)), ishigami)
    spread = rf.propagate(problem, journal=tmp_path / "runs.db", max_evals=260, batch=130)
    assert (spread.mean, spread.std**2) == pytest.approx((3.5, 13.845), rel=0.04)
    assert spread.first_order == pytest.approx({"a": 0.314, "b": 0.442, "c": 0}, abs=0.03)
    assert spread.total == pytest.approx({"a": 0.558, "b": 0.442, "c": 0.244}, abs=0.03)
    assert rf.propagate(problem, journal=tmp_path / "runs.db", max_evals=260, batch=130).n_made == 0


def table(size, **changes):
    x = np.random.default_rng(0).standard_normal((3, size)) * 1.5
    runs = {"a": x[0], "b": x[1:]} | changes
    return runs | {"sag": 2 * runs["a"] + runs["b"].sum(axis=0), "notes": ["fine"] * size}


LISTED = {"a": U, "b": [U, U]}


def test_a_table_with_no_model_and_a_list_as_one_variable():
    problem = rf.Problem(LISTED, correlation={("b[0]", "b[1]"): 0.5})
    spread = rf.propagate(problem, "sag", runs=table(20))
    assert spread.std == pytest.approx(7**0.5, rel=0.01)
    assert spread.total == pytest.approx({"a": 4 / 7, "b": 3 / 7}, abs=0.01)
    with pytest.raises(rf.InputError, match="only propagate"):
        rf.analyze(problem)


def test_outputs_and_margins_of_a_solver_that_is_never_called():
    solver = counted(lambda a, b: {"sag": 2 * a + b.sum()})
    problem = rf.Problem(LISTED | {"R": rf.Normal(9, 2)}, lambda sag, R: R - sag, solver=solver)
    sag, g = (rf.propagate(problem, name, runs=table(20), max_evals=0) for name in ("sag", None))
    assert (sag.std, g.std, g.mean) == pytest.approx((6**0.5, 10**0.5, 9), rel=0.01)
    assert g.first_order == pytest.approx({"a": 0.4, "b": 0.2, "R": 0.4}, abs=0.01)
    assert solver.points == 0


def test_dependence_leaves_the_moments_and_refuses_the_indices():
    problem = rf.Problem({"a": U, "b": U}, lambda a, b: a + b, correlation={("a", "b"): 0.5})
    spread = rf.propagate(problem)
    assert spread.quantile([0.5, 0.95]) == pytest.approx([0, 1.645 * 3**0.5], abs=0.02)
    with pytest.raises(rf.InputError, match="a, b depend on each other"):
        _ = spread.first_order
    with pytest.raises(rf.InputError, match=r"between 0\.001 and 0\.999"):
        spread.quantile(1e-6)


@pytest.mark.parametrize(
    "runs",
    [
        table(4),
        table(30, a=np.zeros(30)),
        table(30) | {"sag": np.random.default_rng(1).standard_normal(30)},
    ],
)
def test_runs_that_are_too_few_too_alike_or_noise_are_not_trusted(runs):
    with pytest.warns(rf.ReliabilityWarning, match="too few to trust"):
        assert not rf.propagate(rf.Problem(LISTED), "sag", runs=runs).converged


@pytest.mark.parametrize("method", ["auto", "form", "importance"])
@pytest.mark.parametrize(("beta", "failure"), [(3, 500), (3, 3000), (-1.5, 1.1)])
def test_the_value_of_information_on_a_plane(method, beta, failure):
    alphas = {"a": 0.9, "b": -(0.19**0.5), "c": 0.0}
    problem = rf.Problem(dict.fromkeys(alphas, U), lambda a, b, c: beta - 0.9 * a + 0.19**0.5 * b)

    def exact(alpha):
        def cost(z):
            pf = special.ndtr((alpha * z - beta) / math.sqrt(1 - alpha**2))
            return min(1, failure * pf) * stats.norm.pdf(z)

        return min(1, failure * special.ndtr(-beta)) - integrate.quad(cost, -8, 8, limit=200)[0]

    with unwarned():
        values = rf.analyze(problem, method, seed=1).value_of_information(1, failure)
    tolerance = 0.08 if beta > 0 else 0.01
    assert values == pytest.approx({n: exact(a) for n, a in alphas.items()}, abs=tolerance)


def test_the_value_of_information_is_refused_by_name():
    problem = rf.Problem({"a": U}, lambda a: 3 - a, given=rf.Survived(lambda a: 4 - a))
    with pytest.raises(rf.InputError, match="evidence"):
        rf.analyze(problem).value_of_information()
    with pytest.raises(rf.InputError, match="repair must be"):
        rf.analyze(rf.Problem({"a": U}, lambda a: 3 - a)).value_of_information(repair=-1)
