"""What every kind of transform must do, and the sensitivities that rest on it."""

import numpy as np
import pytest
from helpers import U
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats

import relframe as rf

NAMES = ["a", "b", "c"]
KINDS = {
    "independent": {},
    "pearson": {"correlation": {("a", "b"): 0.6, ("b", "c"): -0.3}},
    "rank": {"rank_correlation": {("a", "b"): 0.6, ("b", "c"): -0.3}},
    "student": {"copulas": [rf.Copula("student", NAMES, 0.4, dof=5)]},
    "clayton": {"copulas": [rf.Copula("clayton", NAMES[::-1], 0.4, rotation=180)]},
    "gumbel": {"copulas": [rf.Copula("gumbel", NAMES, 0.4)]},
    "frank": {"copulas": [rf.Copula("frank", NAMES, 0.4)]},
    "conditional": {},
    "field": {},
}
MOMENTS = np.array([[10.0, 8, 6], [3, 2, 1.5]])


def problem_of(kind, moments=MOMENTS, **options):
    a, b, c = moments.T
    variables = {"k": 45, "a": rf.Lognormal(*a), "b": rf.Gumbel(*b), "c": rf.Weibull(*c)}
    if kind == "conditional":
        variables["b"] = rf.Conditional(lambda a: rf.Gumbel(b[0] + 0.3 * (a - 10), b[1]))
    if kind == "field":
        variables["b"] = rf.Field(rf.Lognormal(*b), np.linspace(0, 1, 30), 1, "matern52")

    def margin(k, a, b, c):
        return k - a - (b.mean(axis=0) if kind == "field" else b) - c

    return rf.Problem(variables, margin, vectorized=True, **KINDS[kind], **options)


def differences(function):
    steps = 1e-2 * np.eye(6).reshape(6, 2, 3)
    return np.reshape([function(MOMENTS + h) - function(MOMENTS - h) for h in steps], (2, 3)) / 2e-2


@pytest.mark.parametrize("kind", KINDS)
def test_maps_and_gradients_invert_each_other(kind):
    transform, rng = problem_of(kind).transform, np.random.default_rng(0)
    u = 2 * rng.standard_normal((20, transform.dim))
    assert transform.to_u(transform.to_x(u)) == approx(u, abs=1e-6)
    assert transform.from_z(transform.to_z(u)) == approx(u, abs=1e-6)
    assert transform.to_x(u[3]) == approx(transform.to_x(u)[3])
    assert transform.to_x(u[:0]).shape == (0, len(transform.names))
    by_x, steps = rng.standard_normal((2, len(transform.columns))), 1e-4 * np.eye(transform.dim)
    moves = (transform.to_x(u[0] + steps) - transform.to_x(u[0] - steps))[:, transform.columns]
    by_u = transform.gradient_to_u(u[0], by_x)
    assert by_u == approx(by_x @ moves.T / 2e-4, rel=1e-5, abs=1e-6)
    assert transform.gradient_to_u(u[0], transform.gradient_to_x(u[0], by_u)) == approx(by_u)


@pytest.mark.parametrize("kind", KINDS)
def test_a_users_gradient_and_the_sensitivities_of_the_design_point(kind):
    def gradient(b):
        return {"a": -1, "b": -1 / len(b), "c": -1}

    result = rf.analyze(problem_of(kind, gradient=gradient), tol=1e-7)
    assert result.beta == approx(rf.analyze(problem_of(kind)).beta, abs=1e-4)
    assert sum(result.importance.values()) == approx(1)
    rates = [[by[name] for name in NAMES] for by in (result.dbeta_dmean, result.dbeta_dstd)]
    exact = differences(lambda m: rf.analyze(problem_of(kind, m, gradient=gradient)).beta)
    assert rates == approx(exact, rel=5e-3, abs=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_sensitivities_from_a_weighted_sample(kind):
    # An event with a smooth probability given x, whose own derivative can be taken by differences
    u = special.ndtri(stats.qmc.Sobol(problem_of(kind).transform.dim, seed=0).random(2**12)) * 1.3
    density = np.exp(-(u**2).sum(axis=1) * (1 - 1.3**-2) / 2)

    def weights(moments):
        x = problem_of(kind, moments).transform.to_x(u)
        return density * special.ndtr((x[:, 1] + x[:, 2:-1].mean(axis=1) + x[:, -1] - 32) / 3)

    found = problem_of(kind).transform.log_sensitivities(u, weights(MOMENTS))
    assert np.array(found) == approx(differences(lambda m: np.log(weights(m).sum())), abs=0.03)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    "variable",
    [
        rf.Uniform(mean=0, std=1),
        rf.Rayleigh(0, 1),
        rf.Exponential(1),
        rf.truncate(U, -1, 1.5),
        stats.weibull_min(1.5),
    ],
)
def test_a_bound_that_moves_is_counted(variable, side):
    transform = rf.Problem({"x": variable}, lambda x: x).transform
    u = special.ndtri((np.arange(20_000)[:, None] + 0.5) / 20_000)
    marginal, x = transform.marginals["x"], transform.to_x(u)[:, 0]
    reduced = side * (x - marginal.mean) / marginal.std
    weights = special.ndtr(reduced - 2)
    slopes = stats.norm.pdf(reduced - 2) / marginal.std / weights.sum()
    found = np.ravel(transform.log_sensitivities(u, weights))
    assert found == approx([side * slopes.sum(), slopes @ reduced], rel=0.04)


@settings(max_examples=8)
@given(powers=st.tuples(*[st.integers(-12, 12)] * 5), order=st.permutations("abcEn"))
def test_units_and_the_order_of_declaration_change_nothing(powers, order):
    def analysed(ka, kb, kc, kE, length, order):
        variables = {
            "a": rf.truncate(rf.Weibull(quantile=(0.9, 12 * ka), std=2 * ka), lower=ka),
            "b": rf.maximum(rf.Gamma(5 * kb, kb), 10),
            "c": rf.Conditional(lambda a: rf.Lognormal(kc * a / ka, kc)),
            "E": rf.Field(rf.Gumbel(4 * kE, kE), length * np.arange(9), 9 * length, "gaussian"),
            "n": 40,
        }
        problem = rf.Problem(
            {name: variables[name] for name in order},
            lambda n, a, b, c, E: n - a / ka - b / kb - c / kc - E[3] / kE,
            copulas=[rf.Copula("gumbel", ["a", "b"], 0.3)],
        )
        result = rf.analyze(problem, tol=1e-6)
        shares = [result.importance[name] for name in "abcE"]
        rates = np.multiply([result.dbeta_dstd[name] for name in "abcE"], [ka, kb, kc, kE])
        return [result.beta, *shares, *rates]

    plain = analysed(1, 1, 1, 1, 1, "abcEn")
    assert analysed(*10.0 ** np.array(powers), order) == approx(plain, abs=1e-3)


def test_what_has_no_derivative_gets_none():
    variables = {"n": stats.poisson(3), "c": stats.cauchy(), "x": U}
    transform = rf.Problem(variables, lambda x: x).transform
    found = transform.log_sensitivities(np.ones((4, 3)), np.ones(4))
    assert np.isnan(found).tolist() == [[True, True, False]] * 2


def test_all_kinds_together_with_a_design():
    variables = {
        "d": [rf.Design(1, (0, 9), std=1), rf.Design(0, (0, 9))],
        "E": rf.Field(U, [0, 1], 1 / np.log(2)),
        "a": U,
        "b": rf.Conditional(lambda E, d: rf.Normal(E[0] + d[1], 1)),
        "F": rf.Field(U, [0], 1),
    }
    problem = rf.Problem(
        variables,
        lambda d, E, a, b, F: d[0] + E[1] + a + b + F[0],
        copulas=[rf.Copula("gaussian", ["a", "d[0]"], tau=1 / 3)],
    )
    result = rf.analyze(problem.at({"d": [5, 3]}))
    assert result.beta == approx(8 / (3 + 3 + 1 + 1) ** 0.5)
    assert result.dbeta_dmean["E"] == approx(2 / 8**0.5, rel=1e-4)
