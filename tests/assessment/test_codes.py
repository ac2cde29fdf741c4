"""Sensitivity factors, partial factors and the calibration of a code."""

import csv

import numpy as np
import pytest
from helpers import U, counted, slow, unwarned
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import special

import relframe as rf
from relframe.cli import main

R = rf.Lognormal(1, 0.15)
FRACTILES = {"R": 0.05, "D": 0.5, "Q": 0.98}
CASES = [{"s": s} for s in (0.2, 0.35, 0.5, 0.65, 0.8)]


def margin(R, D, Q, z, s):
    return z * R - (1 - s) * D - s * Q


def sized(gD, gQ, s, model=margin):
    Q = rf.Gumbel(1, 0.3)
    z = 1.15 * (gD * (1 - s) + gQ * s * Q.scipy.ppf(0.98)) / R.scipy.ppf(0.05)
    return rf.Problem({"R": R, "D": rf.Normal(1, 0.1), "Q": Q, "z": z, "s": s}, model)


@pytest.mark.parametrize(("method", "within"), [("form", 1e-3), ("auto", 0.02)])
def test_sorensens_partial_factors(method, within, tmp_path):
    variables = {"R": R, "D": rf.Normal(2, 0.2), "Q": rf.Gumbel(3, 0.6)}
    problem = rf.Problem(variables, lambda R, D, Q: 11.256 * R - D - Q)
    result, right = rf.analyze(problem, method, seed=0), {"R": 1.103, "D": 1.039, "Q": 1.278}
    assert result.partial_factors(FRACTILES) == approx(right, abs=within)
    assert np.sign(list(result.alpha.values())).tolist() == [1, -1, -1]
    assert result.partial_factors()["Q"] == result.mpp["Q"] / 3
    result.save(tmp_path / "result.json")
    loaded = rf.load(tmp_path / "result.json")
    assert loaded.alpha == result.alpha
    assert loaded.partial_factors(FRACTILES, problem) == approx(right, abs=within)
    with pytest.raises(rf.InputError, match="Give problem="):
        loaded.partial_factors(FRACTILES)
    with pytest.raises(rf.InputError, match="Unknown variable"):
        result.partial_factors({"q": 0.98})


@given(st.lists(st.floats(0.1, 3) | st.floats(-3, -0.1), min_size=3, max_size=3), st.floats(-4, 4))
def test_alpha_of_a_plane_on_either_side_of_the_median(slopes, spare):
    variables = {"x": [rf.Normal(0, 2)] * 2, "e": rf.Field(rf.Normal(0, 2), [0, 1], 1)}
    problem = rf.Problem(variables, lambda x, e: spare + np.dot(slopes, [*x, e[1]]))
    right = np.array(slopes) / np.linalg.norm(slopes)
    assert list(rf.analyze(problem).alpha.values()) == approx(right, abs=1e-3)


@pytest.mark.parametrize("method", rf.methods())
def test_every_method_gives_factors_or_names_those_that_do(method):
    load = rf.UncertainNormal(6, 1, 10**6) if method == "bayesian" else rf.Normal(6, 1)
    problem = rf.Problem({"R": rf.Normal(9, 1), "S": load}, lambda R, S: R - S, vectorized=True)
    with unwarned():
        result = rf.analyze(problem, method, seed=1)
    if result.alpha is None:
        with pytest.raises(rf.InputError, match='"form" or "auto"'):
            result.partial_factors()
    else:
        assert result.partial_factors() == approx({"R": 9 / 7.5, "S": 7.5 / 6}, abs=0.01)


@pytest.mark.parametrize("start", [(1.35, 1.5), (1, 1), (2, 2.5)])
def test_a_calibration_by_form(start):
    model = counted(margin)
    factors = dict(zip(("gD", "gQ"), start, strict=True))
    code = rf.calibrate(lambda gD, gQ, s: sized(gD, gQ, s, model), factors, CASES, beta=4.2)
    assert code.converged and code.factors == approx({"gD": 1.108, "gQ": 1.483}, abs=0.003)
    assert code.beta == approx([4.141, 4.296, 4.247, 4.185, 4.132], abs=0.005)
    assert code.n_evals == model.points <= 1000


def normal_member(gamma, load):
    """beta = 2 (gamma - load)."""
    return rf.Problem({"S": U, "z": 2 * (gamma - load)}, lambda S, z: z - S)


LOADS = [{"load": 0}, {"load": 0.5}]


@pytest.mark.parametrize("method", ["form", "sorm", slow("auto"), "importance"])
def test_weights_and_methods(method):
    code = rf.calibrate(normal_member, {"gamma": 2}, LOADS, 3, [1, 3], method, seed=0)
    assert code.converged and code.factors["gamma"] == approx(1.5 + 0.75 * 0.5, abs=0.04)


@pytest.mark.slow
def test_over_a_period():
    def design(gamma):
        return rf.Problem({"S": rf.Renewed(U), "z": gamma}, lambda S, z: z - S)

    code = rf.calibrate(design, {"gamma": 4}, [{}], beta=3, period=50, seed=0)
    right = special.ndtri(special.ndtr(3) ** (1 / 50))
    assert code.method == "auto" and code.factors["gamma"] == approx(right, abs=0.03)


def test_it_is_journalled_saved_drawn_and_reported(tmp_path):
    asked = sized, {"gD": 1.2, "gQ": 1.5}, CASES[::2], 4.2
    first, again = (rf.calibrate(*asked, journal=tmp_path / "runs.db") for _ in range(2))
    assert again.factors == first.factors and again.n_made == 0
    first.save(tmp_path / "code.json")
    loaded = rf.load(tmp_path / "code.json")
    assert str(loaded) == str(first)
    loaded.to_csv(tmp_path / "code.csv")
    rows = list(csv.DictReader((tmp_path / "code.csv").read_text().splitlines()))
    before, after = rf.plot.calibration(loaded).axes[0].lines[:2]
    assert [float(row["beta"]) for row in rows] == after.get_ydata().tolist()
    assert before.get_xdata().tolist() == [0.2, 0.5, 0.8]
    rf.write_report(tmp_path / "code.html", loaded)
    assert "beta after" in (tmp_path / "code.html").read_text(encoding="utf-8")


def test_factors_that_the_cases_leave_open_and_a_budget_are_owned_up_to():
    with pytest.warns(rf.ReliabilityWarning, match="do not determine"):
        code = rf.calibrate(
            lambda a, b, load: normal_member(a * b, load), {"a": 1, "b": 2}, LOADS, 3
        )
    assert code.factors["a"] * code.factors["b"] == approx(1.75, abs=0.005)
    with pytest.warns(rf.ReliabilityWarning, match="max_evals=200"):
        code = rf.calibrate(sized, {"gD": 1.35, "gQ": 1.5}, CASES, 4.2, max_evals=200)
    assert not code.converged and code.n_evals <= 200


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"factors": {"gD": 1, "gQ": -1}}, "gQ must be"),
        ({"factors": {"gD": 1}}, "design cannot take"),
        ({"cases": [*CASES, {"share": 1}]}, "design cannot take"),
        ({"cases": [0.2]}, "dicts of keywords"),
        ({"weights": [1, 2]}, "weights must be 5"),
        ({"period": 50, "method": "form"}, "Methods that take lifetime"),
        ({"design": lambda gD, gQ, s: 1}, "must return a Problem"),
        (
            {
                "design": lambda gD, gQ, s: rf.Problem({"S": U}, lambda S: gD - S),
                "journal": "none.db",
            },
            "holds one model",
        ),
    ],
)
def test_bad_input_is_refused_before_any_run(changes, words):
    model = counted(margin)
    asked = {"design": lambda gD, gQ, s: sized(gD, gQ, s, model), "factors": {"gD": 1, "gQ": 1}}
    with pytest.raises(rf.InputError, match=words):
        rf.calibrate(**asked | {"cases": CASES, "beta": 4} | changes)
    assert model.points == 0


def test_the_command_saves_a_calibration_as_one_result(tmp_path):
    (tmp_path / "code.py").write_text(
        "import relframe as rf\n"
        "design = lambda z: rf.Problem({'S': rf.Normal(0, 1), 'z': z}, lambda S, z: z - S)\n"
        "rf.calibrate(design, {'z': 2}, [{}], beta=3)\n"
    )
    assert main(["run", str(tmp_path / "code.py"), "--out", str(tmp_path / "out")]) == 0
    (saved,) = (tmp_path / "out").glob("*.json")
    assert rf.load(saved).factors["z"] == approx(3, abs=0.003)
