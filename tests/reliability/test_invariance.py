"""Properties that hold whatever the problem."""

import itertools

import numpy as np
import pytest
from helpers import SLOW, SLOWEST, quick, slow, unwarned
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import relframe as rf

FAMILIES = [rf.Normal, rf.Lognormal, rf.Gumbel, rf.Weibull, rf.Gamma]
seeds = st.integers(0, 10**6)


def random_problem(seed, order="abc", unit=1.0, scale=1.0):
    """A resistance against two correlated loads, with `a` in another unit and g rescaled."""
    rng = np.random.default_rng(seed)
    kinds, covs = rng.choice(FAMILIES, 3), rng.uniform(0.08, 0.2, 3)
    means = {"a": rng.uniform(2.8, 3.6) * unit, "b": 1, "c": 1}
    variables = {
        name: kind(mean, cov=cov)
        for (name, mean), kind, cov in zip(means.items(), kinds, covs, strict=True)
    }
    power = rng.uniform(1, 1.5)
    return rf.Problem(
        {name: variables[name] for name in order},
        lambda a, b, c: scale * (a / unit - np.abs(b) ** power - c),
        {("b", "c"): rng.uniform(-0.3, 0.6)},
        vectorized=True,
    )


changes = {
    "order": st.permutations("abc"),
    "unit": st.sampled_from([1e-9, 1, 1e7]),
    "scale": st.sampled_from([1e-12, 1, 1e10]),
}


@pytest.mark.parametrize("method", ["mv", "amv", "amv+", "form", "sorm"])
@settings(max_examples=8)
@given(seeds, st.fixed_dictionaries(changes))
def test_local_methods_ignore_units_order_and_scaling(method, seed, change):
    with unwarned():
        plain, changed = (rf.analyze(random_problem(seed, **c), method) for c in ({}, change))
    assert changed.beta == approx(plain.beta, abs=2e-3 if method in ("mv", "amv", "sorm") else 2e-5)
    assert changed.importance == (plain.importance and approx(plain.importance, abs=5e-3))


SCARCE = ["bayesian"]  # needs an UncertainNormal
SYSTEMS = [None, "series", "parallel"]


def random_system(seed, system, method, changed):
    """One response or two, and their level. `changed` reorders and rescales all that it can."""
    rng = np.random.default_rng(seed)
    unit, *scales = 10.0 ** rng.choice([-9, -4, 5, 8], 3, replace=False) if changed else (1, 1, 1)
    rng = np.random.default_rng(seed + 1)
    load, strength = rng.choice(FAMILIES, 2)
    mean = rng.uniform(1.3, 1.35) if system == "parallel" else rng.uniform(1.5, 1.6)
    variables = {
        "a": strength(mean * unit, cov=0.1),
        "b": load(1, cov=0.2),
        "c": rf.UncertainNormal(2, 0.25, 10**4) if method in SCARCE else rf.Normal(2, 0.25),
    }

    def model(a, b, c):
        first, second = scales[0] * (a / unit - b), scales[1] * (c - b - 0.2 * mean**2 + 0.2)
        if system is None:
            return first
        return {"second": second, "first": first} if changed else {"first": first, "second": second}

    order = "cab" if changed else "abc"
    return rf.Problem({n: variables[n] for n in order}, model, vectorized=True, system=system)


def run_unless_refused(problem, method, seed):
    try:
        with unwarned():
            return rf.analyze(problem, method, seed=seed, **quick(method))
    except rf.InputError as error:
        if problem.system is None or "system" not in str(error):
            raise
        return None


def stated_error(*results):
    """In pf: three standard errors of their difference, and a little for those that state none."""
    widths = [np.ptp(result.interval) if result.interval else 0.0 for result in results]
    return 0.75 * np.linalg.norm(widths) + 0.01 * min(results[0].pf, 1 - results[0].pf)


def cases(hardest):
    """Each method with each kind of system, or a slow one with the hardest. Each has its seed."""
    pairs = enumerate(itertools.product(rf.methods(), SYSTEMS))
    kept = [(m, system, seed) for seed, (m, system) in pairs if m not in SLOW or system == hardest]
    return [slow(*case) if case[0] in SLOWEST else case for case in kept]


@pytest.mark.parametrize(("method", "system", "seed"), cases("series"))
def test_no_method_depends_on_units_order_or_scaling(method, system, seed):
    plain, changed = (
        run_unless_refused(random_system(seed, system, method, change), method, seed)
        for change in (False, True)
    )
    if plain is None:
        assert changed is None
        return
    assert plain.converged and changed.converged
    assert changed.pf == approx(plain.pf, abs=stated_error(plain, changed))
    within = 0.16 if plain.interval else 0.01  # sampled shares scatter by 0.04 each
    assert changed.importance == (plain.importance and approx(plain.importance, abs=within))
    assert changed.shares == (plain.shares and approx(plain.shares, abs=within))
    if plain.design_points:
        first, other = plain.design_points[0], changed.design_points[0]
        assert other.response == first.response
        assert other.u[[1, 2, 0]] == approx(first.u, abs=3 * within)


@pytest.mark.parametrize(("method", "system", "seed"), cases("parallel"))
def test_pf_is_continuous_at_the_medians_value(method, system, seed):
    """Two margins with a correlation of 1/2, which are both 40 at the median."""
    load = rf.UncertainNormal(60, 10, 10**6) if method in SCARCE else rf.Normal(60, 10)
    problem = rf.Problem(
        {"R": [rf.Normal(100, 10)] * 2, "S": load},
        lambda R, S: R - S if system else R[0] - S,
        vectorized=True,
        system=system,
    )
    try:
        with unwarned():
            found = rf.sweep(
                problem, [40 - 1e-7, 40, 40 + 1e-7], method=method, seed=seed, **quick(method)
            )
    except rf.InputError as error:
        assert system and "system" in str(error)  # noqa: PT017
        return
    right = {None: 1 / 2, "series": 2 / 3, "parallel": 1 / 3}[system]
    for result in found:
        assert result.converged and result.pf == approx(right, abs=stated_error(result))


@pytest.mark.parametrize("method", ["form", "amv+"])
@settings(max_examples=10)
@given(seeds, st.lists(st.floats(-3, 4), min_size=1, max_size=12))
def test_pma_and_ria_invert_each_other_and_warm_equals_cold(method, seed, betas):
    problem = random_problem(seed)
    warm, cold = (rf.sweep(problem, betas=betas, method=method, start=s) for s in ("warm", "cold"))
    assert warm.levels == approx(cold.levels, abs=2e-5)
    assert rf.sweep(problem, warm.levels, method=method).beta == approx(betas, abs=5e-5)


@given(st.sampled_from(FAMILIES), st.sampled_from("ab"), st.sampled_from(["mean", "std"]))
def test_sensitivities_equal_the_change_in_beta(family, name, moment):
    def analysed(shift):
        moments = {"a": {"mean": 10.0, "std": 1.5}, "b": {"mean": 4.0, "std": 1.0}}
        moments[name][moment] += shift
        variables = {"a": rf.Lognormal(**moments["a"]), "b": family(**moments["b"])}
        return rf.analyze(rf.Problem(variables, lambda a, b: a - b, {("a", "b"): 0.4}), tol=1e-4)

    slope = (analysed(0.005).beta - analysed(-0.005).beta) / 0.01
    assert getattr(analysed(0), f"dbeta_d{moment}")[name] == approx(slope, rel=2e-3)
