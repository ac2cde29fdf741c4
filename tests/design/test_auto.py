import numpy as np
import pytest
from catalogue.design import TABLE_TOLERANCE
from catalogue.trusses import CANTILEVER
from helpers import U, counted, unwarned
from pytest import approx
from scipy import special, stats

import relframe as rf

TARGET = special.ndtr(-3)
D = rf.Design(8, (0.5, 20))


def least_d(model, variables=None, **options):
    problem = rf.Problem({"d": D} | (variables or {"u": U, "v": U}), model, vectorized=True)
    return rf.optimize(problem, lambda d: d, beta=3, method="auto", **{"seed": 0} | options)


def test_exact_optimum_in_few_runs_that_the_steps_account_for(tmp_path):
    case = TABLE_TOLERANCE
    model = counted(case.problem.limit_state)
    problem = rf.Problem(case.problem.variables, model)
    result = rf.optimize(problem, case.objective, method="auto", seed=0, **case.target)
    assert list(result.design.values()) == approx(case.exact, abs=0.015)
    assert sum(step.n_evals for step in result.steps) == result.n_evals == model.points <= 300
    assert result.steps[-1].name == "check" and result.verified["g2"].samples >= 16
    result.save(tmp_path / "design.json")
    assert str(rf.load(tmp_path / "design.json")) == str(result)


def paraboloid_pf(curvature):
    squares = stats.chi2(4).ppf((np.arange(20_000) + 0.5) / 20_000)
    return lambda d: special.ndtr(-d - curvature * squares).mean()


@pytest.mark.parametrize(
    ("model", "variables", "true_pf"),
    [
        (lambda d, u: d - u**2, None, lambda d: 2 * special.ndtr(-(d**0.5))),
        (
            lambda d, u, v: np.minimum(d - u, 30 * (0.9 * d + v)),
            None,
            lambda d: 1 - special.ndtr(d) * special.ndtr(0.9 * d),
        ),
        (lambda d, u, v: d - u + 0.3 * (v**2).sum(0), {"u": U, "v": [U] * 4}, paraboloid_pf(0.3)),
        (lambda d, u, v: d - u - 0.1 * (v**2).sum(0), {"u": U, "v": [U] * 4}, paraboloid_pf(-0.1)),
        (
            lambda d, x: d - x.sum(0) / 5,
            {"x": [stats.expon()] * 10},
            lambda d: stats.gamma(10).sf(5 * d),
        ),
        (
            lambda d, u, v: np.round(d - u - v, 2),
            None,
            lambda d: special.ndtr((0.005 - d) / 2**0.5),
        ),
    ],
    ids=["two sides", "hidden mode", "convex", "concave", "skewed sum", "rounded"],
)
def test_meets_the_target_where_first_order_misses_it(model, variables, true_pf):
    result = least_d(model, variables)
    assert true_pf(result.objective) == approx(TARGET, rel=0.12) and result.n_evals < 500


@pytest.mark.parametrize("seed", range(3))
def test_a_steep_mode_is_found_and_kept(seed):
    """It is the lesser only where it all but fails, so not at a design point that is safe."""
    a, b = np.linalg.qr(np.random.default_rng(seed).normal(size=(8, 2)))[0].T
    result = least_d(lambda d, u: np.minimum(d - a @ u, 1000 * (0.8 * d - b @ u)), {"u": [U] * 8})
    d = result.objective
    assert 1 - special.ndtr(d) * special.ndtr(0.8 * d) == approx(TARGET, rel=0.12)


def test_a_drop_in_a_known_mode_is_never_passed_over():
    def model(d, u, v):
        return d - u - 4 * (v.sum(0) / 3 > 0.8 * d)

    with unwarned():
        result = least_d(model, {"u": U, "v": [U] * 9}, max_evals=600)
    assert not result.converged and any("jumps" in step.reason for step in result.steps)


def test_the_interval_holds_the_truth():
    """The exponent bends the limit state in a way that no plane or quadratic follows."""
    v = special.ndtri((np.arange(20_000) + 0.5) / 20_000)
    held = []
    for seed in range(5):
        result = least_d(lambda d, u, v: d - u - 0.15 * np.abs(v - 0.5) ** 1.5, seed=seed)
        low, high = result.verified["g"].interval
        held.append(
            low <= special.ndtr(result.objective - 0.15 * np.abs(v - 0.5) ** 1.5).mean() <= high
        )
        assert (high - low) / 2 < 0.11 * TARGET
    assert sum(held) >= 4


def test_target_error_narrows_the_interval():
    low, high = least_d(lambda d, u, v: d - u - v, target_error=0.02).verified["g"].interval
    assert (high - low) / 2 < 0.021 * TARGET


def test_a_jump_that_no_plane_shows_is_never_passed_over():
    with unwarned():
        result = least_d(lambda d, u, v: np.where(v > 0.8 * d, -5.0, d - u), max_evals=40_000)
    assert any("jumps" in step.reason for step in result.steps)
    d = result.design["d"]  # the planes alone would give 3, which fails seven times too often
    assert np.isnan(d) or 1 - special.ndtr(d) * special.ndtr(0.8 * d) == approx(TARGET, rel=0.15)


def test_a_discrete_variable_is_sampled():
    result = least_d(lambda d, n, u: d - n - u, {"n": stats.bernoulli(0.1), "u": U})
    d = result.objective
    assert 0.9 * special.ndtr(-d) + 0.1 * special.ndtr(1 - d) == approx(TARGET, rel=0.06)
    assert [step.name for step in result.steps] == ["sample", "check"]


def test_an_indeterminate_truss():
    result = rf.optimize(CANTILEVER.problem(), CANTILEVER.mass, beta=3, method="auto", seed=0)
    assert result.objective == approx(CANTILEVER.lightest[0], rel=0.01) and result.n_evals < 1500
    assert CANTILEVER.true_pf(result.design["A"], 50_000)[:-1].max() == approx(TARGET, rel=0.2)


def test_sampling_meets_a_tight_target_error():
    variables = {"n": stats.bernoulli(0.1), "u": U}
    result = least_d(lambda d, n, u: d - n - u, variables, target_error=0.02)
    assert np.ptp(result.verified["g"].interval) / 2 < 0.02 * TARGET
    d = result.objective
    assert 0.9 * special.ndtr(-d) + 0.1 * special.ndtr(1 - d) == approx(TARGET, rel=0.02)


@pytest.mark.parametrize(
    ("options", "checked"), [({}, False), ({"verify": 2000}, True), ({"method": "auto"}, True)]
)
def test_a_design_says_if_it_was_not_checked(options, checked, tmp_path):
    problem = rf.Problem({"d": D, "u": U}, lambda d, u: d - u, vectorized=True)
    result = rf.optimize(problem, lambda d: d, beta=3, seed=0, **options)
    files = [tmp_path / f"design.{kind}" for kind in ("json", "csv", "html")]
    for file in files:
        result.save(file)
    for text in [str(result), str(rf.load(files[0])), *(file.read_text() for file in files)]:
        assert ("not checked on the model" in text) != checked
    assert ("reliability (not checked)" in str(result)) != checked
    assert str(result).count('method="auto"') == (not checked)
