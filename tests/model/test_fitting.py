import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import relframe as rf

SOURCES = {
    "normal": (stats.norm(3, 2), {}),
    "lognormal": (stats.lognorm(0.7, scale=5), {"floc": 0}),
    "gamma": (stats.gamma(3, scale=2), {"floc": 0}),
    "weibull": (stats.weibull_min(7, scale=300), {"floc": 0}),
    "gumbel": (stats.gumbel_r(0, 4), {}),
    "exponential": (stats.expon(scale=2), {"floc": 0}),
    "rayleigh": (stats.rayleigh(-5, 2), {}),
    "logistic": (stats.logistic(1, 2), {}),
    "gev": (stats.genextreme(-0.25, 0, 1), {}),
}


@pytest.mark.parametrize("family", SOURCES)
def test_each_fit_is_scipys_maximum_likelihood(family):
    source, fixed = SOURCES[family]
    data = source.rvs(60, random_state=0)
    best = rf.fit(data, [family]).ranking[0]
    theirs = source.dist.logpdf(data, *source.dist.fit(data, **fixed)).sum()
    assert best.log_likelihood == approx(theirs, abs=1e-4)
    k = {"exponential": 1, "gev": 3}.get(family, 2)
    assert best.aic == approx(2 * k - 2 * theirs + 2 * k * (k + 1) / (60 - k - 1), abs=1e-3)


@pytest.mark.parametrize("family", SOURCES)
def test_a_large_sample_points_to_its_own_family(family):
    found = rf.fit(SOURCES[family][0].rvs(4000, random_state=1))
    own = next(candidate for candidate in found.ranking if candidate.family == family)
    assert own.aic - found.ranking[0].aic < 4  # a family that contains it may win by chance
    assert found.ppf(0.9) == approx(SOURCES[family][0].ppf(0.9), rel=0.1)


@given(st.integers(-9, 11), st.integers(0, 100))
def test_ranking_does_not_depend_on_units(power, seed):
    data = np.random.default_rng(seed).gamma(9, size=15)
    plain, scaled = (
        {c.family: c.aic for c in rf.fit(d).ranking} for d in (data, data * 10.0**power)
    )
    assert {name: aic - 30 * power * np.log(10) for name, aic in scaled.items()} == approx(
        plain, abs=1e-3
    )


def test_families_that_cannot_hold_the_data_say_why():
    found = rf.fit([-1.0, 0.2, 0.5, 1.1, 2.0, 0.7])
    skipped = {c.family: c.reason for c in found.ranking if c.reason}
    assert set(skipped) == {"lognormal", "gamma", "weibull", "exponential"}
    assert "positive values, and one is -1" in skipped["gamma"] and "skipped" in str(found)


def test_a_fit_is_a_variable():
    data = np.array([9.0, 10, 10.5, 11, 12, 9.5])
    result = rf.analyze(rf.Problem({"x": rf.fit(data, "normal")}, lambda x: x - 7))
    assert result.beta == approx((data.mean() - 7) / data.std())


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (([1, 2, 3],), "Too few samples"),
        (([4] * 9,), "identical"),
        (([],), "not empty"),
        (([1, 2, np.nan, 4, 5],), "entry 3 is nan"),
        ((range(9), ["wiebull"]), "Did you mean 'weibull'"),
        ((range(-3, 9), ["gamma"]), "No family can hold"),
    ],
)
def test_bad_data(arguments, complaint):
    with pytest.raises(rf.InputError, match=complaint):
        rf.fit(*arguments)
