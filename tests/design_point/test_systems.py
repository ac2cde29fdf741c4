"""First-order analysis of systems, against closed forms and quadrature."""

import itertools

import numpy as np
import pytest
from catalogue.structures import STRUCTURES
from helpers import U, standard, unwarned
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, special, stats

import relframe as rf

Phi = special.ndtr
BRIDGE = [[0, 1], [3, 4], [0, 2, 4], [1, 2, 3]]


def two_planes(a, b):
    return {"first": 2 - a, "second": 1e6 * (2.5 - 0.6 * a - 0.8 * b)}


BOTH = integrate.quad(lambda a: stats.norm.pdf(a) * Phi((0.6 * a - 2.5) / 0.8), 2, 12, epsabs=0)[0]
EITHER = Phi(-2) + Phi(-2.5) - BOTH


def members(means, system, load=(50, 10), std=15):
    """Normal strengths under one normal load."""
    variables = {"R": [rf.Normal(mean, std) for mean in means], "S": rf.Normal(*load)}
    return rf.Problem(variables, lambda R, S: R - S, system=system, vectorized=True)


def members_pf(means, system, load=(50, 10), std=15):
    """Given the load, the members fail independently."""
    s = np.linspace(-9, 9, 721)
    p = Phi((load[0] + load[1] * s[:, None] - np.array(means)) / std)
    if isinstance(system, int) and len(set(means)) == 1:
        given_load = stats.binom.sf(system - 1, len(means), p[:, 0])
    else:
        given_load = sum(
            np.where(state, p, 1 - p).prod(axis=1)
            for state in itertools.product([False, True], repeat=len(means))
            if (
                sum(state) >= system
                if isinstance(system, int)
                else any(all(state[i] for i in cut) for cut in system)
            )
        )
    return np.trapezoid(given_load * stats.norm.pdf(s), s)


@pytest.mark.parametrize("method", ["form", "amv+", "sorm"])
@pytest.mark.parametrize(("system", "pf"), [("series", EITHER), ("parallel", BOTH)])
def test_series_and_parallel(system, pf, method):
    assert rf.analyze(standard(two_planes, system=system), method).pf == approx(pf, rel=1e-3)


@pytest.mark.parametrize(("system", "safe"), [("series", BOTH), ("parallel", EITHER)])
def test_systems_whose_median_point_fails(system, safe):
    problem = standard(lambda a, b: {n: -g for n, g in two_planes(a, b).items()}, system=system)
    assert 1 - rf.analyze(problem).pf == approx(safe, rel=1e-3)


@pytest.mark.parametrize("method", ["form", "sorm"])
@pytest.mark.parametrize("offset", [-1e-7, 0, 1e-7])
@pytest.mark.parametrize(("system", "pf"), [("parallel", 1 / 3), ("series", 2 / 3)])
def test_level_at_the_value_of_the_median(system, pf, offset, method):
    problem = members([100, 100], system, load=(60, 10), std=10)
    assert rf.analyze(problem, method, 40 + offset).pf == approx(pf, abs=1e-4)


@pytest.mark.parametrize("method", ["form", "sorm"])
@pytest.mark.parametrize("system", [None, "series", "parallel"])
@settings(max_examples=2)
@given(st.floats(0.05, 1.5), st.floats(-0.1, 0.15))
def test_pf_is_continuous_through_the_value_of_the_median(system, method, gap, bend):
    """With no gap, a corner lies at the median, where SORM counts only the edge's curvature."""

    def model(a, b, c):
        first = a + bend * b**2
        second = np.exp(0.3 * (b + a * c / 4 + c)) - 1 + (gap if system == "series" else -gap / 3)
        return {"first": first, "second": second} if system else first

    with unwarned():
        problem = standard(model, system=system)
        pf = [rf.analyze(problem, method, level).pf for level in (-1e-6, 0, 1e-6)]
    assert np.ptp(pf) < 5e-4


def test_a_parallel_system_can_be_safe_although_its_median_point_fails():
    problem = rf.Problem({"x": [U] * 20}, lambda x: x - 0.01, system="parallel")
    assert rf.analyze(problem).pf == approx(Phi(0.01) ** 20, rel=1e-3)


def test_parallel_system_far_in_the_tail_with_an_inactive_response():
    problem = standard(lambda a, b, c: {"a": 5 - a, "b": 4 - b, "c": -0.5 - c}, system="parallel")
    assert rf.analyze(problem).pf == approx(Phi(-5) * Phi(-4) * Phi(0.5), rel=1e-3)


@pytest.mark.parametrize("load", [50, 140])
@pytest.mark.parametrize("system", [BRIDGE, 3, [[0], [1, 2]], [[1], [3]]])
def test_cut_sets_of_planes(system, load):
    means = [100, 90, 105, 110, 95]
    result = rf.analyze(members(means, system, (load, 10)))
    assert result.beta == approx(-special.ndtri(members_pf(means, system, (load, 10))), abs=3e-3)


def test_more_cut_sets_than_can_be_listed():
    result = rf.analyze(members([100] * 20, 6))
    assert result.pf == approx(members_pf([100] * 20, 6), rel=0.06)


def test_a_cut_set_that_cannot_fail_is_left_out_with_a_warning():
    problem = standard(
        lambda a, b: {"up": 1 - a, "down": 1 + a, "other": 3 - b},
        system=[["up", "down"], ["other"]],
    )
    with pytest.warns(rf.ReliabilityWarning, match="never reached the level for 'up' with 'down'"):
        assert rf.analyze(problem).beta == approx(3, abs=1e-3)


def test_a_constant_response_takes_its_part_in_a_cut_set():
    problem = standard(lambda a, b: {"a": 2 - a, "gone": -1.0, "b": 2 - b}, system="parallel")
    assert rf.analyze(problem).pf == approx(Phi(-2) ** 2, rel=1e-3)


def test_a_symmetric_response_in_a_cut_set_gets_a_warning():
    problem = standard(lambda a, b: {"both ways": 4 - a * a, "b": 2 - b}, system="parallel")
    with pytest.warns(rf.ReliabilityWarning, match="stationary point of 'both ways'"):
        rf.analyze(problem)


def test_sorm_counts_the_curvature_along_a_corner():
    problem = standard(
        lambda a, b, c: {"a": 2.5 - a + 0.15 * c**2, "b": 2.5 - b + 0.05 * c**2}, system="parallel"
    )
    exact = integrate.quad(
        lambda c: stats.norm.pdf(c) * Phi(-2.5 - 0.15 * c**2) * Phi(-2.5 - 0.05 * c**2), -8, 8
    )[0]
    assert rf.analyze(problem, "sorm").pf == approx(exact, rel=0.1)


@pytest.mark.parametrize("system", [1, 5, 3, BRIDGE])
def test_sensitivities_of_a_system(system):
    means = [100, 90, 105, 110, 95]
    result = rf.analyze(members(means, system))

    def rate(lower, upper):
        return special.ndtri(members_pf(**lower)) - special.ndtri(members_pf(**upper))

    base = {"means": means, "system": system}
    by_mean = rate(*(base | {"means": [100 + h, *means[1:]]} for h in (-0.5, 0.5)))
    by_std = rate(*(base | {"load": (50, 10 + h)} for h in (-0.5, 0.5)))
    assert result.dbeta_dmean["R[0]"] == approx(by_mean, rel=0.02)
    assert result.dbeta_dstd["S"] == approx(by_std, rel=0.02)


def test_shares_split_a_joint_failure_equally_and_ignore_units():
    shares = rf.analyze(standard(two_planes, system="series")).shares
    first = (Phi(-2) - BOTH / 2) / EITHER
    assert shares == approx({"first": first, "second": 1 - first}, abs=2e-3)


@pytest.mark.parametrize("system", ["series", "parallel", 2])
@settings(max_examples=2)
@given(st.permutations(range(4)), st.permutations("RSE"), st.sampled_from([1e-9, 1e8]))
def test_order_and_scale_do_not_matter(system, order, names, scale):
    def analysed(order, names, scale):
        variables = {"R": [rf.Lognormal(3, 0.4)] * 4, "S": rf.Gumbel(1, 0.3), "E": U}
        order = list(order)

        def model(R, S, E):
            margins = R / S ** np.array([1, 1.1, 0.9, 1.2]) - 1 - 0.1 * E
            return (margins * [scale, 1, 1 / scale, 1])[order]

        result = rf.analyze(rf.Problem({n: variables[n] for n in names}, model, system=system))
        return result, np.array(list(result.shares.values()))[np.argsort(order)]

    (plain, shares), (changed, changed_shares) = (
        analysed(range(4), "RSE", 1),
        analysed(order, names, scale),
    )
    assert changed.beta == approx(plain.beta, abs=3e-3)
    assert changed.importance == approx(plain.importance, abs=5e-3)
    assert changed_shares == approx(shares, abs=0.01)


def test_series_system_with_a_response_that_cannot_fail():
    problem = rf.Problem({"a": U}, lambda a: {"real": 3 - a, "never": 1 + a * a}, system="series")
    with pytest.warns(rf.ReliabilityWarning, match="never reached the level for 'never'"):
        assert rf.analyze(problem).beta == approx(3)


def test_hundreds_of_responses_of_two_variables():
    angles = np.arange(300)[:, None] * np.pi / 150  # a polygon that is all but a circle
    problem = standard(
        lambda a, b: 3 - a * np.cos(angles) - b * np.sin(angles), system="series", vectorized=True
    )
    result = rf.analyze(problem)
    assert result.pf == approx(np.exp(-4.5), rel=0.01) and result.n_evals < 350


def test_members_with_strengths_of_their_own_share_their_gradients():
    variables = {"R": [rf.Lognormal(100, 15)] * 100, "S": rf.Lognormal(40, 8)}
    result = rf.analyze(rf.Problem(variables, lambda R, S: R - S, system="series", vectorized=True))
    R, S = variables["R"][0], variables["S"]
    pf = members_pf([R.log_mean] * 100, 1, (S.log_mean, S.log_std), R.log_std)
    assert result.pf == approx(pf, rel=0.03) and result.n_evals < 1500


@pytest.mark.parametrize(
    ("hidden", "beta"),
    [
        (lambda x: 1 - np.exp(2 * (x[1:].sum() / 3 - 3)), 3),
        (lambda x: 9 - x[1] ** 2, 3),
        (lambda x: 9 + 0.03 * x[2] - x[1] ** 2, 3),
        (lambda x: 4.5 - x[1] * x[2] + 1e-2 * x[3], 3),
        (lambda x: 1 - max(x[4] - 2, 0), 3),
    ],
)
def test_a_response_that_only_seems_far_is_not_passed_over(hidden, beta):
    def model(x):
        return np.array([3.2 - x[0], *(np.arange(10, 40) - x[0] - x[5]), hidden(x)])

    with unwarned():
        result = rf.analyze(rf.Problem({"x": [U] * 10}, model, system="series"))
    assert result.design_points[0].response == "g[31]"
    assert result.design_points[0].beta == approx(beta, abs=1e-3) and result.n_evals < 700


def test_a_truss_with_a_margin_for_each_bar():
    case = STRUCTURES["truss members"].case(vectorized=True)
    result = rf.analyze(case.problem)
    assert result.n_evals <= 1500 and 0.5 < result.pf / case.pf < 1


@pytest.mark.parametrize(
    ("count", "system", "start"), [(3, 1, "warm"), (3, 2, "warm"), (3, 3, "cold"), (9, 1, "warm")]
)
def test_sweep_of_a_system(count, system, start):
    levels = [-10, 45, 50, 90]
    found = rf.sweep(members([100] * count, system), levels, start=start)
    exact = [members_pf([100 - level] * count, system) for level in levels]
    assert found.beta == approx(-special.ndtri(exact), abs=5e-3)
    assert found.n_evals == sum(result.n_evals for result in found)


@pytest.mark.parametrize("option", [{"optimizer": "hlrf"}, {"max_design_points": 3}])
def test_options_that_a_joint_design_point_does_not_use(option):
    with pytest.warns(rf.ReliabilityWarning, match=f"{next(iter(option))} has no effect"):
        rf.analyze(standard(two_planes, system="parallel"), **option)


def test_choosing_a_response():
    assert rf.analyze(standard(two_planes), response="second").beta == approx(2.5)
    with pytest.raises(rf.InputError, match=r"several responses \(first, second\)"):
        rf.analyze(standard(two_planes))
    with pytest.raises(rf.InputError, match="Did you mean 'first'"):
        rf.analyze(standard(two_planes), response="frist")
