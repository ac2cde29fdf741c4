import numpy as np
import pytest
from helpers import U, counted, unwarned
from pytest import approx
from scipy import special

import relframe as rf

YEARS = {"year": np.arange(51)}
TENTH = {"year": YEARS["year"][::10]}
MEMBER = {
    "R": rf.Lognormal(250, 25),
    "rate": rf.Lognormal(0.006, 0.003),
    "S": rf.Gumbel(100, 20),
    "year": 0,
}


def corroding(R, rate, S, year):
    return R * np.exp(-rate * year) - S


@pytest.mark.parametrize("asked", [{}, {"betas": [3]}])
def test_fifty_years_take_a_third_of_the_runs(asked):
    model = counted(corroding)
    with unwarned():  # at beta = 3, the rate and the load come to compete
        warm = rf.sweep(rf.Problem(MEMBER, model), over=YEARS, **asked)
        cold = rf.sweep(rf.Problem(MEMBER, corroding), over=TENTH, start="cold", **asked)
    assert warm.n_evals == model.points <= cold.n_evals / 6 * 51 / 3
    assert warm.beta[::10] == approx(cold.beta, abs=1e-5)
    assert warm.levels[::10] == approx(cold.levels, abs=1e-3)


@pytest.mark.parametrize("method", ["form", "sorm", "amv+"])
def test_a_repair_on_the_way_is_not_smoothed_over(method):
    problem = rf.Problem({"a": U, "b": U, "year": 0}, lambda a, b, year: 4 - year % 20 / 10 - a)
    found = rf.sweep(problem, over=YEARS, method=method)
    assert found.beta == approx(4 - YEARS["year"] % 20 / 10, abs=1e-4)


@pytest.mark.parametrize("system", [None, "series"])
def test_another_mode_takes_over(system):
    def model(a, b, year):
        margins = np.array([3 - a, 4.01 - year / 25 - b])
        return margins if system else margins.min()

    with unwarned():
        found = rf.sweep(rf.Problem({"a": U, "b": U, "year": 0}, model, system=system), over=YEARS)
    nearest = [result.design_points[0].beta for result in found]
    assert nearest == approx(np.minimum(3, 4.01 - YEARS["year"] / 25), abs=1e-4)


@pytest.mark.parametrize("method", ["form", "amv+"])
@pytest.mark.parametrize("swept", ["level", "constant"])
@pytest.mark.parametrize(
    ("load", "beta"),
    [
        (lambda a, b: a**2 + 0 * b, np.sqrt),
        (lambda a, b: a * b, lambda capacity: np.sqrt(2 * capacity)),
        (lambda a, b: 2 * a + b**2, lambda capacity: np.sqrt(capacity - 1)),
    ],
)
def test_a_twin_design_point_is_reported_all_through_a_sweep(load, beta, swept, method):
    capacities = np.array([4.0, 5.0, 5.5, 6.0, 9.0, 12.0, 16.0])
    problem = rf.Problem(
        {"a": U, "b": U, "capacity": 0}, lambda a, b, capacity: capacity - load(a, b)
    )
    asked = {"levels": -capacities} if swept == "level" else {"over": {"capacity": capacities}}
    with pytest.warns(rf.ReliabilityWarning, match="^There are at least 2 design points"):
        found = rf.sweep(problem, method=method, **asked)
    for result, right in zip(found, beta(capacities), strict=True):
        assert [point.beta for point in result.design_points] == approx([right] * 2, abs=1e-3)


@pytest.mark.parametrize("method", ["form", "sorm", "amv+"])
def test_each_design_point_is_followed_over_a_constant(method):
    years = np.arange(0, 51, 5)
    problem = rf.Problem(
        {"a": U, "b": U, "year": 0}, lambda a, b, year: min(3 - a, 4.1 - year / 25 - b)
    )
    both = np.sort([3 + 0 * years, 4.1 - years / 25], axis=0)
    with pytest.warns(rf.ReliabilityWarning, match="^There are at least 2 design points"):
        found = rf.sweep(problem, over={"year": years}, method=method)
    assert found.beta == approx(both[0], abs=1e-4)
    assert np.array([[p.beta for p in r.design_points] for r in found]) == approx(both.T, abs=1e-4)


@pytest.mark.parametrize("method", ["form", "amv+"])
@pytest.mark.parametrize("asked", ["levels", "betas"])
def test_each_design_point_is_followed_over_levels(method, asked):
    """The search from the origin keeps to the first mode until the second has swallowed it."""
    problem = rf.Problem({"a": U, "b": U}, lambda a, b: min(-a, 3.2 - 3 * (0.6 * a + 0.8 * b)))
    betas = np.arange(0.5, 5.1, 0.5)
    levels = np.minimum(-betas, 3.2 - 3 * betas)
    with pytest.warns(rf.ReliabilityWarning, match="at least 2 design points"):
        found = rf.sweep(problem, method=method, **{asked: levels if asked == "levels" else betas})
    assert found.beta == approx(betas, abs=1e-3)
    assert found.levels == approx(levels, abs=1e-3)


def test_with_evidence_every_design_point_counts():
    years = np.arange(0, 51, 10)
    problem = rf.Problem(
        {"a": U, "b": U, "c": U, "year": 0},
        lambda a, b, year: min(3 - a, 4.1 - year / 25 - b),
        given=[rf.Survived(lambda c: 1 - c)],
    )
    right = 1 - special.ndtr(3) * special.ndtr(4.1 - years / 25)
    assert rf.sweep(problem, over={"year": years}).pf == approx(right, rel=0.05)
