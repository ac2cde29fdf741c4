"""Targets for a system, and objectives that take its reliability."""

import numpy as np
import pytest
from helpers import U, counted
from pytest import approx
from scipy import optimize, special, stats

import relframe as rf

ONE = rf.Problem({"d": rf.Design(8, (-6, 20)), "u": U}, lambda d, u: d - u, vectorized=True)


def members(system, count=3):
    """Independent ones, whose betas are the design values, in very different units."""
    units = 1e3 ** np.arange(count)[:, None]
    variables = {"d": [rf.Design(5, (0, 10))] * count, "u": [U] * count}
    return rf.Problem(variables, lambda d, u: units * (d - u), vectorized=True, system=system)


@pytest.mark.parametrize(
    ("system", "pf", "method"),
    [
        ("series", lambda p: 1 - (1 - p) ** 3, "ria"),
        ("parallel", lambda p: p**3, "pma"),
        (2, lambda p: stats.binom(3, p).sf(1), "auto"),
        ([[0, 1], [0, 2], [1, 2]], lambda p: stats.binom(3, p).sf(1), "sora"),
    ],
)
def test_system_beta(system, pf, method):
    right = optimize.brentq(lambda d: pf(special.ndtr(-d)) - special.ndtr(-3), 0, 5)
    result = rf.optimize(
        members(system), lambda d: (d**4).sum(), system_beta=3, method=method, seed=0
    )
    assert result.design["d"] == approx([right] * 3, abs=0.04) and result.active == ("system",)
    assert result.design["d"].mean() == approx(right, abs=0.015)


@pytest.mark.parametrize("method", ["auto", "sampling"])
def test_a_target_for_the_system_beside_one_for_a_response(method):
    result = rf.optimize(
        members("series", 2), lambda d: d.sum(), {"g[0]": 4}, system_beta=3, method=method, seed=0
    )
    other = special.ndtri(special.ndtr(3) / special.ndtr(4))
    assert result.design["d"] == approx([4, other], abs=0.01)
    assert list(result.target) == ["g[0]", "system"]


@pytest.mark.parametrize("method", ["sora", "pma", "ria", "auto", "sampling", "kriging"])
def test_least_expected_cost(method):
    result = rf.optimize(ONE, lambda d, pf: d + 1e4 * pf, method=method, seed=0)
    assert stats.norm.pdf(result.design["d"]) == approx(1e-4, rel=0.05) and not result.target
    assert result.objective == approx(result.design["d"] + 1e4 * (1 - result.reliability["system"]))


def test_a_start_that_is_sure_to_fail_does_not_pass_for_the_cheapest_design():
    problem = rf.Problem({"d": rf.Design(-5, (-6, 20)), "u": U}, ONE.limit_state)
    result = rf.optimize(problem, lambda d, pf: d + 100 * pf)
    assert stats.norm.pdf(result.design["d"]) == approx(0.01, rel=0.02)
    with pytest.warns(rf.ReliabilityWarning, match="only designs with pf up to 0.5"):
        rf.optimize(problem, lambda d, pf: d + pf)


@pytest.mark.parametrize("objective", [lambda pf: pf, lambda beta: -beta])
def test_the_most_reliable_design_within_a_budget(objective):
    result = rf.optimize(
        members("series"), objective, constraints={"budget": lambda d: 12 - d.sum()}
    )
    assert result.design["d"] == approx([4, 4, 4], abs=0.02) and result.active == ("budget",)
    assert result.beta["system"] == approx(special.ndtri(special.ndtr(4) ** 3), abs=0.01)


@pytest.mark.parametrize("pf_allowed", [1e-2, 1e-9])
def test_a_constraint_on_pf(pf_allowed):
    result = rf.optimize(ONE, lambda d: d, constraints=lambda pf: pf_allowed - pf)
    assert result.objective == approx(-special.ndtri(pf_allowed), abs=2e-3)


def test_a_variable_or_a_default_named_beta_stays_what_it_was():
    problem = rf.Problem({"beta": rf.Design(8, (0, 10)), "u": U}, lambda beta, u: beta / 2 - u)
    assert rf.optimize(problem, lambda beta: beta, beta=3).objective == approx(6, abs=0.01)
    assert rf.optimize(ONE, lambda d, beta=2: beta * d, beta=3).objective == approx(6, abs=0.01)


@pytest.mark.parametrize("method", ["sora", "auto"])
def test_a_member_without_scatter_holds_the_design_back(method):
    variables = {"d": rf.Design(5, (0, 10)), "e": rf.Design(5, (0, 10)), "u": U}
    problem = rf.Problem(variables, lambda d, e, u: [d + e - u, e - 2], system="series")
    result = rf.optimize(problem, lambda d, e: d + 2 * e, system_beta=3, method=method, seed=0)
    assert list(result.design.values()) == approx([1, 2], abs=0.02) and result.design["e"] > 2


def test_several_responses_need_a_system():
    with pytest.raises(rf.InputError, match="how they are joined"):
        rf.optimize(members(None), lambda d: d.sum(), system_beta=3)


FIELD = rf.Field(U, np.linspace(0, 1, 150), length=1)


@pytest.mark.parametrize(
    ("u", "options", "complaint"),
    [
        (U, {"method": "aic", "system_beta": 3}, "aic cannot take system_beta.*auto"),
        (
            U,
            {"method": "aic", "constraints": lambda pf: -pf},
            "aic cannot take a function of pf",
        ),
        (U, {"method": "aic", "samples": 2}, "at least"),
        (U, {"method": "sampling", "samples": 100}, "at least"),
        (stats.poisson(2), {}, "sora needs continuous .*: u.*sampling"),
        (FIELD, {"method": "kriging"}, "each point of a field"),
    ],
)
def test_refused_by_name_before_the_model_runs(u, options, complaint):
    model = counted(lambda d, u: d - np.mean(u))
    problem = rf.Problem({"d": rf.Design(8, (0, 10)), "u": u}, model)
    with pytest.raises(rf.InputError, match=complaint):
        rf.optimize(problem, lambda d: d, beta=3, **options)
    assert model.points == 0
