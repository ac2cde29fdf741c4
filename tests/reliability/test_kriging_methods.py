import numpy as np
import pytest
from catalogue.hard import HARD
from catalogue.kriging_papers import KRIGING_IS_EXAMPLES, TWO_STAGE_EXAMPLES
from helpers import standard, unwarned
from pytest import approx
from scipy import special

import relframe as rf


@pytest.mark.parametrize(
    ("method", "cases", "within", "most"),
    [
        ("active_kriging", TWO_STAGE_EXAMPLES | KRIGING_IS_EXAMPLES, 0.03, 250),
        ("two_stage_kriging", TWO_STAGE_EXAMPLES, 0.05, 180),
        ("kriging_is", KRIGING_IS_EXAMPLES, 0.05, 867),
    ],
)
def test_the_papers_problems(method, cases, within, most):
    """Medians over three seeds. drivers/benchmarks/accuracy.py takes more."""
    total = 0
    for name, case in cases.items():
        with unwarned():
            found = [rf.analyze(case.problem, method, seed=seed) for seed in range(3)]
        errors = [abs(result.pf / case.pf - 1) for result in found]
        assert all(result.converged for result in found), name
        assert np.median(errors) < within and max(errors) < 0.25, name
        total += np.median([result.n_evals for result in found])
        if name == "three regions":
            assert [len(result.design_points) for result in found] == [3, 3, 3]
    assert total <= most


@pytest.mark.parametrize(
    "name",
    [
        "four branches",
        "island",
        "parallel system",
        "series, mixed units",
        "kink",
        "rounded",
        "bounded",
        "skewed",
        "rare, 1e-8",
        "curved, 20",
    ],
)
def test_active_kriging_on_hard_problems(name):
    result = rf.analyze(HARD[name].problem, "active_kriging", seed=0)
    assert result.pf == approx(HARD[name].pf, rel=0.1) and result.n_evals < 80


@pytest.mark.parametrize("seed", range(4))
def test_a_steep_mode_that_shows_only_in_safe_values_is_followed_up(seed):
    result = rf.analyze(HARD["hidden mode"].problem, "active_kriging", seed=seed)
    assert result.pf == approx(HARD["hidden mode"].pf, rel=0.05) and result.n_evals < 60


@pytest.mark.parametrize("sign", [1, -1])
def test_a_kink_between_two_rare_regions_in_six_variables(sign):
    case = HARD["rare, two regions"]
    problem = rf.Problem(case.problem.variables, lambda **x: sign * case.problem.limit_state(**x))
    result = rf.analyze(problem, "active_kriging", seed=0)
    assert result.beta == approx(-sign * special.ndtri(case.pf), abs=0.01) and result.n_evals < 70


def test_batches_and_levels_for_betas():
    sizes = []

    def limit_state(a, b):
        sizes.append(len(a))
        return np.exp(0.3 * (a + b))

    found = rf.sweep(
        standard(limit_state, vectorized=True),
        betas=[4, 0, -2],
        method="active_kriging",
        batch=4,
        seed=0,
    )
    right = np.exp(-0.3 * 2**0.5 * found.beta)
    assert found.levels == approx(right, rel=0.01) and sizes[0] == 8
    assert all(
        r.level_interval[0] <= level <= r.level_interval[1]
        for r, level in zip(found, right, strict=True)
    )


@pytest.mark.parametrize(
    "invalid",
    [lambda a, b: a > 3.3, lambda a, b: b < -4.2, lambda a, b: hash((a, b)) % 7 == 0],
    ids=["within the failure region", "far from it", "here and there"],
)
def test_invalid_runs_that_hide_nothing(invalid):
    with unwarned():
        result = rf.analyze(
            standard(lambda a, b: np.nan if invalid(a, b) else 2.5 - a + 0.1 * b),
            "active_kriging",
            seed=0,
        )
    assert result.converged and result.pf == approx(special.ndtr(-2.5 / 1.01**0.5), rel=0.06)


def test_an_invalid_region_that_matters_is_not_taken_as_safe():
    with pytest.warns(rf.ReliabilityWarning) as caught:
        result = rf.analyze(
            standard(lambda a, b: np.nan if b > 2 else 3 - a), "active_kriging", seed=0
        )
    assert any("invalid in a region" in str(warning.message) for warning in caught)
    assert result.interval[0] < special.ndtr(-3) and special.ndtr(-2) < result.interval[1] < 0.08


def test_says_when_it_cannot_cope_and_names_the_method():
    problem = standard(lambda a, b: 2.5 - a + np.sin(40 * a * b))
    with pytest.warns(rf.ReliabilityWarning, match='cannot cope.*method="subset"'):
        assert not rf.analyze(problem, "active_kriging", batch=16, seed=0).converged


def test_no_failure_region():
    variables = {"a": rf.Uniform(lower=2, upper=3), "b": rf.Uniform(lower=0, upper=1)}
    with pytest.warns(rf.ReliabilityWarning, match="No failure region found"):
        result = rf.analyze(rf.Problem(variables, lambda a, b: a - b), "active_kriging", seed=0)
    assert np.isnan(result.pf) and result.n_evals < 40


def test_two_stage_as_published():
    result = rf.analyze(
        TWO_STAGE_EXAMPLES["two exponentials"].problem, "two_stage_kriging", published=True, seed=0
    )
    assert result.n_evals == TWO_STAGE_EXAMPLES[
        "two exponentials"
    ].paper_evals and result.pf == approx(TWO_STAGE_EXAMPLES["two exponentials"].pf, rel=0.05)
    assert sorted(np.abs(result.history.u[:9]).sum(axis=1)) == [0, 1, 1, 1, 1, 3, 3, 3, 3]
    with pytest.warns(rf.ReliabilityWarning):  # its axial design cannot see A5's interaction
        assert not rf.analyze(
            TWO_STAGE_EXAMPLES["power of two"].problem, "two_stage_kriging", published=True, seed=0
        ).converged


def test_the_genetic_algorithm_can_be_replaced():
    calls = []

    def random_search(function, lower, upper, rng):
        calls.append(1)
        points = rng.uniform(lower, upper, (500, len(lower)))
        return points[function(points).argmax()]

    result = rf.analyze(
        TWO_STAGE_EXAMPLES["cubic"].problem, "two_stage_kriging", optimizer=random_search, seed=0
    )
    assert calls and result.pf == approx(TWO_STAGE_EXAMPLES["cubic"].pf, rel=0.05)


def test_kriging_is_as_published_runs_one_chain_from_the_given_point():
    with unwarned():
        result = rf.analyze(
            KRIGING_IS_EXAMPLES["two lognormals"].problem,
            "kriging_is",
            published=True,
            failing_point={"x1": 1.5, "x2": 1.5},
            chain_length=80,
            seed=0,
        )
    chain = KRIGING_IS_EXAMPLES["two lognormals"].problem.transform.to_x(
        result.history.details["chain_points"]
    )
    assert chain[0] == approx([1.5, 1.5]) and len(chain) == 80
    assert np.all(chain.sum(axis=1) >= 2 + 0.6 * 2**0.5)
    assert result.pf == approx(KRIGING_IS_EXAMPLES["two lognormals"].pf, rel=0.35)
    with pytest.raises(rf.InputError, match="does not fail"):
        rf.analyze(
            KRIGING_IS_EXAMPLES["two lognormals"].problem, "kriging_is", failing_point=[1, 1]
        )
