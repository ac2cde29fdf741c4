import numpy as np
import pytest
from helpers import R_AND_S, U
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats

import relframe as rf

MARGINALS = [
    rf.Normal(3, 1),
    rf.Lognormal(2, 1),
    rf.Gumbel(5, 2),
    rf.Weibull(4, 1),
    rf.Uniform(lower=0, upper=1),
    rf.Exponential(1),
    stats.beta(2, 5),
]
NODES, WEIGHTS = np.polynomial.legendre.leggauss(120)


def pair(a, b, rho):
    return rf.Problem({"a": a, "b": b}, lambda a, b: a - b, {("a", "b"): rho})


@given(st.sampled_from(MARGINALS), st.sampled_from(MARGINALS), st.floats(-0.55, 0.8))
def test_the_physical_variables_have_the_correlation_asked_for(a, b, rho):
    u = 8 * np.stack(np.meshgrid(NODES, NODES), axis=-1).reshape(-1, 2)
    weights = np.outer(WEIGHTS, WEIGHTS).ravel() * np.exp(-(u**2).sum(axis=1) / 2)
    transform = pair(a, b, rho).transform
    covariance = np.cov(transform.to_x(u).T, aweights=weights)
    assert covariance[0, 1] / np.sqrt(covariance.diagonal().prod()) == approx(rho, abs=1e-5)
    assert transform.to_u(transform.to_x(np.array([1.5, -2.0]))) == approx([1.5, -2])


def test_uniform_pair_has_the_known_normal_correlation():
    uniform = rf.Uniform(lower=0, upper=1)
    z = special.ndtri(pair(uniform, uniform, 0.6).transform.to_x(np.array([1.0, 0.0])))
    assert z[1] == approx(2 * np.sin(np.pi * 0.6 / 6))


def test_matrix_skips_constants_and_equals_pairs():
    variables = {"R": R_AND_S["R"], "c": 1, "S": R_AND_S["S"]}
    for correlation in ([[1, 0.5], [0.5, 1]], {("S", "R"): 0.5}):
        problem = rf.Problem(variables, lambda R, S: R - S, correlation)
        assert rf.analyze(problem).beta == approx(50 / 300**0.5)


class Frame:
    """As much of a data frame as a correlation matrix needs."""

    def __init__(self, columns, index=range(3)):
        self.columns, self.index = list(columns), list(index)

    def __array__(self, dtype=None, copy=None):
        return np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])


def test_a_labelled_matrix_goes_by_its_labels():
    def pairs(frame):
        return rf.Problem(dict.fromkeys("abc", U), lambda a: a, frame).correlation

    assert pairs(Frame("cba", "cba")) == pairs(Frame("cba")) == {("b", "c"): 0.5}
    assert pairs(Frame(["Load", "Moment", "Yield"])) == {("a", "b"): 0.5}
    with pytest.raises(rf.InputError, match=r"'C'. Did you mean 'c'"):
        pairs(Frame("Cba"))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"correlation": [[1, 0.5], [0.5, 1]]}, r"shape \(2, 2\).*3 random variables"),
        ({"correlation": [[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]]}, "symmetric.*a and b"),
        ({"correlation": 2 * np.eye(3)}, "ones on its diagonal"),
        ({"correlation": 1.6 * np.eye(3) - 0.6}, "not positive definite"),
        ({"correlation": {("a", "b"): 1}}, "perfectly correlated"),
        ({"correlation": {("a", "b"): 1.2}}, "between -1 and 1"),
        ({"correlation": {("a", "B"): 0.2}}, "Did you mean 'b'"),
        ({"correlation": {("a", "b"): 0.2, ("b", "a"): 0.3}}, "given twice"),
        ({"correlation": {("a", "k"): 0.2}}, "k is a constant"),
        ({"limit_state": lambda a, bb: a}, "'bb'.*Did you mean 'b'"),
        ({"limit_state": lambda a, B=1: a - B}, "'B'.*Did you mean 'b'"),
        ({"limit_state": 3}, "must be a function"),
        ({"system": "serial"}, "Did you mean 'series'"),
        ({"step": 0}, "step must be positive"),
        ({"on_error": "ignore"}, "Choose from: raise, invalid"),
        ({"variables": {"a": stats.norm}}, "with its parameters"),
        ({"variables": {"a": stats.norm(0, -1)}}, "'a'.*valid parameters"),
        ({"variables": dict.fromkeys(map(str, range(20_001)), U)}, "past the limit"),
        (
            {"variables": {"a": U, "b": stats.cauchy()}, "correlation": {("a", "b"): 0.1}},
            "no finite variance",
        ),
        (
            {
                "variables": {"a": U, "b": rf.UncertainNormal(0, 1, 9)},
                "correlation": {("a", "b"): 0.1},
            },
            "cannot be correlated",
        ),
    ],
)
def test_bad_problems(changes, complaint):
    good = {"variables": {"a": U, "b": U, "c": U, "k": 1}, "limit_state": lambda a: a}
    with pytest.raises(rf.InputError, match=complaint):
        rf.Problem(**good | changes)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: rf.Normal(mu=1, sigma=2), "Normal argument 'mu'. Choose from: mean, std, cov"),
        (lambda: rf.Lognormal(logmean=1, log_std=2), "Did you mean 'log_mean'"),
        (lambda: rf.Uniform(low=1, upper=2), "Did you mean 'lower'"),
        (lambda: rf.UncertainNormal(mean=1, sd=2, n=5), "Did you mean 'std'"),
        (lambda: rf.Design(1, bound=(0, 2)), "Did you mean 'bounds'"),
        (lambda: rf.ToleranceTable([0, 1], [0.1], sigma=3), "Did you mean 'sigmas'"),
        (lambda: rf.Problem({"x": 1}, abs, vectorised=True), "Did you mean 'vectorized'"),
        (lambda: rf.ExternalModel(["a"], template={}, read=abs), "Did you mean 'templates'"),
    ],
)
def test_a_misspelt_keyword_is_named_with_the_nearest_right_one(make, words):
    with pytest.raises(rf.InputError, match=words) as caught:
        make()
    assert isinstance(caught.value, TypeError)
