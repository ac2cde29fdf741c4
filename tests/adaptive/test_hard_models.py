"""auto on models that break its surrogates' assumptions, and the options that tell it more."""

import numpy as np
import pytest
from helpers import U, counted, slow, standard, unwarned
from pytest import approx
from scipy import special

import relframe as rf

Phi = special.ndtr
R_AND_S = {"R": rf.Normal(200, 20), "S": rf.Normal(120, 15)}  # beta is 3.2


def either(one, other):
    return one + other - one * other


@pytest.mark.slow
def test_a_mode_that_needs_three_things_to_go_wrong_is_counted_or_owned_up_to():
    problem = standard(lambda a, b, c, d: -1.0 if min(b, c, d) > 1.5 else 3.7 - a)
    with unwarned():
        result = rf.analyze(problem, "auto", seed=2, max_evals=400)
    assert (result.history.g == -1).any()
    assert result.interval[0] < either(Phi(-3.7), Phi(-1.5) ** 3) < result.interval[1]


@pytest.mark.parametrize(("half", "options"), [slow(0.05, {"probes": 200}), (0.25, {})])
def test_a_band_is_found(half, options):
    problem = standard(lambda a, b: min(3.7 - a, 40 * (abs(b - 2) - half)))
    result = rf.analyze(problem, "auto", seed=0, **options)
    assert result.pf == approx(either(Phi(-3.7), Phi(2 + half) - Phi(2 - half)), rel=0.15)
    (search,) = [step for step in result.steps if "search" in step.name]
    assert search.n_evals >= options.get("probes", 0) and "narrow band" in result.message


@pytest.mark.slow
def test_a_resonance_across_several_variables_is_found():
    def model(a, b, c, d):
        tuning = (b + c + d) / 3**0.5 - 2.4
        return min(1 - a / 4 + 0.03 * np.sin(9 * b), 1 - 1.1 / (1 + (tuning / 0.4) ** 2))

    half = 0.4 * 0.1**0.5
    right = Phi(2.4 + half) - Phi(2.4 - half) + Phi(-4)
    assert rf.analyze(standard(model), "auto", seed=0).pf == approx(right, rel=0.15)


def test_random_crashes_cost_only_their_own_runs():
    def model(R, S):
        return np.nan if hash((R, S)) % 5 == 0 else R - S

    with pytest.warns(rf.ReliabilityWarning, match="invalid"):
        result = rf.analyze(rf.Problem(R_AND_S, model), "auto", seed=0)
    assert result.converged and result.pf == approx(Phi(-3.2), rel=0.1) and result.n_evals < 75


@pytest.mark.parametrize("method", ["auto", "active_kriging", "mcs", "importance", "subset"])
def test_a_collapse_is_a_certain_failure(method):
    def model(a, b):
        if a + b > 3:
            raise ArithmeticError("no equilibrium")
        return 4 - a - b

    options = {"samples": 20_000} if method == "mcs" else {}
    result = rf.analyze(standard(model, on_error="failure"), method, seed=0, **options)
    assert result.converged and not result.warnings and "collapse" in result.message
    assert result.pf == approx(Phi(-3 / 2**0.5), rel=0.2) and result.interval[0] > 0.75 * result.pf


def test_a_stand_in_guides_the_runs_but_not_the_answer():
    def model(x):
        return 3 - np.sin(x).sum() / 2.6 - 0.1 * x[0]

    def stand_in(x):
        return 9e6 - 1e6 * np.sin(x).sum(axis=0)

    problem = rf.Problem({"x": [U] * 16}, model, low_fidelity=stand_in)
    guided = rf.analyze(problem, "auto", seed=0)
    x = np.random.default_rng(0).standard_normal((16, 1_000_000))
    assert guided.pf == approx(np.mean(np.sin(x).sum(axis=0) / 2.6 + 0.1 * x[0] > 3), rel=0.15)
    assert guided.converged and guided.n_evals < 150


@pytest.mark.parametrize(
    ("stand_in", "cause"),
    [(lambda R, S: max(R, S), "raised ValueError"), (lambda R: R.sum(), r"gave shape \(\)")],
)
def test_a_stand_in_that_cannot_take_many_runs_is_refused_before_any_run(stand_in, cause):
    model = counted(lambda R, S: R - S)
    with pytest.raises(rf.InputError, match=f"low_fidelity {cause}.*last axis"):
        rf.analyze(rf.Problem(R_AND_S, model, low_fidelity=stand_in), "auto")
    assert model.points == 0


def test_a_method_that_learns_nothing_says_that_a_stand_in_is_idle():
    problem = rf.Problem(R_AND_S, lambda R, S: R - S, low_fidelity=lambda R: {"margin": R})
    assert "low_fidelity has no effect on form" in rf.analyze(problem, "form").message
    assert "no effect" not in rf.analyze(problem, "auto", seed=0).message


@pytest.mark.parametrize(
    ("method", "required", "verdict"),
    [
        ("auto", 2.8, True),
        ("auto", 3.6, False),
        ("auto", 3.2, None),
        ("importance", 2.8, True),
        ("form", 2.8, None),
    ],
)
def test_the_verdict_goes_by_the_interval(method, required, verdict, tmp_path):
    problem = rf.Problem(R_AND_S, lambda R, S: R - S)
    result = rf.analyze(problem, method, required_beta=required, seed=0)
    result.save(tmp_path / "result.json")
    assert (
        result.meets_requirement is rf.load(tmp_path / "result.json").meets_requirement is verdict
    )
    assert {True: ": met", False: ": not met", None: ": undecided"}[verdict] in str(result)


@pytest.mark.slow
def test_a_clear_verdict_stops_early_unless_a_target_is_given():
    problem = standard(lambda a, b: 3 - a + 0.3 * np.sin(1e5 * b))
    quick, full = (
        rf.analyze(problem, "auto", required_beta=2, seed=0, **options)
        for options in ({}, {"target_error": 0.1})
    )
    assert quick.meets_requirement and full.meets_requirement and quick.converged
    assert quick.n_evals < full.n_evals and full.interval[1] <= 1.1 * full.pf


def test_no_verdict_comes_before_the_search():
    with unwarned():
        result = rf.analyze(
            standard(lambda a, b: 4 - a), "auto", required_beta=2, max_evals=22, seed=0
        )
    assert result.interval[1] < Phi(-2) and result.meets_requirement is None


def test_a_sweep_gives_a_verdict_at_each_level_and_none_on_a_given_beta():
    problem = rf.Problem(R_AND_S, lambda R, S: R - S)
    curve = rf.sweep(problem, [0, 40], method="auto", required_beta=2.4, seed=0)
    assert [result.meets_requirement for result in curve] == [True, False]
    assert "not met" in str(curve)
    with pytest.raises(rf.InputError, match="required_beta"):
        rf.analyze(problem, "auto", beta=3, required_beta=3)
