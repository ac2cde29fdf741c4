import tracemalloc

import numpy as np
import pytest
from catalogue.hard import HARD
from catalogue.kriging_papers import KRIGING_IS_EXAMPLES, TWO_STAGE_EXAMPLES
from helpers import r_minus_s, standard, unwarned
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import special

import relframe as rf
from relframe.reliability.sampling.running_statistics import Quantile

CASES = TWO_STAGE_EXAMPLES | KRIGING_IS_EXAMPLES | HARD


@pytest.mark.parametrize(
    ("method", "options", "names"),
    [
        *(
            (
                "mcs",
                {"sampling": s, "target_cov": 0.1},
                ["cubic", "quadratic of four", "I-beam", "saddle"],
            )
            for s in ("random", "lhs", "sobol")
        ),
        (
            "importance",
            {},
            ["power of two", "I-beam", "three regions", "six sides", "jump", "rare, 1e-8"],
        ),
        (
            "subset",
            {"samples": 1000},
            [
                "exponential ridge",
                "I-beam",
                "three regions",
                "bounded",
                "parallel system",
                "product of 20",
            ],
        ),
    ],
)
def test_intervals_cover_the_right_value(method, options, names):
    with unwarned():
        found = [
            (rf.analyze(CASES[n].problem, method, seed=s, **options), CASES[n].pf)
            for n in names
            for s in range(16)
        ]
    assert np.mean([result.interval[0] <= pf <= result.interval[1] for result, pf in found]) >= 0.88
    assert np.mean([result.pf / pf for result, pf in found]) == approx(1, abs=0.08)


@pytest.mark.parametrize("name", [name for name in HARD if "100" not in name])
def test_importance_sampling_on_hard_problems(name):
    with unwarned():
        result = rf.analyze(HARD[name].problem, "importance", seed=0)
    assert result.converged and result.cov <= 0.05
    assert result.pf == approx(HARD[name].pf, rel=0.2)


@pytest.mark.parametrize("name", ["sum of 100", "series, mixed units", "jump", "rare, two regions"])
def test_subset_on_hard_problems(name):
    result = rf.analyze(HARD[name].problem, "subset", target_cov=0.1, seed=0)
    assert result.pf == approx(HARD[name].pf, rel=0.35) and result.cov <= 0.1


@pytest.mark.parametrize("method", ["importance", "subset"])
def test_output_in_coarse_steps(method):
    result = rf.analyze(standard(lambda a, b: np.ceil(3 - a), vectorized=True), method, seed=0)
    assert result.pf == approx(special.ndtr(-3), rel=0.2)


def test_monte_carlo_stops_soon_after_its_target():
    result = rf.analyze(r_minus_s(vectorized=True), "mcs", target_cov=0.02, seed=0)
    assert result.cov <= 0.02
    assert result.n_evals == approx((1 - result.pf) / result.pf / 0.02**2, rel=0.03)


def test_stratified_designs_need_fewer_samples():
    problem = standard(lambda a, b: 1 - a - 0.2 * b, vectorized=True)
    cost = {
        s: rf.analyze(problem, "mcs", sampling=s, target_cov=0.005, seed=0).n_evals
        for s in ("random", "lhs", "sobol")
    }
    assert cost["sobol"] < cost["lhs"] < cost["random"] / 2


@pytest.mark.parametrize("method", ["mcs", "importance", "subset"])
def test_a_spent_budget_keeps_the_estimate(method):
    with pytest.warns(rf.ReliabilityWarning, match="budget ran out"):
        result = rf.analyze(r_minus_s(), method, target_cov=0.001, max_evals=3000, seed=0)
    assert not result.converged and result.n_evals <= 3000
    assert result.interval[0] < result.pf < result.interval[1]
    assert abs(special.ndtr(-(5**0.5)) - result.pf) < np.ptp(result.interval) < 0.015


@pytest.mark.parametrize(
    ("method", "options"), [("mcs", {}), ("importance", {}), ("bayesian", {"inner": "mcs"})]
)
def test_a_fixed_sample_that_the_budget_cuts_short_is_not_converged(method, options):
    problem = rf.Problem({"x": rf.UncertainNormal(0, 1, 30)}, lambda x: 0.3 - x, vectorized=True)
    with unwarned():
        result = rf.analyze(problem, method, samples=50_000, max_evals=20_000, seed=0, **options)
    assert not result.converged and "of the 50,000 samples asked for" in result.message
    assert result.pf == approx(special.stdtr(29, -0.3 / np.sqrt(31 / 30)), rel=0.05)


def test_importance_sampling_refuses_a_sample_too_small_for_a_variance():
    with pytest.raises(rf.InputError, match="samples must be at least 20"):
        rf.analyze(r_minus_s(), "importance", samples=1)


@pytest.mark.parametrize("method", ["form", "importance", "subset", "active_kriging", "kdrm"])
def test_no_safe_region(method):
    variables = {"a": rf.Uniform(lower=2, upper=3), "b": rf.Uniform(lower=0, upper=1)}
    with pytest.warns(rf.ReliabilityWarning, match="No safe region found"):
        result = rf.analyze(rf.Problem(variables, lambda a, b: b - a), method, seed=0)
    assert not result.converged


@pytest.mark.parametrize("method", ["importance", "subset"])
def test_no_failure_region(method):
    variables = {"a": rf.Uniform(lower=2, upper=3), "b": rf.Uniform(lower=0, upper=1)}
    with pytest.warns(rf.ReliabilityWarning, match="No failure region found"):
        result = rf.analyze(rf.Problem(variables, lambda a, b: a - b), method, seed=0)
    assert not np.isfinite(result.beta) and result.n_evals < 20_000


@pytest.mark.parametrize("asked", [{"level": 0}, {"beta": 0.5}])
def test_memory_does_not_grow_with_the_sample(asked):
    def peak(samples):
        tracemalloc.start()
        rf.analyze(r_minus_s(vectorized=True), "mcs", samples=samples, seed=0, **asked)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(3_000_000) < 1.3 * peak(300_000)


@given(st.floats(0.001, 0.999), st.integers(0, 99))
def test_streamed_quantile_equals_the_sorted_one(p, seed):
    values, quantile = np.random.default_rng(seed).normal(size=20_000), Quantile(p)
    for part in np.split(values, 20):
        quantile.add(part)
    assert quantile.estimate()[0] == np.quantile(values, p, method="inverted_cdf")
