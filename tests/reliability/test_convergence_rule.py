"""No result is converged unless its final interval meets the target, whatever the method says."""

import math

import numpy as np
import pytest
from helpers import U, counted, standard, unwarned
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, special, stats
from smt.surrogate_models import GEKPLS, KRG, SGP

import relframe as rf
from relframe.estimate import Estimate

R_AND_S = {"R": rf.Normal(200, 20), "S": rf.Normal(120, 15)}


def error_of(result):
    low, high = result.interval
    return max(result.pf - low, high - result.pf) / min(result.pf, 1 - result.pf)


@given(st.floats(1e-9, 0.5), st.floats(0, 0.3), st.floats(0, 0.3), st.booleans())
def test_the_rule_overrules_a_method(lesser, below, above, failure_is_likely):
    pf = 1 - lesser if failure_is_likely else lesser

    def confident(g):
        interval = pf - below * lesser, pf + above * lesser
        return Estimate(pf=pf, interval=interval, target_error=0.1)

    with unwarned():
        result = rf.analyze(standard(lambda a: a), confident)
    if abs(max(below, above) - 0.1) > 1e-5:
        assert result.converged == (max(below, above) < 0.1)


def test_pf_of_zero_with_a_wide_interval_is_not_converged():
    def flipped(g):
        return Estimate(pf=0.0, interval=(0.0, 0.08), target_error=0.1)

    with pytest.warns(rf.ReliabilityWarning, match="wider than the target of 10 % of pf"):
        assert not rf.analyze(standard(lambda a: a), flipped).converged


def test_a_pole_gives_the_right_pf_or_is_not_converged():
    problem = rf.Problem(R_AND_S, lambda R, S: 10 - 1 / max(1 - S / R, 1e-16))
    with unwarned():
        result = rf.analyze(problem, "auto", seed=1, max_evals=400)
    exact = special.ndtr(-(0.9 * 200 - 120) / math.hypot(0.9 * 20, 15))
    assert not result.converged or result.pf == approx(exact, rel=0.15)


def test_invalid_runs_that_widen_the_interval_leave_it_not_converged():
    problem = standard(lambda a: np.where(a < -2, np.nan, 2 - a), vectorized=True)
    with pytest.warns(rf.ReliabilityWarning):
        result = rf.analyze(problem, "mcs", seed=0)
    assert not result.converged and "takes invalid runs as safe" in result.message
    assert result.interval[0] < special.ndtr(-2) < 2 * special.ndtr(-2) < result.interval[1]


@pytest.mark.parametrize(("method", "target"), [("auto", 0.1), ("subset", 0.13)])
def test_evidence_that_widens_the_interval_tightens_the_method(method, target):
    reading = rf.Measured(lambda a, b: a * b, 0.5, std=0.3)
    problem = rf.Problem(
        dict.fromkeys("abc", U), lambda a, c: 3 - a - 0.3 * c, given=[reading], vectorized=True
    )

    def weight(a):
        return stats.norm.pdf(a) * stats.norm.pdf(0.5, scale=math.hypot(a, 0.3))

    failing = integrate.quad(lambda a: weight(a) * special.ndtr((a - 3) / 0.3), 0, 8)[0]
    with unwarned():
        result = rf.analyze(problem, method, seed=1)
    assert result.converged and error_of(result) <= target
    assert result.pf == approx(failing / integrate.quad(weight, -8, 8)[0], rel=0.15)


def test_subset_gives_an_interval_that_holds_or_none():
    problem, exact = standard(lambda a, b: 5 - a, vectorized=True), special.ndtr(-5)
    with unwarned():
        small, larger = (
            [rf.analyze(problem, "subset", samples=samples, seed=seed) for seed in range(20)]
            for samples in (40, 200)
        )
    assert all(r.interval is None and "no interval" in r.message for r in small if r.pf)
    assert sum(r.interval[0] <= exact <= r.interval[1] for r in larger) >= 18


@pytest.mark.parametrize(
    ("method", "options", "limit"),
    [
        ("auto", {"batch": 100_000}, "1,000"),
        ("active_kriging", {"batch": 100_000}, "1,000"),
        ("subset", {"samples": 1e9}, "20,000,000"),
        ("kdrm", {"points": 10**9}, "201"),
        ("kdrm", {"checks": 10**9}, "10,000"),
    ],
)
def test_a_size_past_its_limit_is_refused_before_any_run(method, options, limit):
    model = counted(lambda R, S: R - S)
    with pytest.raises(rf.InputError, match=limit):
        rf.analyze(rf.Problem(R_AND_S, model), method, **options)
    assert model.points == 0


@pytest.mark.parametrize("levels", [range(10**9), iter(int, 1)], ids=["range", "endless"])
def test_a_lazy_list_is_not_read_past_the_limit(levels):
    with pytest.raises(rf.InputError, match="more than 2,000,000 entries"):
        rf.sweep(standard(lambda a: a), levels)


@pytest.mark.parametrize(
    "make", [GEKPLS, SGP, lambda: KRG(poly="quadratic")], ids=["GEKPLS", "SGP", "quadratic"]
)
def test_an_smt_model_that_cannot_serve_is_refused_before_any_run(make):
    model = counted(lambda R, S: R - S)
    with pytest.raises(rf.InputError, match="SMT"):
        rf.analyze(rf.Problem(R_AND_S, model), "active_kriging", surrogate=make())
    assert model.points == 0
