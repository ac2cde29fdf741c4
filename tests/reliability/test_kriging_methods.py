import numpy as np
import pytest
from catalogue import short_column
from catalogue.hard import HARD
from catalogue.kriging_papers import KRIGING_IS_EXAMPLES, TWO_STAGE_EXAMPLES
from helpers import U, r_minus_s, slow, standard, unwarned
from pytest import approx
from scipy import special, stats

import relframe as rf

Phi = special.ndtr


@pytest.mark.parametrize(
    ("method", "cases", "within", "most"),
    [
        slow("active_kriging", TWO_STAGE_EXAMPLES | KRIGING_IS_EXAMPLES, 0.05, 360),
        slow("two_stage_kriging", TWO_STAGE_EXAMPLES, 0.05, 210),
        ("kriging_is", KRIGING_IS_EXAMPLES, 0.05, 867),
    ],
)
def test_the_papers_problems(method, cases, within, most):
    """One seed. benchmarks/accuracy.py takes more."""
    with unwarned():  # the fatigue life is invalid far out
        found = {name: rf.analyze(case.problem, method, seed=0) for name, case in cases.items()}
    for name, result in found.items():
        assert result.converged and result.pf == approx(cases[name].pf, rel=within), name
    assert sum(result.n_evals for result in found.values()) <= most
    assert "three regions" not in found or len(found["three regions"].design_points) == 3


@pytest.mark.parametrize(
    "name",
    [
        slow("four branches"),
        "island",
        "parallel system",
        "series, mixed units",
        "kink",
        "rounded",
        "bounded",
        "rare, 1e-8",
    ],
)
def test_active_kriging_on_hard_problems(name):
    result = rf.analyze(HARD[name].problem, "active_kriging", seed=0)
    assert result.pf == approx(HARD[name].pf, rel=0.1) and result.n_evals < 80


@pytest.mark.parametrize("seed", range(2))
def test_a_steep_mode_that_shows_only_in_safe_values_is_followed_up(seed):
    result = rf.analyze(HARD["hidden mode"].problem, "active_kriging", seed=seed)
    assert result.pf == approx(HARD["hidden mode"].pf, rel=0.05) and result.n_evals < 60


@pytest.mark.parametrize("seed", [slow(2), 91, slow(118)])
def test_an_axial_design_does_not_pass_a_cubic_for_an_exponential(seed):
    """With these seeds the first runs fit a logarithmic warp, whose pf is 15 to 20 % low."""
    case = TWO_STAGE_EXAMPLES["cubic"]
    assert rf.analyze(case.problem, "two_stage_kriging", seed=seed).pf == approx(case.pf, rel=0.06)


@pytest.mark.slow
def test_a_kink_between_two_rare_safe_regions_in_six_variables():
    case = HARD["rare, two regions"]
    problem = rf.Problem(case.problem.variables, lambda **x: -case.problem.limit_state(**x))
    with unwarned():  # about one seed in six cannot settle the kink, and says so
        found = [rf.analyze(problem, "active_kriging", seed=k, max_evals=70) for k in range(3)]
    betas = [result.beta for result in found if result.converged]
    assert betas and betas == approx([special.ndtri(case.pf)] * len(betas), abs=0.01)


@pytest.mark.parametrize(("batch", "most_runs"), [slow(1, 60), (8, 80)])
def test_one_surrogate_serves_all_levels_of_the_short_column(batch, most_runs):
    exact = short_column.REFERENCE
    found = rf.sweep(
        short_column.problem(), exact["level"], method="active_kriging", batch=batch, seed=0
    )
    assert found.beta == approx(-special.ndtri(exact["pf_exact"]), abs=0.015)
    assert found.converged and found.n_evals <= most_runs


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
    [lambda a, b: a > 3.5, lambda a, b: b < -4.2, lambda a, b: hash((a, b)) % 7 == 0],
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


@pytest.mark.parametrize("seed", [slow(0), 1])
def test_an_invalid_region_that_matters_is_not_taken_as_safe(seed):
    problem = standard(lambda a, b: np.nan if b > 2 else 3 - a)
    with pytest.warns(rf.ReliabilityWarning) as caught:
        result = rf.analyze(problem, "active_kriging", max_evals=100, seed=seed)
    assert any("invalid in a region" in str(warning.message) for warning in caught)
    assert result.interval[0] < special.ndtr(-3) and special.ndtr(-2) < result.interval[1] < 0.12


@pytest.mark.slow
def test_says_when_it_cannot_cope_and_names_the_method():
    problem = standard(lambda a, b: 2.5 - a + np.sin(40 * a * b))
    with pytest.warns(rf.ReliabilityWarning, match='cannot cope.*method="auto"'):
        assert not rf.analyze(problem, "active_kriging", batch=64, seed=0).converged
    a, b = np.random.default_rng(0).standard_normal((2, 1_000_000))
    right = np.mean(2.5 - a + np.sin(40 * a * b) <= 0)
    advised = rf.analyze(standard(problem.limit_state, vectorized=True), "auto", seed=0)
    assert advised.pf == approx(right, rel=0.15)


@pytest.mark.parametrize(("sign", "side"), [(1, "failure"), (-1, "safe")])
def test_no_region(sign, side):
    variables = {"a": rf.Uniform(lower=2, upper=3), "b": rf.Uniform(lower=0, upper=1)}
    problem = rf.Problem(variables, lambda a, b: sign * (a - b))
    with pytest.warns(rf.ReliabilityWarning, match=f"No {side} region found"):
        result = rf.analyze(problem, "active_kriging", seed=0)
    assert np.isnan(result.pf) and result.n_evals < 40


def test_two_stage_as_published():
    result = rf.analyze(
        TWO_STAGE_EXAMPLES["two exponentials"].problem, "two_stage_kriging", published=True, seed=0
    )
    assert result.n_evals == TWO_STAGE_EXAMPLES[
        "two exponentials"
    ].paper_evals and result.pf == approx(TWO_STAGE_EXAMPLES["two exponentials"].pf, rel=0.05)
    assert sorted(np.abs(result.history.u[:9]).sum(axis=1)) == [0, 1, 1, 1, 1, 3, 3, 3, 3]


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


def test_kriging_is_says_when_a_failing_point_is_of_no_use():
    with pytest.warns(rf.ReliabilityWarning, match="failing_point had no effect"):
        result = rf.analyze(standard(lambda a: a - 2), "kriging_is", failing_point=[0], seed=0)
    assert result.pf == approx(Phi(2), abs=1e-3)


@pytest.mark.parametrize(("unit", "sign"), [(1e-9, 1), (1e9, 1), (1e9, -1)])
def test_design_points_are_named_and_nearest_first_in_any_units(unit, sign):
    """With sign -1 it is the same system seen from the other side, which fails at its median."""
    problem = standard(
        lambda a, b: {"far": sign * (3.2 - b), "near": sign * unit * (3 - a)},
        system="series" if sign > 0 else "parallel",
    )
    result = rf.analyze(problem, "active_kriging", seed=0)
    assert [point.response for point in result.design_points] == ["near", "far"]
    assert [point.beta for point in result.design_points] == approx([3 * sign, 3.2 * sign], 0.01)
    assert result.design_points[0].importance["a"] == approx(1, abs=0.01)
    if sign > 0:
        assert result.importance["a"] == approx(Phi(-3) / (Phi(-3) + Phi(-3.2)), abs=0.02)
        assert result.shares["near"] == approx(Phi(-3) / (Phi(-3) + Phi(-3.2)), abs=0.02)


@pytest.mark.parametrize(
    ("system", "right", "beta"),
    [
        (2, 3 * Phi(-2) ** 2 - 2 * Phi(-2) ** 3, 8**0.5),
        ([["x", "y"], ["y", "z"]], 2 * Phi(-2) ** 2 - Phi(-2) ** 3, 8**0.5),
    ],
)
def test_general_systems(system, right, beta):
    problem = standard(lambda a, b, c: {"x": 2 - a, "y": 1e6 * (2 - b), "z": 2 - c}, system=system)
    result = rf.analyze(problem, "active_kriging", batch=4, seed=0)
    assert result.pf == approx(right, rel=0.03)
    assert result.design_points[0].beta == approx(beta, abs=0.01)


def test_a_discrete_variable():
    bolts = stats.binom(8, 0.9)
    problem = rf.Problem({"n": bolts, "load": rf.Normal(3, 0.5)}, lambda n, load: n - load)
    result = rf.analyze(problem, "active_kriging", seed=0)
    counts = np.arange(9)
    assert result.pf == approx(bolts.pmf(counts) @ Phi((3 - counts) / 0.5), rel=0.05)
    assert not result.design_points
    with pytest.raises(rf.InputError, match="discrete variable: n"):
        rf.analyze(problem, "kdrm")


def test_many_variables_and_responses():
    slopes = np.linspace(1, 2, 30)

    def margins(x):
        return slopes * (3 + np.arange(30) / 10 - x.sum() / 5)

    problem = rf.Problem({"x": [U] * 25}, margins, system="series")
    result = rf.analyze(problem, "active_kriging", batch=16, seed=0)
    assert result.pf == approx(Phi(-3), rel=0.05) and result.n_evals <= 100
    assert result.design_points[0].response == "g[0]"


def test_every_round_is_a_full_batch_and_its_checks_are_kept():
    case = TWO_STAGE_EXAMPLES["cubic"]
    history = rf.analyze(case.problem, "active_kriging", batch=8, seed=0).history
    rounds = np.diff(history.estimates[:, 0], prepend=0)
    assert np.count_nonzero(rounds != 8) <= 1  # the probes are as many as it takes
    assert len(history.details["checked_true"]) == len(history.details["checked_predicted"]) >= 8


@pytest.mark.parametrize("method", ["active_kriging", "two_stage_kriging"])
def test_earlier_runs_spare_new_ones(method):
    R, S = np.random.default_rng(0).normal([200, 150], [40, 20], (400, 2)).T
    result = rf.analyze(r_minus_s(), method, runs={"R": R, "S": S, "g": R - S}, seed=0)
    assert result.beta == approx(5**0.5, abs=0.01) and result.n_evals <= 7


def test_a_budget_leaves_a_provisional_estimate():
    case = TWO_STAGE_EXAMPLES["cubic"]
    with pytest.warns(rf.ReliabilityWarning, match="max_evals=11.*provisional"):
        result = rf.analyze(case.problem, "active_kriging", batch=4, max_evals=11, seed=0)
    assert result.n_evals == 11 and 0 < result.interval[0] < result.pf < result.interval[1]


@pytest.mark.parametrize("seed", [7, 19])
@pytest.mark.slow
def test_a_fit_to_few_runs_that_is_right_at_one_point_by_chance(seed):
    """With a slope check on one side only, these stop after ten runs, 30 % off."""
    variables = {"a": rf.Normal(12.5, 5), "b": rf.Normal(9.9, 5)}
    problem = rf.Problem(variables, lambda a, b: a**3 + a**2 * b + b**3 - 18)
    b = np.linspace(-25, 45, 701)
    # The cubic in a has up to three real roots, so its failing set is summed on a grid
    a = np.linspace(-25, 50, 3001)[:, None]
    density = stats.norm.pdf(a, 12.5, 5) * stats.norm.pdf(b, 9.9, 5) * 0.1 * 0.025
    pf = density[a**3 + a**2 * b + b**3 <= 18].sum()
    assert rf.analyze(problem, "active_kriging", seed=seed).pf == approx(pf, rel=0.06)
