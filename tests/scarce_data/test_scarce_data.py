import numpy as np
import pytest
from catalogue.scarce_data import CLUTCH, I_BEAM, POLE, PRODUCT, QUARTIC, SINE_COSINE
from helpers import slow, standard, unwarned
from pytest import approx
from scipy import special, stats

import relframe as rf
from relframe.results.posterior import Moments
from relframe.scarce_data.pearson import Pearson


def figures(result):
    return [result.posterior.mean, result.posterior.std, *result.posterior.quantile([0.05, 0.95])]


@pytest.mark.parametrize("inner", ["kriging", "kdrm"])
@pytest.mark.parametrize("case", [slow(PRODUCT[20]), slow(PRODUCT[8]), PRODUCT[3], QUARTIC])
def test_the_papers_tables(case, inner):
    result = rf.analyze(case.problem, "bayesian", inner=inner, seed=0)
    assert figures(result)[:2] == approx(case.right[:2], abs=0.01)
    assert figures(result)[2:] == approx(case.right[2:], abs=0.02)
    assert result.reliability == approx(1 - case.right[3], abs=0.02)
    assert result.n_evals <= (25 if inner == "kdrm" else 60)


@pytest.mark.parametrize(
    ("case", "inner", "within"),
    [
        (POLE, "mcs", 0.003),
        slow(I_BEAM, "kriging", 0.01),
        (I_BEAM, "kdrm", 0.01),
        slow(CLUTCH, "kriging", 0.002),
        (CLUTCH, "mcs", 0.002),
    ],
)
def test_harder_examples(case, inner, within):
    result = rf.analyze(case.problem, "bayesian", inner=inner, seed=0)
    assert figures(result)[:2] == approx(case.right[:2], abs=within)
    assert inner == "mcs" or result.n_evals <= 100


@pytest.mark.slow
def test_the_interval_and_the_bound_include_the_surrogates_error():
    """The measurements alone leave this pf between 0.2224 and 0.2257, at 95 %."""
    for seed in (0, 2, 7102):
        result = rf.analyze(SINE_COSINE.problem, "bayesian", seed=seed)
        low, high = result.interval
        assert 0.17 < low < 0.2224 and 0.2257 < high < 0.29
        assert result.reliability < 1 - 0.2243


def test_a_surrogate_that_was_cut_short_gives_no_interval():
    with pytest.warns(rf.ReliabilityWarning, match="no interval or bound"):
        result = rf.analyze(SINE_COSINE.problem, "bayesian", max_evals=16, seed=7102)
    assert result.interval is None and result.posterior is None and not result.converged


def test_the_interval_includes_the_error_of_a_small_sample():
    problem = rf.Problem({"x": rf.UncertainNormal(0, 1, 10**6)}, lambda x: 1 - x, vectorized=True)
    low, high = rf.analyze(problem, "bayesian", inner="mcs", samples=1024, seed=0).interval
    assert high - low == approx(2 * 1.96 * stats.binom(1024, special.ndtr(-1)).std() / 1024, 0.1)


def test_options_of_another_inner_method_are_not_ignored():
    with pytest.warns(rf.ReliabilityWarning, match="batch has no effect"):
        rf.analyze(QUARTIC.problem, "bayesian", inner="kdrm", batch=4, seed=0)
    with pytest.raises(rf.InputError, match="runs applies only"):
        rf.analyze(
            QUARTIC.problem, "bayesian", inner="mcs", runs={"x1": [2], "x2": [2], "g": [-63]}
        )


@pytest.mark.parametrize("seed", [0, slow(1)])
def test_a_pole_gives_the_right_posterior(seed):
    result = rf.analyze(POLE.problem, "bayesian", batch=32, seed=seed)
    assert figures(result) == approx(POLE.right, abs=0.04)


@pytest.mark.parametrize("case", [SINE_COSINE, POLE])
def test_dimension_reduction_is_flagged_where_g_is_not_additive(case):
    with pytest.warns(rf.ReliabilityWarning, match="not additive"):
        assert not rf.analyze(case.problem, "bayesian", inner="kdrm", seed=0).converged


def test_beta_fit_matches_the_papers():
    posterior = rf.analyze(PRODUCT[20].problem, "bayesian", inner="mcs", seed=0).posterior
    assert posterior.beta_fit == approx((31.279, 6.386), rel=0.04)
    assert posterior.mode == approx(0.849, abs=0.003)


@pytest.mark.parametrize(
    ("n", "pf"), [(3, 1e-1), slow(5, 1e-2), slow(10, 1e-3), (30, 1e-4), (4, 1e-4)]
)
def test_one_variable_against_student_t(n, pf):
    k = stats.t.isf(pf, n - 1) * np.sqrt(1 + 1 / n)
    problem = rf.Problem({"x": rf.UncertainNormal(10, 2, n)}, lambda x: x - (10 - 2 * k))
    result = rf.analyze(problem, "bayesian", confidence=0.9, seed=0)
    assert result.posterior.mean == approx(pf, rel=0.02)
    if n * pf > 0.002:  # the bound is the classical tolerance limit, from the noncentral t
        index = special.ndtri(result.reliability)
        assert stats.nct.cdf(k * n**0.5, n - 1, index * n**0.5) == approx(0.9, abs=0.01)
    with pytest.warns(rf.ReliabilityWarning, match="scarcity of data on x"):
        assert rf.analyze(problem).pf == approx(pf, rel=1e-4)


@pytest.mark.slow
def test_several_uncertain_variables_against_direct_integration():
    rng, summaries = np.random.default_rng(0), [(10, 1, 8), (4, 0.8, 12), (2, 0.5, 6)]
    sigma = np.array([s * np.sqrt((n - 1) / rng.chisquare(n - 1, 10**6)) for _, s, n in summaries])
    mu = np.array(
        [rng.normal(m, sd / n**0.5) for (m, _, n), sd in zip(summaries, sigma, strict=True)]
    )
    pf = special.ndtr((mu[1] + mu[2] - mu[0]) / np.linalg.norm(sigma, axis=0))
    variables = {
        name: rf.UncertainNormal(*summary) for name, summary in zip("rst", summaries, strict=True)
    }
    result = rf.analyze(rf.Problem(variables, lambda r, s, t: r - s - t), "bayesian", seed=0)
    assert figures(result) == approx(
        [pf.mean(), pf.std(), *np.quantile(pf, [0.05, 0.95])], rel=0.06, abs=2e-5
    )


def test_raw_data_equal_their_summary():
    assert repr(rf.UncertainNormal(data=[1, 2, 6])) == repr(rf.UncertainNormal(3, 7**0.5, 3))


@pytest.mark.parametrize("probability", ["direct", "pearson"])
def test_kdrm_on_a_sum_of_gammas(probability):
    problem = rf.Problem(
        {"a": rf.Gamma(4, 2), "b": rf.Exponential(1), "c": rf.Gamma(9, 3)},
        lambda a, b, c: 27 - a - b - c,
    )
    result = rf.analyze(problem, "kdrm", probability=probability, seed=0)
    assert list(vars(result.moments).values()) == approx(
        [13, 14**0.5, -2 / 14**0.5, 3 + 6 / 14], rel=2e-3
    )
    assert result.pf == approx(stats.gamma.sf(27, 14), rel=0.02)


def test_kdrm_does_not_bridge_an_invalid_run_into_safety():
    with pytest.warns(rf.ReliabilityWarning):
        result = rf.analyze(standard(lambda a, b: np.nan if b > 2 else 3 - a), "kdrm", seed=0)
    assert not result.converged and "would take as safe" in result.message


def test_kdrm_with_correlation():
    problem = standard(lambda a, b: 8 - a**2 - b**2, correlation={("a", "b"): 0.6})
    moments = rf.analyze(problem, "kdrm", seed=0).moments
    assert (moments.mean, moments.std) == approx((6, (4 + 4 * 0.36) ** 0.5), rel=0.01)


def test_kdrm_lengthens_its_cuts_to_reach_a_rare_level():
    result = rf.analyze(
        standard(lambda a, b: np.exp(2.75) - np.exp(0.5 * a) + 0.01 * b), "kdrm", seed=0
    )
    assert result.beta == approx(5.5, abs=0.02)


@pytest.mark.parametrize(
    ("member", "kind"),
    [
        (stats.norm(2, 3), 0),
        (stats.beta(2, 5), 1),
        (stats.beta(0.7, 0.4), 1),
        (stats.uniform(), 2),
        (stats.gamma(3), 3),
        (stats.invgamma(9), 5),
        (stats.betaprime(3, 9), 6),
        (stats.f(7, 30), 6),
        (stats.t(7), 7),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_pearson_system_recovers_scipys_families(member, kind, sign):
    mean, variance, skewness, excess = map(float, member.stats("mvsk"))
    pearson = Pearson(
        Moments(mean=sign * mean, std=variance**0.5, skewness=sign * skewness, kurtosis=excess + 3)
    )
    assert pearson.type == kind
    for p in (1e-4, 0.3, 0.99):
        x = member.ppf(p) if sign > 0 else -member.isf(p)
        assert pearson.ppf(p) == approx(x, abs=1e-6) and pearson.cdf(x) == approx(p, rel=1e-3)


@pytest.mark.parametrize(("skewness", "kurtosis"), [(0.5, 4.0), (-1.0, 6.0), (0.01, 3.01)])
def test_pearson_type_four_has_its_moments(skewness, kurtosis):
    pearson = Pearson(Moments(mean=0, std=1, skewness=skewness, kurtosis=kurtosis))
    x = np.sinh(np.linspace(-5, 5, 1201))
    mass, middle = np.diff([pearson.cdf(value) for value in x]), (x[1:] + x[:-1]) / 2
    assert pearson.type == 4 and pearson.cdf(pearson.ppf(0.01)) == approx(0.01)
    assert [mass @ middle**k for k in (1, 2, 3, 4)] == approx([0, 1, skewness, kurtosis], abs=0.01)


def test_aic_reads_pf_from_the_best_fit():
    problem = rf.Problem({"x": rf.Gumbel(loc=0, scale=1)}, lambda x: x + 1.3)
    result = rf.analyze(problem, "aic", samples=3000, seed=0)
    right = np.exp(-np.exp(1.3))
    assert result.pf == approx(right, rel=0.15) and result.interval[0] < right < result.interval[1]
    assert "gumbel" in result.message or "gev" in result.message


def test_aic_owns_up_to_extrapolation_and_to_a_bad_fit():
    with pytest.warns(rf.ReliabilityWarning, match="fitted tail alone"):
        rf.analyze(standard(lambda a: 4 - a), "aic", families=["normal"], seed=0)
    with unwarned():
        result = rf.analyze(
            standard(lambda a: a / 9 + (9 if a > -1 else -0.1)),
            "aic",
            level=7,
            samples=400,
            families=["normal"],
            seed=0,
        )
    assert not result.converged and "No family fits" in result.message
    assert result.interval[0] < stats.norm.cdf(-1) < result.interval[1]


def test_aic_on_a_system_is_free_of_its_responses_units():
    def pf(unit):
        problem = standard(lambda a, b: {"x": 1.5 - a, "y": unit * (1.5 - b)}, system="series")
        return rf.analyze(problem, "aic", samples=1000, families=["normal"], seed=0).pf

    assert pf(1e-9) == approx(pf(1))
    assert pf(1) == approx(1 - special.ndtr(1.5) ** 2, rel=0.2)


def test_kdrm_on_a_field():
    field = rf.Field(rf.Normal(2.5, 1), np.linspace(0, 1, 12), length=1, kernel="gaussian")
    problem = rf.Problem({"e": field, "s": rf.Normal(0, 1)}, lambda e, s: e[3] - s)
    assert rf.analyze(problem, "kdrm", seed=0).beta == approx(2.5 / 2**0.5, abs=0.01)
