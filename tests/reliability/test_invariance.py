"""Properties that hold whatever the problem."""

import numpy as np
import pytest
from helpers import unwarned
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
@given(seeds, st.fixed_dictionaries(changes))
def test_local_methods_ignore_units_order_and_scaling(method, seed, change):
    with unwarned():
        plain, changed = (rf.analyze(random_problem(seed, **c), method) for c in ({}, change))
    assert changed.beta == approx(plain.beta, abs=2e-3 if method in ("mv", "amv", "sorm") else 2e-5)
    assert changed.importance == (plain.importance and approx(plain.importance, abs=5e-3))


@pytest.mark.parametrize(
    "method",
    ["mcs", "importance", "subset", "active_kriging", "two_stage_kriging", "kriging_is", "kdrm"],
)
@settings(max_examples=3)
@given(seeds, st.permutations("abc"), st.sampled_from([1e-12, 1e10]))
def test_global_methods_ignore_units_order_and_scaling(method, seed, order, scale):
    reference = rf.analyze(random_problem(seed), "mcs", 0.4, samples=400_000, seed=1)
    changed = rf.analyze(random_problem(seed, order, 1 / scale, scale), method, 0.4 * scale, seed=2)
    assert changed.pf == approx(
        reference.pf, rel=0.2 if method in ("mcs", "importance", "subset") else 0.08
    )


@pytest.mark.parametrize("method", ["form", "amv+"])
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
