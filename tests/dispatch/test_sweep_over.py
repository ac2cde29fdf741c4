"""Sweeps over a constant."""

import csv

import numpy as np
import pytest
from helpers import R_AND_S, counted, unwarned
from pytest import approx
from scipy import stats

import relframe as rf
from relframe.estimate import over_constant

# By quadrature, at years 0, 25 and 50
CORRODED_PF = [1.136e-4, 1.435e-3, 1.630e-2]


def corroding(year=0):
    variables = {
        "R": rf.Lognormal(250, 25),
        "rate": rf.Lognormal(0.006, 0.003),
        "S": rf.Gumbel(100, 20),
        "year": year,
    }
    return rf.Problem(variables, lambda R, rate, S, year: R * np.exp(-rate * year) - S)


def wearing(model=lambda R, S, wear: R - S - wear, **options):
    """beta = (50 - wear) / sqrt(500)."""
    return rf.Problem(R_AND_S | {"wear": 0}, model, **options)


def test_values_keep_their_order_and_a_repeat_is_free(tmp_path):
    model, wear = counted(lambda R, S, wear: R - S - wear), [30, 0, 60, 0]
    found = rf.sweep(wearing(model), over={"wear": wear})
    assert found.over == "wear" and found.values.tolist() == wear
    assert found.beta == approx((50 - np.array(wear)) / 500**0.5, abs=1e-5)
    assert found.n_evals == model.points == rf.sweep(wearing(), over={"wear": wear[:3]}).n_evals
    assert [result.mpp["wear"] for result in found] == wear
    assert found[2].inputs.variables["wear"] == "60" and found[2].problem.variables["wear"] == 60

    assert "at 4 values of wear" in str(found) and str(found).splitlines()[4].split()[0] == "30"
    found.save(tmp_path / "sweep.json")
    assert str(rf.load(tmp_path / "sweep.json")) == str(found)
    found.to_csv(tmp_path / "sweep.csv")
    rows = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    assert [float(row["wear"]) for row in rows] == wear


def test_at_a_level_or_a_beta():
    at_level = rf.sweep(wearing(), 20, over={"wear": [0, 30]})
    assert at_level.beta == approx([30 / 500**0.5, 0], abs=1e-5)
    at_beta = rf.sweep(wearing(), betas=2, over={"wear": [0, 30]})
    assert at_beta.levels == approx(np.array([50, 20]) - 2 * 500**0.5, abs=1e-3)


def test_form_takes_a_third_of_the_runs_of_separate_analyses():
    with unwarned():
        warm = rf.sweep(corroding(), over={"year": range(1, 51)})
        separate = [rf.analyze(corroding(year)) for year in range(1, 51)]
    assert warm.beta == approx([result.beta for result in separate], abs=1e-3)
    assert warm.n_evals <= sum(result.n_evals for result in separate) / 3


@pytest.mark.parametrize("method", ["importance", "auto"])
def test_true_pf_of_a_corroding_member(method):
    found = rf.sweep(corroding(), over={"year": [0, 25, 50]}, method=method, seed=0)
    assert found.pf == approx(CORRODED_PF, rel=0.15)


def test_a_method_can_take_all_the_values_at_once():
    def guess(g, *, pf=0.5):
        return rf.Estimate(pf=pf)

    @over_constant(guess)
    def together(family, target, **options):
        assert (family.name, family.values.tolist(), target.level) == ("wear", [0, 40], 0)
        return [rf.Estimate(pf=options["pf"] / g(np.zeros(2))) for g in family.limit_states]

    asked = {"over": {"wear": [40, 0]}, "method": guess, "pf": 0.1}
    assert rf.sweep(wearing(), **asked).pf == approx([0.1 / 10, 0.1 / 50])
    assert rf.sweep(wearing(), **asked, start="cold").pf == approx([0.1, 0.1])


def test_a_value_that_fails_leaves_the_others_whole():
    problem = wearing(lambda R, S, wear: np.nan if wear == 10 else R - S - wear)
    with pytest.warns(rf.ReliabilityWarning, match="At wear 10: "):
        found = rf.sweep(problem, over={"wear": [0, 10, 20]})
    assert [result.converged for result in found] == [True, False, True]
    assert found.beta[[0, 2]] == approx(np.array([50, 30]) / 500**0.5, abs=1e-5)


@pytest.mark.parametrize(
    ("asked", "complaint"),
    [
        ({"over": {"ware": [1]}}, "Did you mean 'wear'"),
        ({"over": {"R": [1]}}, "R is not a constant"),
        ({"over": {"wear": []}}, "not empty"),
        ({"over": {"wear": [1, np.nan]}}, "entry 2"),
        ({"over": "wear"}, "one constant and its values"),
        ({"over": {"wear": [1], "idle": [1]}}, "one constant and its values"),
        ({"over": {"wear": [1]}, "levels": [0, 1]}, "one level"),
        ({"over": {"wear": range(10_001)}}, "past the limit"),
        ({"over": {"idle": [1, 2]}}, "does not take idle"),
    ],
)
def test_nonsense_is_refused_before_the_model_runs(asked, complaint):
    model = counted(lambda R, S, wear: R - S - wear)
    with pytest.raises(rf.InputError, match=complaint):
        rf.sweep(rf.Problem(R_AND_S | {"wear": 0, "idle": 0}, model), **asked)
    assert model.points == 0


def test_a_constant_may_act_through_a_variable_that_it_seldom_changes():
    floods = rf.Conditional(lambda year: stats.poisson(0.01 * year))
    problem = rf.Problem({"year": 1, "N": floods}, lambda N: 0.5 - N, vectorized=True)
    found = rf.sweep(problem, over={"year": [2, 5]}, method="mcs", samples=50_000, seed=1)
    assert found.pf == approx(1 - np.exp([-0.02, -0.05]), rel=0.1)
