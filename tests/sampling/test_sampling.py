import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from catalogue.hard import HARD
from catalogue.kriging_papers import KRIGING_IS_EXAMPLES, TWO_STAGE_EXAMPLES
from catalogue.modelling import CASES as MODELLING
from helpers import U, r_minus_s, standard, unwarned
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats

import relframe as rf
from relframe.evaluation import budget
from relframe.sampling.counting import Quantile
from relframe.sampling.streams import LONG_RUN, Streams

CASES = TWO_STAGE_EXAMPLES | KRIGING_IS_EXAMPLES | HARD
FOR_RARE_EVENTS = ["importance", "subset", "line_sampling"]
METHODS = ["mcs", *FOR_RARE_EVENTS]


@pytest.mark.parametrize(
    ("method", "options", "names"),
    [
        ("mcs", {"target_cov": 0.1}, ["quadratic of four", "I-beam", "saddle"]),
        ("mcs", {"target_cov": 0.1, "sampling": "lhs"}, ["quadratic of four", "I-beam"]),
        ("mcs", {"target_cov": 0.1, "sampling": "sobol"}, ["quadratic of four", "I-beam"]),
        ("importance", {"target_cov": 0.1}, ["I-beam", "three regions", "rare, 1e-8"]),
        ("line_sampling", {"target_cov": 0.1}, ["I-beam", "saddle", "rare, 1e-8"]),
        ("subset", {"samples": 1000}, ["three regions", "parallel system", "product of 20"]),
    ],
)
def test_intervals_cover_the_right_value(method, options, names):
    with unwarned():
        found = [
            (rf.analyze(CASES[n].problem, method, seed=s, **options), CASES[n].pf)
            for n in names
            for s in range(5)
        ]
    assert np.mean([result.interval[0] <= pf <= result.interval[1] for result, pf in found]) >= 0.8
    assert np.mean([result.pf / pf for result, pf in found]) == approx(1, abs=0.12)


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


@pytest.mark.parametrize("method", FOR_RARE_EVENTS)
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
        result = rf.analyze(r_minus_s(), method, target_cov=1e-4, max_evals=3000, seed=0)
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


@pytest.mark.parametrize("method", ["form", *FOR_RARE_EVENTS])
def test_no_safe_region(method):
    variables = {"a": rf.Uniform(lower=2, upper=3), "b": rf.Uniform(lower=0, upper=1)}
    with pytest.warns(rf.ReliabilityWarning, match="No safe region found"):
        result = rf.analyze(rf.Problem(variables, lambda a, b: b - a), method, seed=0)
    assert not result.converged and not result.pf < 1  # it is 1, or not given
    assert result.interval is None or result.interval[1] == 1


@pytest.mark.parametrize("method", FOR_RARE_EVENTS)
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

    assert peak(1_500_000) < 1.3 * peak(400_000)


@given(st.floats(0.001, 0.999), st.integers(0, 99))
def test_streamed_quantile_equals_the_sorted_one(p, seed):
    values, quantile = np.random.default_rng(seed).normal(size=20_000), Quantile(p)
    for part in np.split(values, 20):
        quantile.add(part)
    assert quantile.estimate()[0] == np.quantile(values, p, method="inverted_cdf")


@pytest.mark.parametrize("method", METHODS)
def test_a_fixed_sample_says_when_it_misses_a_given_target(method):
    problem = standard(lambda a, b: 2 - a + 0.2 * b**2, vectorized=True)
    with pytest.warns(rf.ReliabilityWarning, match="missed target_cov=0.001"):
        assert not rf.analyze(problem, method, samples=2000, target_cov=0.001, seed=0).converged
    assert rf.analyze(problem, method, samples=2000, target_cov=0.5, seed=0).converged
    assert rf.analyze(problem, method, samples=2000, seed=0).converged


def test_subset_names_the_sample_that_would_do():
    with pytest.raises(rf.InputError, match="samples must be at least 20, not 10"):
        rf.analyze(r_minus_s(), "subset", samples=10)
    with unwarned():
        assert rf.analyze(r_minus_s(), "subset", samples=20, seed=0).n_evals >= 20


@pytest.mark.parametrize("method", FOR_RARE_EVENTS)
@pytest.mark.parametrize("name", ["loads, far tail", "bolted joint", "three of five"])
def test_dependence_discrete_variables_and_cut_sets(name, method):
    case = MODELLING[name]
    result = rf.analyze(case.problem, method, target_cov=0.15, seed=0)
    assert result.converged and abs(np.log(result.pf / case.pf)) < 3 * result.cov + 0.01


@pytest.mark.parametrize("method", ["importance", "line_sampling"])
def test_search_options_have_no_effect_with_a_discrete_variable(method):
    with pytest.warns(rf.ReliabilityWarning, match="optimizer has no effect"):
        rf.analyze(MODELLING["bolted joint"].problem, method, samples=200, optimizer="sqp", seed=0)


@pytest.mark.parametrize("method", METHODS)
def test_shares_and_sensitivities_do_not_depend_on_units(method):
    problem = standard(
        lambda a, b: {"first": 1e-6 * (1.5 - a), "second": 1e6 * (2 - b)},
        system="series",
        vectorized=True,
    )
    result = rf.analyze(problem, method, target_cov=0.02, seed=0)
    first, second = special.ndtr([-1.5, -2])
    pf = first + second - first * second
    assert result.shares["first"] == approx(first * (1 - second / 2) / pf, abs=0.04)
    rate = stats.norm.pdf(1.5) * (1 - second) / stats.norm.pdf(special.ndtri(pf))
    assert result.dbeta_dmean["a"] == approx(-rate, rel=0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("level", [-1e-7, 0])
@pytest.mark.parametrize(("system", "pf"), [("series", 0.75), ("parallel", 0.25)])
def test_level_at_the_value_of_the_median(system, pf, level, method):
    problem = standard(lambda a, b: {"one": -a, "two": -b}, system=system, vectorized=True)
    result = rf.analyze(problem, method, level, seed=0)
    assert result.pf == approx(pf, abs=0.04) and sum(result.shares.values()) == approx(1)


@pytest.mark.parametrize("method", ["importance", "subset"])
def test_a_rare_failure_that_includes_the_median_point(method):
    problem = rf.Problem({"x": [U] * 12}, lambda x: x - 0.01, system="parallel", vectorized=True)
    result = rf.analyze(problem, method, target_cov=0.1, seed=0)
    assert result.pf == approx(special.ndtr(0.01) ** 12, rel=0.3)


@pytest.mark.parametrize("method", METHODS)
def test_running_out_of_time_keeps_the_estimate(method, monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def model(a, b):
        clock.now += 1
        return 1.5 - a + 0.1 * b**2

    with pytest.warns(rf.ReliabilityWarning, match="Raise max_time"):
        result = rf.analyze(standard(model), method, target_cov=1e-4, max_time=2500, seed=0)
    assert result.n_evals <= 2501 and result.pf == approx(0.0569, rel=0.3)


def test_a_long_run_draws_standard_normals_and_repeats():
    def drawn():
        streams = Streams("random", 2, np.random.default_rng(0))
        batches = [streams.draw(streams.largest).copy() for _ in range(14)]
        streams.close()
        return np.vstack(batches)[LONG_RUN:]

    u = drawn()
    assert np.array_equal(u, drawn()) and len(np.unique(u)) == u.size
    assert stats.kstest(u.sum(axis=1) / 2**0.5, "norm").pvalue > 0.01
    assert stats.kstest(np.sum(u**2, axis=1), "chi2", (2,)).pvalue > 0.01
