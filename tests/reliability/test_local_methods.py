import numpy as np
import pytest
from catalogue.hard import HARD
from catalogue.kriging_papers import KRIGING_IS_EXAMPLES
from helpers import ROOT5, U, counted, r_minus_s, standard, unwarned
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


def two_planes(a, b):
    return {"first": 2 - a, "second": 1e6 * (2.5 - 0.6 * a - 0.8 * b)}


def both_beyond(first, second):
    return integrate.quad(
        lambda a: stats.norm.pdf(a) * Phi((0.6 * a - second) / 0.8), first, 12, epsabs=0
    )[0]


@pytest.mark.parametrize(
    "method", ["form", "amv+", "mcs", "importance", "subset", "active_kriging"]
)
@pytest.mark.parametrize("system", ["series", "parallel"])
def test_systems(system, method):
    both = both_beyond(2, 2.5)
    result = rf.analyze(standard(two_planes, system=system, vectorized=True), method, seed=0)
    right = both if system == "parallel" else Phi(-2) + Phi(-2.5) - both
    assert result.pf == approx(right, rel=1e-3 if method in ("form", "amv+") else 0.15)


@pytest.mark.parametrize("system", ["series", "parallel"])
def test_systems_whose_median_point_fails(system):
    problem = standard(
        lambda a, b: {name: -g for name, g in two_planes(a, b).items()}, system=system
    )
    both = both_beyond(2, 2.5)
    assert 1 - rf.analyze(problem).pf == approx(
        both if system == "series" else Phi(-2) + Phi(-2.5) - both, rel=1e-3
    )


def test_parallel_system_far_in_the_tail_with_an_inactive_response():
    problem = standard(lambda a, b, c: {"a": 5 - a, "b": 4 - b, "c": -0.5 - c}, system="parallel")
    assert rf.analyze(problem).pf == approx(Phi(-5) * Phi(-4) * Phi(0.5), rel=1e-3)


def test_series_system_with_a_response_that_cannot_fail():
    problem = rf.Problem({"a": U}, lambda a: {"real": 3 - a, "never": 1 + a * a}, system="series")
    with pytest.warns(rf.ReliabilityWarning, match="never reached the level for 'never'"):
        assert rf.analyze(problem).beta == approx(3)


def test_series_system_of_many_responses():
    angles = np.arange(40) * np.pi / 20  # a polygon that is nearly a circle
    problem = standard(
        lambda a, b: {f"{t}": 3 - a * np.cos(t) - b * np.sin(t) for t in angles}, system="series"
    )
    sector = integrate.quad(lambda t: np.exp(-4.5 / np.cos(t) ** 2), 0, np.pi / 40)[0]
    assert rf.analyze(problem).pf == approx(40 * sector / np.pi, rel=0.01)


def test_choosing_a_response():
    assert rf.analyze(standard(two_planes), response="second").beta == approx(2.5)
    with pytest.raises(rf.InputError, match=r"several responses \(first, second\)"):
        rf.analyze(standard(two_planes))
    with pytest.raises(rf.InputError, match="Did you mean 'first'"):
        rf.analyze(standard(two_planes), response="frist")
