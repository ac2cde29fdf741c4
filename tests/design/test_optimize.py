import contextlib
import itertools
import math

import numpy as np
import pytest
from catalogue import cradle
from catalogue.design import (
    FIXED_TOLERANCE,
    LEAST_SUM,
    LIGHTEST_COLUMN,
    PLATE,
    TABLE_TOLERANCE,
    column,
    three_constraints,
    two_variables,
)
from helpers import U, counted, unwarned
from pytest import approx
from scipy import optimize, special, stats

import relframe as rf

METHODS = ["sora", "pma", "ria", "auto", "sampling", "kriging", "aic"]


def solved(case, problem=None, objective=None, **options):
    return rf.optimize(
        problem or case.problem, objective or case.objective, **case.target, **{"seed": 0} | options
    )


def design(result):
    return list(result.design.values())


@pytest.mark.parametrize("method", ["sora", "pma", "ria"])
@pytest.mark.parametrize("case", [FIXED_TOLERANCE, TABLE_TOLERANCE, LEAST_SUM, LIGHTEST_COLUMN])
def test_first_order_optima(case, method):
    assert design(solved(case, method=method)) == approx(case.first_order, abs=1e-3)


def test_default_method_is_frugal_and_counts_every_run():
    model = counted(three_constraints)
    result = solved(LEAST_SUM, rf.Problem(LEAST_SUM.problem.variables, model))
    assert result.n_evals == model.points <= 70 and result.active == ("g1", "g2")
    assert result.beta["g1"] == approx(3, abs=2e-3) and result.beta["g3"] > 6
    assert solved(LIGHTEST_COLUMN).n_evals <= 70


def test_exact_optimum_by_sampling():
    result = solved(TABLE_TOLERANCE, method="sampling")
    assert design(result) == approx(TABLE_TOLERANCE.exact, abs=0.01)


def test_exact_optimum_by_kriging():
    """First order would give 3 sqrt(2) for this convex limit state."""
    variables = {"d": rf.Design(8, (0, 10)), "u": U, "v": U}
    problem = rf.Problem(variables, lambda d, u, v: d - u - v + 0.1 * (u - v) ** 2)
    result = rf.optimize(problem, lambda d: d, beta=3, method="kriging", batch=3, seed=0)
    pf = stats.norm.expect(lambda t: special.ndtr(-(result.objective + 0.2 * t**2) / 2**0.5))
    assert pf == approx(special.ndtr(-3), rel=0.04) and result.n_evals <= 50


def test_aic_nears_the_exact_optimum_and_warns():
    problem = rf.Problem({"d": rf.Design(9, (0, 10), 1)}, lambda d: d - 2, vectorized=True)
    with pytest.warns(rf.ReliabilityWarning, match="2,000 samples leave this optimum uncertain"):
        result = rf.optimize(
            problem, lambda d: d, beta=2, method="aic", samples=2000, families=["normal"], seed=0
        )
    assert result.objective == approx(4, abs=0.12)


@pytest.mark.parametrize(
    ("start", "method"),
    [
        *itertools.product([(0, 0), (10, 10), (1, 1), (10, 0), (0, 10)], ["sora"]),
        ((10, 0), "ria"),
        ((0, 0), "pma"),
        ((0, 0), "sampling"),
    ],
)
def test_infeasible_starts_and_starts_on_a_bound(start, method):
    right = TABLE_TOLERANCE.exact if method == "sampling" else TABLE_TOLERANCE.first_order
    assert design(solved(TABLE_TOLERANCE, two_variables(PLATE, start), method=method)) == approx(
        right, abs=0.005
    )


@pytest.mark.parametrize("scale", [1e-8, 1e9])
def test_scale_of_the_objective(scale):
    assert design(solved(LEAST_SUM, objective=lambda x1, x2: scale * (x1 + x2))) == approx(
        LEAST_SUM.first_order, abs=1e-3
    )


def test_equal_bounds_fix_a_variable():
    assert design(solved(LIGHTEST_COLUMN, column((10, 25), (25, 25)))) == approx(
        LIGHTEST_COLUMN.first_order, abs=1e-3
    )


@pytest.mark.parametrize("method", ["sora", "ria", "auto", "sampling"])
def test_optimum_between_vertices_with_a_spread_that_follows_the_mean(method):
    """One linear constraint and two variables, so the optimum depends on d(std)/d(mean)."""
    variables = {
        "a": rf.Design(5, (1, 9), cov=0.2),
        "b": rf.Design(5, (1, 9), std=lambda b: 0.03 * b**2),
        "load": rf.Normal(4, 0.5),
    }
    problem = rf.Problem(
        variables, lambda a, b, load: a + b - load, {("a", "b"): 0.3}, vectorized=True
    )

    def slack(x):
        first, second = 0.2 * x[0], 0.03 * x[1] ** 2
        return x.sum() - 4 - 3 * np.sqrt(first**2 + second**2 + 0.6 * first * second + 0.25)

    right = optimize.minimize(
        lambda x: x[0] + 1.2 * x[1], [5, 5], constraints={"type": "ineq", "fun": slack}, tol=1e-12
    )
    result = rf.optimize(problem, lambda a, b: a + 1.2 * b, beta=3, method=method, seed=0)
    assert result.objective == approx(right.fun, rel=2e-3) and design(result) == approx(
        right.x, abs=0.08
    )


@pytest.mark.parametrize("method", ["sora", "ria", "auto", "sampling"])
def test_targets_by_response_and_deterministic_constraints(method):
    variables = {name: rf.Design(8, (0, 10)) for name in "abc"} | {"u": U, "k": 2}
    problem = rf.Problem(
        variables, lambda a, b, u: {"A": a - u, "B": b - u, "free": u}, vectorized=True
    )
    result = rf.optimize(
        problem,
        lambda a, b, c: a + b + c,
        reliability={"A": 0.9, "B": 0.999, "free": None},
        method=method,
        constraints={"ratio": lambda a, c, k: 1e6 * (c - k * a), "loose": lambda b: 9 - b},
        seed=0,
    )
    a, b = special.ndtri([0.9, 0.999])
    assert design(result) == approx([a, b, 2 * a], abs=0.02) and result.active == (
        "A",
        "B",
        "ratio",
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_response_without_scatter(method):
    problem = rf.Problem(
        {"d": rf.Design(9, (1, 20)), "u": U}, lambda d, u: {"a": d - u, "b": d - 4}, vectorized=True
    )
    with unwarned() if method == "aic" else contextlib.nullcontext():
        result = rf.optimize(problem, lambda d: d, beta=3, method=method, seed=0)
    assert 4 < result.design["d"] < 4.02 and result.reliability["b"] == 1


@pytest.mark.parametrize("method", ["sora", "auto"])
def test_a_response_that_is_the_worse_of_two_modes(method):
    """By symmetry each mode takes half of pf, less their overlap."""
    variables = {name: rf.Design(start, (0, 10), 0.3) for name, start in (("a", 5), ("b", 7))}
    problem = rf.Problem(variables, lambda a, b: np.minimum(a - 2, b - 2), vectorized=True)
    doubt = pytest.warns(rf.ReliabilityWarning, match="several design points for g")
    with doubt if method == "sora" else contextlib.nullcontext():
        result = rf.optimize(problem, lambda a, b: a + b, reliability=0.999, method=method, seed=0)
    assert design(result) == approx([2 + 0.3 * special.ndtri(0.999**0.5)] * 2, abs=0.01)


def test_optimum_inside_the_feasible_region():
    result = solved(LEAST_SUM, objective=lambda x1, x2: (x1 - 4.5) ** 2 + (x2 - 4) ** 2)
    assert design(result) == approx([4.5, 4], abs=0.005) and not result.active


def test_a_constraint_that_looks_far_is_caught_by_the_final_check():
    problem = rf.Problem(
        {"d": rf.Design(9, (1, 10)), "u": U}, lambda d, u: d - 0.01 * np.exp(2 * u)
    )
    assert rf.optimize(problem, lambda d: d, beta=3).objective == approx(
        0.01 * math.exp(6), rel=2e-3
    )


def test_lognormal_design_variable_with_rounded_output_and_a_gradient():
    variables = {
        "R": rf.Design(300, (100, 400), cov=0.1, family=rf.Lognormal),
        "S": rf.Lognormal(100, 20),
    }
    right = 100 * math.exp(3 * math.log(1.01 * 1.04) ** 0.5) * (1.01 / 1.04) ** 0.5
    for problem in (
        rf.Problem(variables, lambda R, S: round(R - S, 2)),
        rf.Problem(variables, lambda R, S: R - S, gradient=lambda R, S: {"R": 1, "S": -1}),
    ):
        assert rf.optimize(problem, lambda R: R, beta=3).objective == approx(right, rel=1e-3)


@pytest.mark.parametrize("method", ["sora", "ria", "auto", "sampling", "kriging", "aic"])
def test_infeasible_problem_names_its_constraint(method):
    problem = rf.Problem(
        {"d": rf.Design(1, (0, 2)), "u": U},
        lambda d, u: {"easy": 9 + d - u, "hard": d - u},
        vectorized=True,
    )
    with pytest.warns(
        rf.ReliabilityWarning, match="Infeasible: no design was found that meets hard\\."
    ):
        result = rf.optimize(problem, lambda d: d, beta=3.5, method=method, seed=0)
    assert (
        not result.converged and result.infeasible == ("hard",) and math.isnan(result.design["d"])
    )


@pytest.mark.parametrize("method", ["sora", "auto", "sampling", "aic"])
def test_budget(method):
    with pytest.warns(rf.ReliabilityWarning, match="max_evals=7"):
        result = solved(LEAST_SUM, method=method, max_evals=7)
    assert not result.converged and result.n_evals <= 7


def test_verify_shows_that_a_first_order_optimum_misses(tmp_path):
    with pytest.warns(
        rf.ReliabilityWarning, match="Sampling shows that the design misses its target: g1"
    ):
        result = solved(LEAST_SUM, verify=100_000)
    x1, x2 = (stats.norm(mean, 0.3) for mean in design(result))
    low, high = result.verified["g1"].interval
    assert low - 2e-5 <= 1 - x1.expect(lambda x: x2.cdf(20 / x**2), lb=1, ub=6) <= high + 2e-5
    assert "g1" in result.missed
    result.save(tmp_path / "design.json")
    assert "MISSED" in str(result) == str(rf.load(tmp_path / "design.json"))


def test_verify_covers_the_truth_and_does_not_accuse_an_exact_optimum():
    problem = rf.Problem(
        {"d": rf.Design(9, (0, 10), 1), "u": U}, lambda d, u: d - u, vectorized=True
    )
    with unwarned():
        found = [rf.optimize(problem, lambda d: d, beta=3, verify=True, seed=s) for s in range(10)]
    intervals = np.array([result.verified["g"].interval for result in found])
    assert np.mean(np.prod(intervals - special.ndtr(3), axis=1) < 0) >= 0.8
    assert not any(result.missed for result in found)


def test_reliability_at_the_stepped_tolerances():
    with unwarned():
        result = solved(TABLE_TOLERANCE, verify=True)
    assert result.stepped_std == {"x1": 0.55, "x2": 0.22}
    real = rf.Problem(
        {n: rf.Normal(result.design[n], s) for n, s in result.stepped_std.items()},
        three_constraints,
        vectorized=True,
    )
    assert result.stepped_reliability["g2"] == approx(
        1 - rf.analyze(real, response="g2").pf, abs=1e-4
    )
    sampled = rf.analyze(real, "mcs", response="g2", samples=10**6, seed=0)
    assert result.stepped_verified["g2"].reliability == approx(1 - sampled.pf, abs=0.004)


def test_a_design_method_written_for_the_first_release():
    """It may have a name that has since been given to a built-in method."""

    @rf.register_design_method("auto")
    def bisection(task):
        space, u = task.space, np.array([[task.targets[0]]])
        s = np.array(
            [
                optimize.brentq(
                    lambda t: task.responses(space.transform(np.array([t])), u)[0, 0], 0, 1
                )
            ]
        )
        task.record(s, task.targets)
        assert (task.names, task.columns, task.dim, space.free) == (["b"], [1], 1, ["d"])
        return rf.Optimum(s=s, betas=lambda transform: task.targets, message="Bisected.")

    problem = rf.Problem(
        {"d": rf.Design(5, (0, 10)), "u": rf.Normal(0, 2)}, lambda d, u: {"a": d, "b": d - u}
    )
    result = rf.optimize(problem, lambda d: d, {"a": None, "b": 3}, None, "auto")
    assert result.objective == approx(6) and result.message.startswith("Bisected.")


def test_a_design_method_of_ones_own_is_checked():
    @rf.register_design_method("stay")
    def stay(task):
        return rf.Optimum(s=task.space.start, betas=lambda transform: np.array([5, 5, 1.0]))

    with pytest.warns(rf.ReliabilityWarning, match="misses the target of g3"):
        assert not solved(LEAST_SUM, method="stay").converged


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (
            lambda: rf.Design(5, (0, 12), PLATE),
            "12 is outside the range of the tolerance table, 0 to 10",
        ),
        (lambda: rf.Design(11, (0, 10)), "outside the bounds"),
        (lambda: rf.Design(1, (0, 10), 0.1, family=rf.Lognormal), "cannot take the value 0"),
        (lambda: rf.Design(1, (0, 10), std=-1), "negative"),
        (lambda: rf.Design(1, (0, 10), std=1, cov=1), "not both"),
        (lambda: rf.ToleranceTable([0, 1], [1, 2]), "2 tolerances need 3 band edges"),
        (lambda: rf.ToleranceTable([0, 2, 1], [1, 2]), "increasing"),
        (lambda: rf.analyze(LEAST_SUM.problem), r"problem\.at\(design\)"),
        (lambda: LEAST_SUM.problem.at({"x1": 1}), "no value for 'x2'"),
        (lambda: TABLE_TOLERANCE.problem.at({"x1": 1, "x2": 11}), "outside the range"),
        (lambda: rf.optimize(LEAST_SUM.problem, LEAST_SUM.objective), "either beta or reliability"),
        (
            lambda: rf.optimize(LEAST_SUM.problem, LEAST_SUM.objective, reliability=95),
            "between 0 and 1",
        ),
        (
            lambda: rf.optimize(LEAST_SUM.problem, LEAST_SUM.objective, beta={"g1": 3, "g2": 3}),
            "'g3' has no target",
        ),
        (
            lambda: rf.optimize(LEAST_SUM.problem, LEAST_SUM.objective, beta={"G1": 3}),
            "Did you mean 'g1'",
        ),
        (lambda: rf.optimize(LIGHTEST_COLUMN.problem, lambda b, P: b, beta=3), "'P'"),
        (lambda: solved(LEAST_SUM, constraints=lambda x1: x1 > 2), "must be a finite number"),
        (lambda: solved(LEAST_SUM, verfy=True), "Did you mean 'verify'"),
    ],
)
def test_bad_input(call, complaint):
    with pytest.raises(rf.InputError, match=complaint):
        call()


def test_cradle_members_against_beam_theory():
    forces, to_local = cradle.member(0, 11, 60, 70)  # a cantilever, since node 11 is clamped
    length, (area, torsion, about_y, about_z) = (
        np.linalg.norm(cradle.NODES[11] - cradle.NODES[0]),
        cradle.section(60, 70),
    )
    compliance = np.linalg.inv(forces[:6, :6] @ to_local[:6, :6].T).diagonal()
    bending = length**3 / (3 * cradle.E * np.array([about_z, about_y]))
    assert compliance[:4] == approx(
        [length / cradle.E / area, *bending, length / cradle.G / torsion], rel=1e-9
    )
