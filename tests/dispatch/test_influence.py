"""Sensitivities of the true beta, from the samples that methods leave."""

import numpy as np
import pytest
from helpers import R_AND_S, U
from pytest import approx
from scipy import special, stats

import relframe as rf

SAMPLING = ["mcs", "importance", "subset", "line_sampling", "auto", "active_kriging"]


@pytest.mark.parametrize("method", SAMPLING)
def test_a_lognormal_strength_under_a_gumbel_load(method):
    variables = {"R": rf.Lognormal(200, 40), "S": rf.Gumbel(100, 15), "idle": U}
    result = rf.analyze(rf.Problem(variables, lambda R, S: R - S, vectorized=True), method, seed=0)
    by_quadrature = {"R": 2.531e-2, "S": -2.706e-2, "idle": 0}
    assert result.dbeta_dmean == approx(by_quadrature, rel=0.2)
    assert "dbeta/dmean" in str(result)


def test_where_failure_is_the_rule():
    problem = rf.Problem(R_AND_S, lambda R, S: R - S, vectorized=True)
    result = rf.analyze(problem, "mcs", 90, samples=200_000, seed=0)
    assert result.dbeta_dmean == approx({"R": 500**-0.5, "S": -(500**-0.5)}, rel=0.06)
    assert result.dbeta_dstd == approx({"R": 40 * 20 / 500**1.5, "S": 40 * 10 / 500**1.5}, rel=0.12)


@pytest.mark.parametrize("method", ["form", "importance"])
@pytest.mark.parametrize("system", ["series", "parallel"])
def test_systems(system, method):
    def beta(means):
        p = special.ndtr(-means)
        return -special.ndtri(p.prod() if system == "parallel" else 1 - (1 - p).prod())

    means = np.array([2.0, 2.3])
    slopes = [(beta(means + h) - beta(means - h)) / 2e-5 for h in 1e-5 * np.eye(2)]
    variables = {"x": [stats.norm(mean) for mean in means]}
    problem = rf.Problem(variables, lambda x: x, vectorized=True, system=system)
    result = rf.analyze(problem, method, seed=0)
    assert list(result.dbeta_dmean.values()) == approx(
        slopes, abs=0.01 if method == "form" else 0.1
    )


def test_bounds_that_a_measurement_has_left_behind_have_no_effect():
    variables = {"R": rf.Uniform(lower=100, upper=300), "S": rf.Normal(150, 15)}
    given = [rf.Measured(lambda R: R, value=180, std=5)]
    problem = rf.Problem(variables, lambda R, S: R - S, vectorized=True, given=given)
    result = rf.analyze(problem, "mcs", samples=20_000, seed=0)
    assert (result.dbeta_dmean["R"], result.dbeta_dstd["R"]) == approx((0, 0), abs=1e-6)
    assert result.dbeta_dmean["S"] == approx(-(250**-0.5), rel=0.1)


def test_sampled_sensitivities_are_printed_without_their_noise():
    problem = rf.Problem({"x": [U] * 40}, lambda x: 2 - x[0], vectorized=True)
    result = rf.analyze(problem, "mcs", samples=20_000, seed=0)
    _, *idle = result.dbeta_dmean.values()
    assert np.std(idle) == approx(result.sensitivity_noise, rel=0.35)
    rows = [line.split() for line in str(result).splitlines() if line.startswith("  x[")]
    assert max(len(cell.partition(".")[2]) for row in rows for cell in row[1:]) == 2
