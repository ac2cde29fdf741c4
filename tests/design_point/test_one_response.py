import re

import numpy as np
import pytest
from catalogue.hard import HARD
from catalogue.kriging_papers import KRIGING_IS_EXAMPLES
from helpers import ROOT5, counted, r_minus_s, standard, unwarned
from pytest import approx
from scipy import integrate, special, stats

import relframe as rf

Phi = special.ndtr


def test_mean_value_uses_the_means_and_the_pearson_correlation():
    variables = {"a": rf.Lognormal(10, 2), "b": rf.Gumbel(4, 1)}
    result = rf.analyze(rf.Problem(variables, lambda a, b: a - b, {("a", "b"): 0.25}), "mv")
    assert result.beta == approx(6 / (4 + 1 - 2 * 0.25 * 2) ** 0.5, rel=1e-3)


def test_amv_is_exact_for_a_function_of_a_linear_form():
    problem = standard(lambda a, b: np.exp(0.1 * (a + b)))
    found = rf.sweep(problem, betas=[-1, 0, 2], method="amv")
    assert found.levels == approx(np.exp(-0.1 * 2**0.5 * found.beta), rel=1e-6)
    assert found.n_evals == 4 + 2


def test_amv_plus_needs_one_step_in_the_space_where_g_is_linear():
    variables = {"a": rf.Lognormal(10, 2), "b": rf.Lognormal(4, 1)}
    for space, limit_state in (("x", lambda a, b: a - b), ("u", lambda a, b: np.log(a / b))):
        result = rf.analyze(rf.Problem(variables, limit_state), "amv+", space=space)
        a, b = variables.values()
        assert result.beta == approx((a.log_mean - b.log_mean) / np.hypot(a.log_std, b.log_std))
        assert len(result.history.iterates_u) == 2


def test_a_thousand_variables():
    weights = np.linspace(1, 2, 1000)
    variable = rf.Lognormal(log_mean=0, log_std=0.01)
    problem = rf.Problem(
        {f"x{k}": variable for k in range(1000)},
        lambda **x: 4 - np.exp(weights @ np.log(list(x.values()))),
        vectorized=True,
    )
    result = rf.analyze(problem)
    assert result.beta == approx(np.log(4) / 0.01 / np.linalg.norm(weights), abs=1e-5)
    assert result.n_evals < 4100 and "20 most important of 1,000" in str(result)


@pytest.mark.parametrize("method", ["form", "amv+"])
def test_a_saddle_between_two_slight_variables_that_are_nearly_alike(method):
    """With v = (c - d) / sqrt(2), the surface is about a = 3 - v^2 / 2, nearest at sqrt(5)."""

    def limit_state(a, b, c, d):
        return 3 - a + 0.05 * (b - 1) ** 2 - 0.05 - 0.003 * c - 0.00301 * d - (c - d) ** 2 / 4

    def distance(b):
        return np.sqrt(b**2 + 2 * (2.95 + 0.05 * (b - 1) ** 2) - 1)

    problem = rf.Problem(dict.fromkeys("abcd", rf.Normal(0, 1)), limit_state)
    with unwarned():
        found = rf.analyze(problem, method)
    assert found.beta == approx(distance(np.linspace(-1, 1, 201)).min(), abs=1e-3)


def test_a_sweep_that_passes_from_a_minimum_to_a_saddle():
    levels = np.linspace(2.8, -1, 20)
    with unwarned():
        found = rf.sweep(standard(lambda a, b: 3 - a - 0.5 * b**2), levels)
    gap = 3 - levels
    assert found.beta == approx(np.where(gap < 1, gap, np.sqrt(np.abs(2 * gap - 1))), abs=3e-4)


def test_given_gradient_replaces_the_differences():
    model = counted(lambda R, S: R - S)
    result = rf.analyze(r_minus_s(model, gradient=lambda R, S: {"R": 1, "S": -1}))
    assert result.beta == approx(ROOT5) and result.n_gradients == 2
    assert result.n_evals == model.points <= 5


@pytest.mark.parametrize(
    ("gradient", "complaint"),
    [
        (lambda R, S: {"R": 1, "S": 1}, "disagrees.*'S' it gives 1, where differences give -1"),
        (lambda R, S: {"R": 1}, "no derivative for 'S'"),
        (lambda R, S: {"R": 1, "s": -1}, "Did you mean 'S'"),
        (lambda R, S: [1, -1], "must return a dict"),
    ],
)
def test_wrong_gradient_is_caught(gradient, complaint):
    with pytest.raises(rf.InputError, match=complaint):
        rf.analyze(r_minus_s(gradient=gradient))


@pytest.mark.parametrize("side", [1, -1])
def test_sorm_formulas(side):
    problem = standard(lambda a, b, c: side * (3 - a + 0.1 * (b + c) ** 2 - 0.02 * (b - c) ** 2))
    kappa, hazard = np.array([0.4, -0.08]), stats.norm.pdf(3) / Phi(-3)
    exact = integrate.dblquad(
        lambda s, t: (
            Phi(-3 - 0.2 * s * s + 0.04 * t * t) * np.exp(-(s * s + t * t) / 2) / 2 / np.pi
        ),
        -8,
        8,
        -8,
        8,
    )[0]
    rare = {
        f: Phi(-side * rf.analyze(problem, "sorm", formula=f).beta)
        for f in ("breitung", "hohenbichler", "tvedt")
    }
    assert rare["breitung"] == approx(Phi(-3) / np.sqrt(np.prod(1 + 3 * kappa)), rel=1e-3)
    assert rare["hohenbichler"] == approx(Phi(-3) / np.sqrt(np.prod(1 + hazard * kappa)), rel=1e-3)
    assert rare["tvedt"] == approx(exact, rel=0.01)


def test_sorm_refuses_a_surface_that_hugs_the_sphere():
    with pytest.warns(rf.ReliabilityWarning, match="formula does not hold"):
        result = rf.analyze(standard(lambda a, b: 3 - a - 0.165 * b**2), "sorm")
    assert not result.converged and np.isnan(result.pf)


@pytest.mark.parametrize(
    ("case", "betas"),
    [
        (KRIGING_IS_EXAMPLES["three regions"], [3] * 3),
        (HARD["four branches"], [3] * 4),
        (HARD["six sides"], [3.6] * 6),
        (HARD["hidden mode"], [3.3, 3.4]),
        (HARD["rare, two regions"], [5.3] * 2),
    ],
)
def test_several_design_points(case, betas):
    result = rf.analyze(case.problem, max_design_points=8)
    assert [point.beta for point in result.design_points] == approx(betas, abs=1e-4)
    assert result.pf == approx(case.pf, rel=0.25)


@pytest.mark.parametrize("method", ["form", "sorm", "mv", "amv", "amv+"])
def test_a_discrete_variable_is_refused_before_the_model_runs(method):
    model = counted(lambda bolts, load: 50 * bolts - load)
    problem = rf.Problem({"bolts": stats.binom(8, 0.97), "load": rf.Gumbel(180, 27)}, model)
    with pytest.raises(rf.InputError, match=r"discrete variable: bolts\. Methods .*: auto, mcs"):
        rf.analyze(problem, method)
    assert not model.points


@pytest.mark.parametrize("method", ["form", "sorm", "amv+"])
@pytest.mark.parametrize("threshold", [1.2, 3])
def test_the_advice_for_a_pass_or_fail_flag_works(threshold, method):
    problem = standard(lambda a, b: np.where(a + b < threshold, 1.0, -1.0), vectorized=True)
    with pytest.warns(rf.ReliabilityWarning, match="pass or fail"):
        (advised,) = re.findall(r'"(\w+)"', rf.analyze(problem, method).message)
    assert rf.analyze(problem, advised, seed=0).pf == approx(Phi(-threshold / 2**0.5), rel=0.15)


@pytest.mark.parametrize("formula", ["breitung", "hohenbichler", "tvedt"])
def test_sorm_is_continuous_through_the_value_of_the_median(formula):
    problem = standard(lambda a, b: a + 0.1 * b**2)
    found = rf.sweep(problem, [-1e-6, 0, 1e-6], method="sorm", formula=formula)
    assert np.ptp(found.pf) < 1e-5


def test_shortcuts_outside_a_warm_sweep_say_that_they_have_no_effect():
    with pytest.warns(rf.ReliabilityWarning, match="shortcuts has no effect"):
        rf.analyze(r_minus_s(), shortcuts=True)


def test_an_optimizer_that_goes_round_known_points_is_stopped():
    def circling(search):
        while not search.solved(search.u0):
            pass

    with pytest.warns(rf.ReliabilityWarning, match="did not converge in max_iter=5"):
        rf.analyze(r_minus_s(), optimizer=circling, max_iter=5)
