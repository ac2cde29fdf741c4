"""The adaptive methods on values, sizes and sweeps at the ends of their range."""

import tracemalloc

import numpy as np
import pytest
from helpers import standard, unwarned
from pytest import approx
from scipy import special

import relframe as rf

R_AND_S = {"R": rf.Normal(200, 20), "S": rf.Normal(120, 15)}
PF = special.ndtr(-3.2)


@pytest.mark.parametrize("method", ["auto", "active_kriging", "importance"])
@pytest.mark.parametrize(
    "model",
    [
        lambda R, S: R - S if R > S else -1.79e308,
        lambda R, S: R - S if R - S < 100 else 1.79e308,
        lambda R, S: (R - S) * 1e-170,
        lambda R, S: (R - S) * 1e170,
    ],
    ids=["huge failure", "huge margin", "tiny units", "huge units"],
)
def test_the_size_of_a_value_does_not_matter(method, model):
    with unwarned():
        result = rf.analyze(rf.Problem(R_AND_S, model), method, seed=1, max_evals=3000)
    assert result.converged and result.pf == approx(PF, rel=0.15)


@pytest.mark.parametrize("mark", [-999, 1e30])
def test_marks_of_failed_runs_in_a_table_cost_few_runs(mark):
    R, S = np.random.default_rng(0).normal([200, 120], [40, 30], (40, 2)).T
    table = {"R": R, "S": S, "g": np.where(np.arange(40) % 14 == 5, mark, R - S)}
    with unwarned():
        result = rf.analyze(rf.Problem(R_AND_S, lambda R, S: R - S), "auto", runs=table, seed=1)
    assert result.converged and result.pf == approx(PF, rel=0.1) and result.n_evals < 100


def test_a_sweep_reaches_certain_failure_and_certain_safety():
    variables = {"R": rf.Uniform(lower=1, upper=2), "S": rf.Uniform(lower=0, upper=1), "load": 0}
    problem = rf.Problem(variables, lambda R, S, load: R - S - load)
    with unwarned():
        curve = rf.sweep(problem, over={"load": [-1, 1, 3]}, method="auto", seed=1)
    assert curve.pf == approx([0, 0.5, 1], abs=0.05)
    assert all("probes" in curve.results[k].message for k in (0, 2))


@pytest.mark.slow
def test_thirty_thousand_responses_fit_in_memory():
    angles = np.linspace(0, 0.01, 30_000)
    problem = standard(lambda a, b: 3 - a * np.cos(angles) - b * np.sin(angles), system="series")
    tracemalloc.start()
    try:
        result = rf.analyze(problem, "auto", seed=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.pf == approx(special.ndtr(-3), rel=0.1) and peak < 1e9


def test_the_levels_of_a_sweep_share_their_runs():
    problem = rf.Problem(R_AND_S, lambda R, S: R - S)
    few, many = (rf.sweep(problem, np.linspace(0, 60, n), method="auto", seed=1) for n in (5, 50))
    assert many.pf == approx(special.ndtr((many.levels - 80) / 25), rel=0.1)
    assert many.n_evals < 3 * few.n_evals
