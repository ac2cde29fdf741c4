"""Lists of variables, and arrays of responses."""

import numpy as np
import pytest
from helpers import U
from pytest import approx
from scipy import special

import relframe as rf

VARIABLES = {"R": [rf.Normal(10, 1), 4, rf.Normal(12, 2)], "S": rf.Normal(5, 2)}


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_list_is_one_array_with_the_runs_last(vectorized):
    problem = rf.Problem(
        VARIABLES, lambda R, S: R.sum(axis=0) - 3 * S, {("R[0]", "S"): 0.5}, vectorized=vectorized
    )
    result = rf.analyze(problem)
    assert result.beta == approx(11 / 35**0.5)
    assert list(result.mpp) == ["R[0]", "R[1]", "R[2]", "S"] and result.mpp["R[1]"] == 4


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("model", "name"),
    [
        (lambda R, S: R - S, "g[2]"),
        (lambda R, S: list(R - S), "g[2]"),
        (lambda R, S: {"sag": S, "stress": R - S}, "stress[2]"),
    ],
)
def test_an_array_is_several_responses(model, name, vectorized):
    result = rf.analyze(rf.Problem(VARIABLES, model, vectorized=vectorized), response=name)
    assert result.beta == approx(7 / 8**0.5) and result.history.responses[-1] == name


@pytest.mark.parametrize("nested", [False, True])
def test_the_gradient_of_an_array_by_a_list(nested):
    jacobian = {"R": [[1, 0, 0], [0, 1, 0], [0, -1, 2]], "S": -1}
    problem = rf.Problem(
        VARIABLES,
        lambda R, S: {"stress": np.array(jacobian["R"]) @ R - S},
        gradient=lambda R: {"stress": jacobian} if nested else jacobian,
    )
    assert rf.analyze(problem, response="stress[2]").beta == approx(15 / 20**0.5)


def test_a_margin_for_each_of_a_thousand_members():
    problem = rf.Problem({"R": [U] * 1000}, lambda R: R + 3, vectorized=True, system="series")
    result = rf.analyze(problem, "mcs", samples=1000, seed=0)
    assert result.pf == approx(1 - special.ndtr(3) ** 1000, abs=0.04)


@pytest.mark.parametrize("masking", [np.ma.masked_less, lambda r, x: list(np.ma.masked_less(r, x))])
def test_a_masked_response_is_invalid(masking):
    problem = rf.Problem({"R": [U] * 2}, lambda R: masking(R + 9, 8), system="series")
    with pytest.warns(rf.ReliabilityWarning, match="invalid"):
        result = rf.analyze(problem, "mcs", samples=200, seed=0)
    assert result.n_invalid == (result.history.x < -1).any(axis=1).sum()


@pytest.mark.parametrize(
    ("model", "vectorized", "complaint"),
    [
        (lambda R: {"s": R[: 2 + (R[0] > 10)]}, False, "length . for 's'.*must not change"),
        (lambda R: R[: 1 + (R[0] > 10)], False, "must not change|same responses"),
        (lambda R: R.T, True, "last axis"),
        (lambda R: {"s": R, "s[0]": R[0]}, False, r"s\[0\] alone and within"),
        (lambda R: np.zeros(100_001), False, "past the limit"),
    ],
)
def test_bad_arrays_of_responses(model, vectorized, complaint):
    problem = rf.Problem(VARIABLES, model, vectorized=vectorized, system="series")
    with pytest.raises(rf.InputError, match=complaint):
        rf.analyze(problem, "mcs", seed=0)


@pytest.mark.parametrize(
    ("variables", "complaint"),
    [
        ({"R": []}, "empty list"),
        ({"R": [[U, U]]}, r"R\[0\] is an array within a list"),
        ({"R": [U, "x"]}, r"'R\[1\]' must be"),
        ({"R": np.ma.masked_equal([1.0, -999], -999)}, r"'R\[1\]' must be"),
        ({"R": [U], "R[0]": U}, "declared twice"),
        ({"R": [U] * 20_001}, "past the limit"),
    ],
)
def test_bad_lists(variables, complaint):
    with pytest.raises(rf.InputError, match=complaint):
        rf.Problem(variables, lambda R: R)


def test_one_nan_stands_for_an_array():
    def model(R):
        return {"stress": np.nan if R[0] < 9 else R, "sag": np.nan if R[0] < 9 else 1.0}

    with pytest.warns(rf.ReliabilityWarning, match="invalid"):
        result = rf.analyze(rf.Problem(VARIABLES, model, system=2), "mcs", samples=200, seed=0)
    assert result.n_invalid == (result.history.x[:, 0] < 9).sum() > 0


@pytest.mark.parametrize("model", [lambda R: np.roll(R, 1)[0] - 9, lambda R: R[0] - R.mean()])
def test_a_model_that_mixes_the_runs_of_a_batch_is_caught(model):
    with pytest.raises(rf.InputError, match="must not depend on its batch"):
        rf.analyze(rf.Problem(VARIABLES, model, vectorized=True), "mcs", seed=0)


def test_constants_and_designs_are_changed_in_a_copy():
    variables = {"d": [rf.Design(1, (0, 5), std=1)] * 2, "k": 0}
    problem = rf.Problem(variables, lambda d, k: d.sum() - k)
    fixed = problem.at({"d": [2, 4]})
    assert rf.analyze(fixed.with_constants({"k": 2})).beta == approx(4 / 2**0.5)
    assert rf.analyze(fixed).beta == approx(6 / 2**0.5) and problem.designs
    with pytest.raises(rf.InputError, match="needs 2 values for 'd'"):
        problem.at({"d": [1, 2, 3]})
    with pytest.raises(rf.InputError, match=r"d\[1\]"):
        problem.at({"d": np.ma.masked_equal([1, 0], 0)})
    with pytest.raises(rf.InputError, match=r"d\[0\] is not a constant"):
        fixed.with_constants({"d[0]": 1})
