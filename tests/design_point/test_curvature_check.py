"""FORM warns where curvature puts it off by a factor of 2, and not where it is near the truth."""

import numpy as np
import pytest
from catalogue.structures import STRUCTURES
from helpers import U, unwarned
from pytest import approx

import relframe as rf

TERM = rf.Lognormal(1, 0.2)
WEIGHTS = np.linspace(1, 2, 60)
UNEVEN = WEIGHTS / WEIGHTS.mean()


def problem(variables, limit_state):
    return rf.Problem(variables, limit_state, vectorized=True)


@pytest.mark.parametrize(
    ("case", "direction"),
    [
        (STRUCTURES["sum of 40"].case().problem, "low"),
        (STRUCTURES["sum of 100"].case().problem, "low"),
        (STRUCTURES["bundle"].case().problem, "low"),
        (STRUCTURES["two masses"].case().problem, "high"),
        (problem({"x": [TERM] * 60}, lambda x: 65 - UNEVEN @ x), "low"),
        (problem({"x": [TERM] * 60}, lambda x: UNEVEN @ x - 55), "high"),
        (problem({"x": [TERM] * 60}, lambda x: 67 - UNEVEN @ (1 / x)), "low"),
        (
            problem({"x": [TERM] * 60, "R": rf.Normal(66, 1)}, lambda x, R: 1 - UNEVEN @ x / R),
            "low",
        ),
        (problem({"x": [U] * 60}, lambda x: 66 - np.exp(0.2 * x).sum(axis=0)), "low"),
        (problem({"x": [U] * 60}, lambda x: 3 - x[0] + 0.01 * (x[1:] ** 2).sum(axis=0)), "high"),
    ],
)
def test_it_warns(case, direction):
    with pytest.warns(rf.ReliabilityWarning, match=f'too {direction}.*verify=True.*"auto"'):
        assert rf.analyze(case).converged


@pytest.mark.parametrize("weights", [np.ones(60), UNEVEN])
@pytest.mark.parametrize("outer", [lambda s: s, np.exp, np.cbrt])
def test_a_product_of_lognormals_is_a_plane_and_gets_no_warning(outer, weights):
    case = problem({"x": [TERM] * 60}, lambda x: outer(3.0) - outer(weights @ np.log(x)))
    beta = (3 - TERM.log_mean * weights.sum()) / TERM.log_std / np.linalg.norm(weights)
    assert rf.analyze(case).beta == approx(beta, abs=1e-4)


def test_every_level_of_a_sweep_is_judged():
    with unwarned():
        found = rf.sweep(STRUCTURES["sum of 100"].case(vectorized=True).problem, range(-1, 4))
    assert all("strongly curved" in result.message for result in found)


def test_a_system_is_judged_by_the_responses_that_matter():
    def model(x, y):
        return {"sum": 65 - UNEVEN @ x, "plain": y}

    def analysed(mean):
        variables = {"x": [TERM] * 60, "y": rf.Normal(mean, 1)}
        return rf.analyze(rf.Problem(variables, model, system="series", vectorized=True))

    assert not analysed(1.5).warnings
    with pytest.warns(rf.ReliabilityWarning, match="too low"):
        analysed(5)
