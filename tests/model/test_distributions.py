import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats

import relframe as rf
from relframe.model.distributions.from_scipy import ScipyDistribution

FAMILIES = [rf.Normal, rf.Lognormal, rf.Gumbel, rf.Weibull, rf.Gamma, rf.Rayleigh, rf.Uniform]
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(100)


@pytest.mark.parametrize("family", FAMILIES)
@given(mean=st.floats(1e-6, 1e9), cov=st.floats(1e-4, 1))
def test_arguments_are_the_moments_of_the_variable(family, mean, cov):
    x = family(mean=mean, cov=cov).from_normal(NODES)
    found = np.average(x, weights=WEIGHTS)
    assert found == approx(mean, rel=1e-7)
    assert np.average((x - found) ** 2, weights=WEIGHTS) ** 0.5 == approx(mean * cov, rel=1e-5)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (rf.Lognormal(log_mean=1, log_std=0.5), stats.lognorm(0.5, scale=np.e)),
        (rf.Gumbel(loc=2, scale=3), stats.gumbel_r(2, 3)),
        (rf.Weibull(shape=1.5, scale=4), stats.weibull_min(1.5, scale=4)),
        (rf.Gamma(6, 3), stats.gamma(4, scale=1.5)),
        (rf.Exponential(2), stats.expon(scale=2)),
        (ScipyDistribution(stats.fisk(4)), stats.fisk(4)),
        (rf.UncertainNormal(0, 1, 8), stats.t(7, scale=(9 / 8) ** 0.5)),
    ],
)
@pytest.mark.parametrize("z", [0.5, 5.0, 9.0, 20.0])
def test_both_tails_keep_their_probability(ours, theirs, z):
    low, high = ours.from_normal(np.array([-z, z]))
    assert theirs.cdf(low) == approx(special.ndtr(-z), rel=1e-7)
    if z < 6 or theirs.dist.name != "fisk":  # whose own survival function is the weak link
        assert theirs.sf(high) == approx(special.ndtr(-z), rel=1e-7)
        assert ours.to_normal(np.array([low, high])) == approx([-z, z])


def test_truncated_scipy_distribution():
    frozen = stats.truncnorm(-1, 2, loc=10, scale=2)
    assert rf.analyze(rf.Problem({"x": frozen}, lambda x: 13.9 - x)).pf == approx(
        frozen.sf(13.9), rel=1e-4
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_no_spread_makes_a_constant(family):
    problem = rf.Problem({"c": family(mean=3, std=0), "u": rf.Normal(0, 1)}, lambda c, u: c - u)
    assert problem.random == ("u",)
    assert rf.analyze(problem).beta == approx(3)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: rf.Normal(1, -2), "standard deviation.*negative"),
        (lambda: rf.Normal(1), "either std or cov"),
        (lambda: rf.Normal(1, 1, cov=0.1), "either std or cov"),
        (lambda: rf.Normal(0, cov=0.1), "mean of 0"),
        (lambda: rf.Normal(np.nan, 1), "finite number"),
        (lambda: rf.Normal("1", 1), "finite number"),
        (lambda: rf.Lognormal(-1, 1), "must be positive"),
        (lambda: rf.Lognormal(log_mean=2e5, log_std=1), r"ln\(x\)"),
        (lambda: rf.Gumbel(1, 1, loc=0, scale=1), "either a mean"),
        (lambda: rf.Weibull(shape=2), "both shape and scale"),
        (lambda: rf.Uniform(0, 1), "ambiguous"),
        (lambda: rf.Uniform(lower=2, upper=1), "lower <= upper"),
        (lambda: rf.UncertainNormal(data=[1.0]), "Too few samples"),
        (lambda: rf.UncertainNormal(data=[2, 2, 2]), "identical"),
        (lambda: rf.UncertainNormal(1, 1, 1), "at least 2"),
        (lambda: rf.UncertainNormal(1, 1), "either mean, std and n"),
    ],
)
def test_bad_parameters(make, complaint):
    with pytest.raises(rf.InputError, match=complaint):
        make()
