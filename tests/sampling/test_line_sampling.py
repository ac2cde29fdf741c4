import numpy as np
import pytest
from catalogue.hard import HARD
from helpers import U, standard
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, special, stats

import relframe as rf
from relframe.sampling.lines import Crossings

SHAPES = {
    "straight": lambda d: d,
    "steep": lambda d: np.expm1(3 * d),
    "flag": np.sign,
    "jump": lambda d: np.where(d > 0, 1 + 0.1 * d, -1e6),
    "invalid beyond": lambda d: np.where(d > 0, 1 + d, -np.inf),
}


@pytest.mark.parametrize("shape", SHAPES)
@given(st.floats(-2, 5), st.sampled_from([np.nan, 0.1, 1, 5]))
def test_a_crossing_is_found_to_its_tolerance(shape, root, slope):
    ends = np.array([-6.0]), np.array([7.0])
    search = Crossings(lambda _, t: SHAPES[shape](root - t), *ends, tolerance=0.02)
    (found,), _ = search.find(np.array([3.0]), np.array([slope]))
    assert special.ndtr(-found) == approx(special.ndtr(-root), rel=0.03)


def test_no_slope_is_learnt_from_a_jump():
    search = Crossings(lambda _, t: SHAPES["jump"](2.5 - t), np.zeros(1), np.full(1, 7.0), 0.02)
    assert np.isnan(search.find(np.array([3.0]), np.ones(1))[1]).all()


def test_a_plane_is_exact_in_a_few_runs_for_each_line():
    problem = rf.Problem({"x": [U] * 30}, lambda x: 4 - x.sum(axis=0) / 30**0.5, vectorized=True)
    result = rf.analyze(problem, "line_sampling", seed=0)
    assert result.beta == approx(4, abs=1e-3) and result.n_evals < 1000


@pytest.mark.parametrize("name", ["jump", "island", "six sides", "parallel system", "skewed"])
def test_awkward_regions(name):
    result = rf.analyze(HARD[name].problem, "line_sampling", seed=0)
    assert result.converged and result.pf == approx(HARD[name].pf, rel=0.15)


def test_a_jump_at_failure_where_no_design_point_can_be_found():
    problem = standard(lambda a, b: np.where(a + b < 4, 5 - a - b, -50), vectorized=True)
    result = rf.analyze(problem, "line_sampling", seed=0)
    assert result.pf == approx(special.ndtr(-4 / 2**0.5), rel=0.1) and result.n_evals < 4000


def test_a_system_whose_first_response_is_the_same_on_every_line():
    problem = standard(lambda a, b: {"first": 2 - a, "second": 1 - a - b}, system="parallel")
    both = integrate.quad(lambda a: stats.norm.pdf(a) * special.ndtr(a - 1), 2, 9)[0]
    assert rf.analyze(problem, "line_sampling", seed=0).pf == approx(both, rel=0.1)


def test_it_warns_when_there_are_more_regions_than_it_follows():
    with pytest.warns(rf.ReliabilityWarning, match="more than the 3 failure regions"):
        rf.analyze(
            HARD["six sides"].problem, "line_sampling", samples=50, max_design_points=3, seed=0
        )


def test_a_sweep_through_both_sides():
    found = rf.sweep(standard(lambda a, b: a + b), [-4, 0, 3], method="line_sampling", seed=0)
    assert found.beta == approx(np.array([4, 0, -3]) / 2**0.5, abs=5e-3)
