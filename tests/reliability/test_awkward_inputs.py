"""Faults that users of other tools have met. Each must come out right with default options."""

import math

import numpy as np
import pytest
from helpers import R_AND_S, ROOT5, U, r_minus_s, slow, standard, unwarned
from pytest import approx
from scipy import special

import relframe as rf

LN11 = rf.Lognormal(1, 1)


def beta_of(variables, limit_state, correlation=None):
    return rf.analyze(rf.Problem(variables, limit_state, correlation)).beta


def test_mean_is_safe_but_median_fails():
    assert beta_of({"x": LN11}, lambda x: x - 0.85) == approx(-0.22107, abs=1e-5)


def test_beta_of_zero_takes_a_few_evaluations():
    result = rf.analyze(rf.Problem(dict.fromkeys("RS", rf.Normal(4, 1)), lambda R, S: R - S))
    assert (result.beta, result.pf) == (0, 0.5)
    assert result.n_evals <= 4
    assert result.importance == approx({"R": 0.5, "S": 0.5})


@pytest.mark.parametrize(
    ("limit_state", "beta"),
    [
        (lambda a, b: 3 - a * b, 6**0.5),
        (lambda a, b: 3 + a * b, 6**0.5),
        (lambda a: 9 - a**2, 3),
        (lambda a, b: 4 + a**2 - b**2, 2),
        (lambda a, b: 3 - a - 0.5 * b**2, ROOT5),  # the search is led to a saddle, at beta = 3
        (lambda a, b: 3 - (a + b) / 2**0.5 - 0.25 * (a - b) ** 2, ROOT5),
        (lambda a, b, c: 3 - a - b * c, ROOT5),
    ],
)
def test_symmetry_hides_neither_the_nearest_point_nor_its_twin(limit_state, beta):
    with pytest.warns(rf.ReliabilityWarning, match="at least 2 design points"):
        result = rf.analyze(standard(limit_state))
    assert result.converged
    assert [point.beta for point in result.design_points] == approx([beta, beta], abs=1e-5)


@pytest.mark.parametrize(
    "problem",
    [
        rf.Problem(
            {"a": rf.Uniform(lower=2, upper=3), "b": rf.Uniform(lower=0, upper=1)},
            lambda a, b: a - b,
        ),
        standard(lambda a, b: 1 + a**2 + b**2),
        standard(lambda a: 1 + math.exp(a)),
        standard(lambda a, b: 1.0),
    ],
)
def test_no_failure_region_is_found_quickly(problem):
    with pytest.warns(rf.ReliabilityWarning, match="No failure region found"):
        result = rf.analyze(problem)
    assert not result.converged
    assert math.isnan(result.beta) and math.isnan(result.pf) and result.mpp is None
    assert result.n_evals < 80


@pytest.mark.parametrize("optimizer", ["quasi_newton", "sqp", "hlrf", "interior_point", "mmfd"])
@pytest.mark.parametrize("scale", [1, 1e9, 1e-9])
def test_units_do_not_matter(scale, optimizer):
    variables = {
        "E": rf.Lognormal(2.1e11, 2.1e10),
        "I": rf.Lognormal(1e-6, 1e-7),
        "F": rf.Lognormal(1000, 200),
    }
    problem = rf.Problem(variables, lambda E, I, F: scale * (0.025 - 8 * F / (3 * E * I)))
    assert rf.analyze(problem, optimizer=optimizer).beta == approx(2.82567, abs=1e-5)


def jitter(R, S):
    return np.random.default_rng(np.frombuffer(np.array([R, S]).tobytes(), "u4")).normal()


@pytest.mark.parametrize(
    ("limit_state", "within"),
    [
        (lambda R, S: round(R, 1) - S, 0.02),
        (lambda R, S: R - round(S), 0.06),
        (lambda R, S: round(R - S, 2), 0.002),
        (lambda R, S: round(R - S), 0.05),
        (lambda R, S: float(f"{R / S:.6e}") - 1, 1e-4),
        (lambda R, S: float(np.float32(R) - np.float32(S)), 1e-4),
        (lambda R, S: R - S + 1e-4 * jitter(R, S), 1e-3),
        (lambda R, S: R - S + 0.1 * jitter(R, S), 0.03),
    ],
)
@pytest.mark.parametrize("method", ["form", "amv+"])
def test_rounded_or_noisy_output(limit_state, within, method):
    with unwarned():
        result = rf.analyze(r_minus_s(limit_state), method)
    assert result.beta == approx(ROOT5, abs=within)


def test_a_pass_or_fail_output_is_not_given_a_beta():
    with pytest.warns(rf.ReliabilityWarning):
        first_order = rf.analyze(problem := r_minus_s(lambda R, S: 1.0 if R > S else -1.0))
    assert math.isnan(first_order.beta) and 'method="mcs"' in first_order.message
    assert rf.analyze(problem, "mcs", seed=0).beta == approx(5**0.5, abs=0.06)


def test_nataf_correction():
    beta = beta_of({"a": LN11, "b": LN11}, lambda a, b: 5 - a / b, {("a", "b"): 0.5})
    assert beta == approx(2.12179, abs=1e-5)


def test_unattainable_correlation_gives_the_limit():
    with pytest.raises(rf.InputError, match=r"between a and b.*-0\.5 to 1"):
        rf.Problem({"a": LN11, "b": LN11}, lambda a, b: a, {("a", "b"): -0.7})


def test_matrix_that_the_nataf_correction_spoils():
    matrix = np.eye(3) * 1.4 - 0.4
    with pytest.raises(rf.InputError, match="valid as given, but not positive definite after"):
        rf.Problem(dict.fromkeys("abc", LN11), lambda a: a, matrix)


def test_nearly_perfect_correlation():
    variables = dict.fromkeys("ab", rf.Lognormal(1, 0.2))
    assert beta_of(variables, lambda a, b: 1.03 - a / b, {("a", "b"): 0.999}) == approx(
        3.37019, abs=1e-5
    )


def test_far_upper_tail():
    result = rf.analyze(rf.Problem({"x": rf.Gumbel(loc=0, scale=1)}, lambda x: 45 - x))
    assert result.beta == approx(9.14940, abs=1e-5)
    assert result.pf == approx(math.exp(-45), rel=1e-4)


def test_cov_of_a_negative_mean():
    assert beta_of({"x": rf.Gumbel(-1, cov=0.1)}, lambda x: -0.5 - x) == approx(3.11470, abs=1e-5)


def test_weibull_by_moments():
    result = rf.analyze(rf.Problem({"x": rf.Weibull(21000, 4200)}, lambda x: x - 8000))
    assert result.pf == approx(2.37635e-3, rel=1e-5)


@pytest.mark.parametrize("optimizer", ["quasi_newton", "sqp", "hlrf", "interior_point", "mmfd"])
@pytest.mark.parametrize("root", [np.sqrt, math.sqrt, lambda x: x**0.5])
def test_search_backs_away_from_an_invalid_region(root, optimizer):
    problem = rf.Problem({"x": rf.Normal(10, 3)}, lambda x: root(x) - 1)
    with np.errstate(invalid="ignore"), unwarned():
        assert rf.analyze(problem, optimizer=optimizer).beta == approx(3, abs=1e-5)


def test_invalid_samples_widen_the_interval():
    problem = rf.Problem({"x": rf.Normal(4, 2)}, lambda x: np.sqrt(x) - 0.5, vectorized=True)
    with (
        np.errstate(invalid="ignore"),
        pytest.warns(rf.ReliabilityWarning, match=r"2\.[23] %\) were invalid"),
    ):
        result = rf.analyze(problem, "mcs", samples=400_000, seed=0)
    assert result.interval[0] <= 0.00765 and result.interval[1] >= 0.0304
    assert result.pf == approx(0.0304, rel=0.03)


def test_sample_without_a_failure_gives_only_a_bound():
    with pytest.warns(rf.ReliabilityWarning, match="No failure was seen in 10,000"):
        result = rf.analyze(
            standard(lambda u: 5 - u, vectorized=True), "mcs", samples=10_000, seed=0
        )
    assert not result.converged
    assert result.interval == approx((0, 1 - 0.05**1e-4))


@pytest.mark.parametrize("limit_state", [lambda R, S: R - S, lambda R, S, **others: R - S])
def test_constants_and_unused_variables(limit_state):
    extras = {"c": 3, "d": rf.Normal(1, 0), "e": U, "f": LN11, "h": rf.Gumbel(1, 1)}
    result = rf.analyze(rf.Problem(extras | R_AND_S, limit_state))
    assert result.beta == approx(ROOT5, abs=1e-6)
    assert result.importance == approx(dict.fromkeys(extras, 0) | {"R": 0.8, "S": 0.2}, abs=1e-9)
    assert len(result.mpp_u) == 5


@pytest.mark.parametrize("method", ["form", "mcs", "active_kriging"])
@pytest.mark.parametrize(
    "limit_state",
    [
        lambda a, b: np.min([3 - a, 3 - b]),
        lambda a, b: 3 - a + np.min([a, b]),  # the right shape, and the wrong values
        lambda a, b: 3 - a - np.linalg.norm([a, b]),
        lambda a, b: min(3 - a, 3 - b),
    ],
)
def test_vectorised_model_that_collapses_its_batch(limit_state, method):
    with pytest.raises(rf.InputError, match="vectorized=True"):
        rf.analyze(standard(limit_state, vectorized=True), method, seed=0)


NARROW = standard(lambda a, b, c, d, e: 3.5 - a + b**2 + c**2 + d**2 + e**2, vectorized=True)


def test_form_on_a_narrow_failure_region():
    with pytest.warns(rf.ReliabilityWarning, match="strongly curved"):
        assert rf.analyze(NARROW).pf == approx(2.326e-4, rel=1e-3)


@pytest.mark.parametrize(
    "method",
    [
        "auto",
        "importance",
        "subset",
        "active_kriging",
        slow("kriging_is"),
        slow("two_stage_kriging"),
    ],
)
@pytest.mark.parametrize(
    ("problem", "pf"),
    [
        (standard(lambda a, b: 3 - a * b, vectorized=True), 9.819e-3),
        (NARROW, 2.810e-6),
        (standard(lambda u: 9 - u**2, vectorized=True), 2.700e-3),
        (standard(lambda a, b: 3 - a, vectorized=True), special.ndtr(-3)),
    ],
    ids=["saddle", "narrow", "two-sided", "no variance"],
)
def test_true_pf_where_form_is_wrong(problem, pf, method):
    result = rf.analyze(problem, method, seed=0)
    assert result.pf == approx(pf, rel=0.15 if method in ("auto", "importance", "subset") else 0.05)
