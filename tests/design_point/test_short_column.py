"""The 43-level sweep, against values that were computed without relframe."""

import numpy as np
import pytest
from catalogue.short_column import PAPER_EVALS, REFERENCE, TARGETS, problem, short_column
from helpers import counted
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import relframe as rf


def check(found, within):
    assert found.converged
    assert found.beta == approx(REFERENCE["beta_form"], abs=within)
    assert found.levels == approx(REFERENCE["level"], abs=within)


@pytest.mark.parametrize(("method", "formulation", "start"), PAPER_EVALS)
def test_fewer_evaluations_than_the_paper(method, formulation, start):
    model = counted(short_column)
    options = {"method": method, "formulation": formulation, "start": start, "optimizer": "sqp"}
    found = rf.sweep(problem(model), **TARGETS[formulation], **options, u0=(5, 5, -5))
    check(found, 1e-4)
    assert found.n_evals == model.points < PAPER_EVALS[method, formulation, start]


@pytest.mark.parametrize("formulation", TARGETS)
def test_defaults(formulation):
    model = counted(short_column)
    found = rf.sweep(problem(model), **TARGETS[formulation])
    check(found, 1e-6)
    assert found.n_evals == model.points == sum(result.n_evals for result in found) <= 100
    for name, std in {"P": 100, "M": 400, "Y": 0.5}.items():
        assert [result.mpp[name] for result in found] == approx(
            REFERENCE[f"mpp_{name}"], abs=1e-3 * std
        )


@settings(max_examples=10)
@given(st.lists(st.integers(0, 42), min_size=1, max_size=30), st.booleans())
def test_levels_in_any_order_and_with_repeats(rows, by_probability):
    wanted = REFERENCE[rows]
    asked = {"probabilities": wanted["pf_form"]} if by_probability else {"levels": wanted["level"]}
    found = rf.sweep(problem(), **asked)
    assert found.beta == approx(wanted["beta_form"], abs=1e-5)
    assert found.levels == approx(wanted["level"], abs=1e-5)


@pytest.mark.parametrize("start", ["warm", "cold"])
def test_one_level_that_fails_leaves_the_others(start):
    with pytest.warns(rf.ReliabilityWarning, match="At level 1.5: Not converged. No safe region"):
        found = rf.sweep(
            problem(lambda P, M, Y, b, h: short_column(abs(P), abs(M), Y, b, h)),
            [1.5, *REFERENCE["level"]],
            start=start,
        )
    assert not found.converged and np.isnan(found.beta[0])
    assert found.beta[1:] == approx(REFERENCE["beta_form"], abs=1e-5)


def test_a_spent_budget_keeps_the_levels_that_are_done():
    with pytest.warns(rf.ReliabilityWarning, match="max_evals=60"):
        found = rf.sweep(problem(), REFERENCE["level"], max_evals=60)
    done = np.isfinite(found.beta)
    assert found.n_evals <= 60 and 3 < done.sum() < 43
    assert found.beta[done] == approx(REFERENCE["beta_form"][done], abs=1e-5)


def test_one_sample_serves_all_levels():
    found = rf.sweep(
        problem(vectorized=True), REFERENCE["level"], method="mcs", samples=200_000, seed=0
    )
    exact = REFERENCE["pf_exact"]
    assert found.n_evals == 200_000
    assert np.all(np.abs(found.pf - exact) < 4 * np.sqrt(exact * (1 - exact) / 200_000))
