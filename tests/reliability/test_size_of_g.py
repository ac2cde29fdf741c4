"""Margins of an extreme size, and the largest float as a mark of collapse."""

import sys

import numpy as np
import pytest
from helpers import U, r_minus_s, slow, unwarned
from pytest import approx
from scipy import special, stats

import relframe as rf

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SCALES = [1e-170, 1e170]
PF = special.ndtr(-(5**0.5))


def collapsing(margin):
    return margin if margin > 0 else -sys.float_info.max


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("method", ["form", "sorm", "mv", "amv", "amv+", "kdrm", "aic"])
def test_a_level_in_any_units(method, scale):
    problem = r_minus_s(lambda R, S: scale * (R - S + 7))
    options = {"samples": 5000, "families": ["normal"]} if method == "aic" else {}
    result = rf.analyze(problem, method, 7 * scale, seed=0, **options)
    assert result.pf == approx(PF, rel=0.2 if method == "aic" else 0.02)
    assert result.level / scale == approx(7)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("optimizer", ["quasi_newton", "hlrf", "sqp", "mmfd"])
def test_a_curved_sweep_in_any_units(optimizer, scale):
    problem = rf.Problem({"a": U, "b": U}, lambda a, b: scale * (20 - np.exp(0.6 * a + 0.8 * b)))
    betas = np.linspace(1, 3, 9)
    with unwarned():
        found = rf.sweep(problem, scale * (20 - np.exp(betas)), optimizer=optimizer)
    assert found.beta == approx(betas, abs=2e-3)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("inner", [slow("kriging"), "kdrm"])
def test_a_posterior_in_any_units(inner, scale):
    problem = rf.Problem({"x": rf.UncertainNormal(10, 2, 10)}, lambda x: scale * (x - 5))
    result = rf.analyze(problem, "bayesian", inner=inner, seed=0)
    assert result.pf == approx(stats.t.sf(2.5 / 1.1**0.5, 9), rel=0.03)


@pytest.mark.parametrize("method", ["form", "sorm", "amv+", "kdrm"])
def test_the_largest_float_marks_failure(method):
    problem = rf.Problem({"a": U, "b": U}, lambda a, b: collapsing(3 - 0.6 * a - 0.8 * b))
    assert rf.analyze(problem, method, seed=0).beta == approx(3, abs=0.01)


@pytest.mark.parametrize("method", ["sora", "pma", "ria", "auto"])
@pytest.mark.parametrize("marked", [collapsing, lambda m: 1e-170 * m, lambda m: 1e170 * m])
def test_a_design(marked, method):
    problem = rf.Problem({"d": rf.Design(8, (0.5, 20)), "u": U}, lambda d, u: marked(d - u))
    assert rf.optimize(problem, lambda d: d, beta=3, method=method, seed=0).objective == approx(
        3, abs=0.02
    )
