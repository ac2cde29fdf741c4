"""auto against closed forms, on the kinds of model that its surrogates are for."""

import numpy as np
import pytest
from catalogue.structures import STRUCTURES
from helpers import U, counted, slow, standard, unwarned
from pytest import approx
from scipy import special, stats

import relframe as rf

Phi = special.ndtr


def many(count, limit_state, **options):
    return rf.Problem({"x": [U] * count}, limit_state, **options)


def check(result, pf):
    """Converged to the target, and right. The tolerance is wider than the 95 % interval."""
    low, high = result.interval
    assert result.converged and 0.9 * result.pf <= low < result.pf < high <= 1.1 * result.pf
    assert result.pf == approx(pf, rel=0.15)
    assert sum(step.n_evals for step in result.steps) == result.n_evals


def test_a_smooth_model_takes_few_runs_and_all_are_counted():
    model = counted(lambda a, b: 3 - (a + b) / 2**0.5)
    problem = rf.Problem({"a": U, "b": U}, model)
    result = rf.analyze(problem, "auto", seed=0)
    check(result, Phi(-3))
    assert result.n_evals == model.points < 60
    assert result.mpp == approx({"a": 3 / 2**0.5, "b": 3 / 2**0.5}, abs=0.05)
    assert len(result.history.details["checked_true"]) >= 8
    assert rf.analyze(problem, "auto", seed=0).pf == result.pf


@pytest.mark.parametrize("name", ["sum of 40", slow("truss members")])
def test_structures_within_their_runs(name):
    structure = STRUCTURES[name]
    result = rf.analyze(structure.case().problem, "auto", seed=0)
    check(result, structure.pf)
    assert result.n_evals <= structure.runs


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_mode_that_gives_no_sign_of_itself_is_found(vectorized):
    def model(x):
        return np.where(x[1] + x[2] < -3 * 2**0.5, -0.5, 3.3 - x[0])

    result = rf.analyze(many(3, model, vectorized=vectorized), "auto", seed=0, target_error=0.2)
    assert result.converged and result.pf == approx(1 - Phi(3.3) * Phi(3), rel=0.25)


def test_shares_and_design_points_of_a_system():
    betas = np.array([3.0, 3.2, *[6.0] * 12])
    problem = many(14, lambda x: (betas - x) * np.geomspace(1e6, 1e-6, 14), system="series")
    result = rf.analyze(problem, "auto", seed=0)
    check(result, 1 - Phi(betas).prod())
    assert result.shares["g[0]"] == approx(Phi(-3) / Phi(-betas).sum(), abs=0.03)
    assert [point.response for point in result.design_points] == ["g[0]", "g[1]"]


@pytest.mark.slow
def test_hundreds_of_variables():
    result = rf.analyze(many(210, lambda x: 3 - x.sum() / 210**0.5), "auto", seed=0)
    check(result, Phi(-3))
    assert result.n_evals < 1000


@pytest.mark.parametrize("options", [slow({}), {"system": "series"}])
def test_values_that_defeat_kriging(options):
    def scrambled(x):
        margin = (3 - x[0]) * np.exp(6 * np.sin(1e5 * x.sum()))
        return {"scrambled": margin, "idle": 1.0} if options else margin

    with unwarned():  # tracing such a model may be inconclusive
        result = rf.analyze(many(5, scrambled, **options), "auto", seed=0)
    check(result, Phi(-3))
    assert "classifier" in result.message


@pytest.mark.parametrize("vectorized", [False, True])
def test_levels_and_betas_on_both_sides(vectorized):
    problem = standard(lambda a, b: np.exp((a + b) / 2**0.5), vectorized=vectorized)
    betas = np.array([3.0, -2.0])
    by_level = rf.sweep(problem, levels=np.exp(-betas), method="auto", seed=0)
    assert [result.beta for result in by_level] == approx(betas, abs=0.07)
    by_beta = rf.sweep(problem, betas=betas, method="auto", seed=0)
    assert np.log([result.level for result in by_beta]) == approx(-betas, abs=0.07)


@pytest.mark.parametrize("max_evals", [3, 12, 30])
def test_a_budget_gives_a_wider_interval_that_holds(max_evals):
    problem = many(6, lambda x: 21 - (x + 0.5) @ (x + 0.5))
    with pytest.warns(rf.ReliabilityWarning, match=f"max_evals={max_evals}.*provisional"):
        result = rf.analyze(problem, "auto", seed=0, max_evals=max_evals)
    assert not result.converged and result.n_evals <= max_evals
    assert result.interval[0] < stats.ncx2.sf(21, 6, 1.5) < result.interval[1]


def test_an_invalid_region_counts_as_failure_and_is_named():
    problem = standard(lambda a, b: 3 - a if b < 3 else np.nan)
    with pytest.warns(rf.ReliabilityWarning, match="invalid"):
        result = rf.analyze(problem, "auto", seed=0)
    assert result.pf == approx(1 - Phi(3) ** 2, rel=0.2) and result.interval[0] < Phi(-3)


def test_a_model_that_cannot_fail_costs_few_runs():
    problem = rf.Problem({"a": rf.Uniform(lower=0, upper=1), "b": U}, lambda a, b: 2 - a)
    with unwarned():
        result = rf.analyze(problem, "auto", seed=0)
    assert not result.converged and "No failure region" in result.message and result.n_evals < 100


def test_too_long_a_sweep_or_search_is_refused_at_once():
    model = counted(lambda a: a)
    with pytest.raises(rf.InputError, match="at most 500"):
        rf.sweep(rf.Problem({"a": U}, model), levels=np.arange(501), method="auto")
    with pytest.raises(rf.InputError, match="probes must be at most"):
        rf.analyze(rf.Problem({"a": U}, model), "auto", probes=10**9)
    assert model.points == 0
