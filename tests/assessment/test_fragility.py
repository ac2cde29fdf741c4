"""Stochastic simulators, and what follows from a sweep over an intensity."""

import numpy as np
import pytest
from catalogue import shaking
from helpers import U, slow, unwarned
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import special

import relframe as rf
from relframe.report.page import render_report


def exact_curve(median, dispersion, values=(0.3, 0.5, 0.8, 1.3, 2, 3.5)):
    variables = {"capacity": rf.Lognormal(log_mean=np.log(median), log_std=dispersion), "pga": 1}
    problem = rf.Problem(variables, lambda capacity, pga: np.log(capacity / pga))
    return rf.sweep(problem, over={"pga": values})


@pytest.mark.parametrize(("runs", "looser"), [(150, 2.5), slow(600, 1)])
def test_an_oscillator_in_random_earthquakes(tmp_path, runs, looser):
    over = {"pga": list(shaking.FRAGILITY)}
    with unwarned():
        curve = rf.sweep(shaking.OSCILLATOR, over=over, method="auto", max_evals=runs, seed=0)
    assert curve.n_evals <= runs
    assert curve.pf == approx([*shaking.FRAGILITY.values()], abs=0.06 * looser)
    curve.save(tmp_path / "curve.json")
    loaded = rf.load(tmp_path / "curve.json")
    assert loaded.lognormal().median == approx(shaking.MEDIAN, rel=0.05 * looser)
    assert loaded.integrate(shaking.HAZARD) == approx(shaking.RATE, rel=0.2 * looser)
    low, high = loaded.integrate_interval(shaking.HAZARD)
    assert low < shaking.RATE < high < 9 * looser**2 * low
    assert "95 % intervals" in rf.plot.fragility(loaded).axes[0].get_legend_handles_labels()[1]
    assert "Fragility" in render_report("", [("curve", loaded)])


@given(st.floats(0.7, 1.5), st.floats(0.25, 0.6), st.floats(1.5, 3))
def test_a_lognormal_curve_and_its_integrals_have_closed_forms(median, dispersion, slope):
    curve = exact_curve(median, dispersion, np.geomspace(0.1, 5, 7))
    assert curve.lognormal() == approx((median, dispersion), rel=1e-3)
    rate = 1e-3 * median**-slope * np.exp((slope * dispersion) ** 2 / 2)  # Cornell's formula
    table = {pga: 1e-3 * pga**-slope for pga in (0.01, 1, 100)}
    for hazard in (table, np.array(list(table.items())), lambda pga: 1e-3 * pga**-slope):
        assert curve.integrate(hazard) == approx(rate, rel=0.01)
    pf = special.ndtr(np.log(0.4 / median) / np.hypot(dispersion, 0.3))
    assert curve.integrate(rf.Lognormal(log_mean=np.log(0.4), log_std=0.3)) == approx(pf, rel=0.01)


def test_what_an_integral_leaves_out_is_said():
    with pytest.warns(rf.ReliabilityWarning, match="Begin the table lower"):
        exact_curve(1, 0.4).integrate({1: 1e-3, 3: 1e-4})
    with pytest.warns(rf.ReliabilityWarning, match="Widen the sweep"):
        exact_curve(1, 0.4, [1, 1.5, 2]).integrate(lambda pga: 1e-3 / pga**3)
    with pytest.raises(rf.InputError, match="form gives no intervals"):
        exact_curve(1, 0.4).integrate_interval(rf.Lognormal(1, 0.3))
    with pytest.raises(rf.InputError, match="must fall"):
        exact_curve(1, 0.4).integrate({1: 1e-4, 3: 1e-3})


def test_noise_that_defeats_the_target_is_named():
    problem, right = shaking.noisy(2.2, 0.02, 0.4)
    with pytest.warns(rf.ReliabilityWarning, match="Noise has defeated") as caught:
        result = rf.analyze(problem, "auto", max_evals=300, seed=0)
    assert result.interval[0] < right() < result.interval[1]
    assert "max_evals" not in str(caught[0].message)


@pytest.mark.slow
def test_a_seed_alone_reaches_the_model_as_a_whole_number():
    seen = set()

    def margin(record):
        seen.add((type(record), record))
        return (record * 7) % 40 - 11.5

    with unwarned():
        result = rf.analyze(rf.Problem({"record": rf.Seed(40)}, margin), "auto", seed=0)
    assert seen == {(int, k) for k in range(40)} and result.pf == approx(0.3, abs=0.04)


def test_a_seed_with_a_solver_a_journal_and_workers(tmp_path):
    def solver(load, seed):
        return {"demand": load + 0.3 * np.random.default_rng(seed).standard_normal()}

    variables = {"R": rf.Normal(2, 1), "load": U, "seed": rf.Seed()}
    problem = rf.Problem(variables, lambda R, demand: R - demand, solver=solver)
    options = {"journal": tmp_path / "runs.db", "max_evals": 200, "batch": 40, "seed": 0}
    with unwarned():
        first, again = (rf.analyze(problem, "auto", workers=n, **options) for n in (2, 1))
    assert first.pf == approx(special.ndtr(-2 / 2.09**0.5), rel=0.2)
    assert again.pf == first.pf and again.n_made == 0
