"""`verify=True`."""

import pytest
from helpers import R_AND_S, ROOT5, counted, r_minus_s, standard, unwarned
from pytest import approx
from scipy import integrate, special, stats

import relframe as rf


@pytest.mark.parametrize("method", ["form", "sorm"])
def test_a_right_answer_is_confirmed_and_every_run_is_counted(method, tmp_path):
    model = counted(lambda R, S: R - S)
    result = rf.analyze(r_minus_s(model), method, verify=True, seed=0)
    plain = rf.analyze(r_minus_s(), method)
    assert result.pf == plain.pf and plain.verified is None
    assert result.verified.pf == approx(special.ndtr(-ROOT5), rel=0.12)
    assert result.n_evals == model.points == plain.n_evals + result.verified.n_evals
    result.save(tmp_path / "result.json")
    assert "true pf" in str(result) and str(rf.load(tmp_path / "result.json")) == str(result)


@pytest.mark.parametrize("sign", [1, -1], ids=["failure is rare", "safety is rare"])
def test_a_wrong_answer_is_warned_of(sign):
    rare = integrate.quad(lambda b: stats.norm.pdf(b) * special.ndtr(-3 - 0.4 * b**2), -9, 9)[0]
    problem = standard(lambda a, b: sign * (3 - a + 0.4 * b**2))
    with pytest.warns(rf.ReliabilityWarning) as caught:
        result = rf.analyze(problem, verify=True, seed=0)
    assert any("more than a factor of 1.5" in str(warning.message) for warning in caught)
    assert result.beta == approx(3 * sign, abs=1e-4)
    assert special.ndtr(-sign * result.verified.beta) == approx(rare, rel=0.15)


def test_the_verdict_is_by_the_true_pf():
    problem = standard(lambda a, b: 3 - a - 0.1 * b**2)  # FORM's beta is 3, and the true one 2.86
    with unwarned():
        result = rf.analyze(problem, verify=True, required_beta=2.97, seed=0)
    assert result.meets_requirement is False and "not met by the true pf" in str(result)


@pytest.mark.parametrize(
    "asked",
    [
        {"levels": [0, 20]},
        {"betas": [2, 3]},
        {"over": {"wear": [20, 0]}},
        {"over": {"wear": [20, 0]}, "betas": 2},
    ],
)
def test_every_part_of_a_sweep_is_verified(asked):
    problem = rf.Problem(R_AND_S | {"wear": 0}, lambda R, S, wear: R - S - wear)
    found = rf.sweep(problem, **asked, verify=True, seed=0)
    assert [result.verified.level for result in found] == found.levels.tolist()
    assert [result.verified.pf for result in found] == approx(found.pf, rel=0.15)
    assert "true pf" in str(found)


def test_a_verification_that_runs_out_says_so():
    with pytest.warns(rf.ReliabilityWarning, match="Verification: Not converged"):
        result = rf.analyze(r_minus_s(), verify=True, max_evals=rf.analyze(r_minus_s()).n_evals)
    assert result.converged and not result.verified.converged
