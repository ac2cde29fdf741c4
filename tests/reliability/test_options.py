"""Every option that is accepted has an effect, or says that it has none."""

import functools

import numpy as np
import pytest
from helpers import quick, r_minus_s, slow, unwarned

import relframe as rf
from relframe.checks import options_of
from relframe.estimate import METHODS

# For each option of any method, a value that is not its default
OTHER_VALUES = {
    "batch": 5,
    "chain_length": 12,
    "checks": 3,
    "confidence": 0.8,
    "failing_point": {"a": 4, "b": 1},
    "families": ["normal"],
    "formula": "breitung",
    "inner": "kdrm",
    "learning": "u",
    "max_design_points": 2,
    "max_iter": 1,
    "optimizer": "sqp",
    "points": 5,
    "probability": "pearson",
    "published": True,
    "samples": 400,
    "sampling": "sobol",
    "seed": 1,
    "shortcuts": False,
    "space": "u",
    "stage_probability": 0.3,
    "start": "cold",
    "stopping": "u",
    "surrogate": lambda: pytest.importorskip("smt.surrogate_models").KRG(print_global=False),
    "target_cov": 0.2,
    "target_error": 0.5,
    "probes": 60,
    "required_beta": 0.5,
    "threshold": 0.3,
    "tol": 0.2,
    "tolerance": 0.001,
    "u0": [2, -1],
}
RIPPLED = {"ripple": 0.2, "max_evals": 40}  # or the first design would be all that kriging needs
# Where that value does not suit a method, or the option needs others beside it to matter
SPECIAL = {
    ("importance", "max_design_points"): (1, {}),
    ("line_sampling", "target_cov"): (0.002, {}),
    ("kriging_is", "target_cov"): (0.01, {}),
    ("line_sampling", "max_design_points"): (1, {}),
    ("two_stage_kriging", "optimizer"): (
        lambda criterion, lower, upper, rng: rng.uniform(lower, upper),
        RIPPLED,
    ),
    ("kriging_is", "threshold"): (0.3, RIPPLED),
    ("active_kriging", "learning"): ("u", RIPPLED),
    ("bayesian", "samples"): (20_000, {"inner": "mcs"}),
    ("bayesian", "target_error"): (0.05, {"inner": "mcs"}),
}
OF_SWEEPS = ("start", "shortcuts")


def curved(method, ripple):
    """Cheap for every method, and curved enough for their options to matter."""
    load = rf.UncertainNormal(0, 1, 30) if method == "bayesian" else rf.Gumbel(0, 1)
    variables = {"a": load, "b": rf.Lognormal(1, 0.3)}
    return rf.Problem(
        variables, lambda a, b: 1 + b**2 - a + ripple * np.sin(2 * a * b), vectorized=True
    )


def outcome(method, levels, ripple=0, **options):
    """What a driver sees of a run."""
    usual = {"seed": 0} | quick(method)
    with unwarned():
        found = rf.sweep(curved(method, ripple), levels, method=method, **usual | options)
    return found.message, [(r.reliability, r.message, r.history.x.tobytes()) for r in found]


by_default = functools.cache(outcome)


@pytest.mark.parametrize(
    ("method", "option"),
    [
        slow(method, option) if method in ("bayesian", "two_stage_kriging") else (method, option)
        for method, function in METHODS.items()
        for option in dict.fromkeys([*options_of(function), "seed"])
    ],
)
def test_an_option_has_an_effect_or_says_that_it_has_none(method, option):
    value, others = SPECIAL.get((method, option), (OTHER_VALUES[option], {}))
    levels = tuple(np.linspace(0, 1, 9)) if option in OF_SWEEPS else (0,)
    changed = outcome(
        method, levels, **others, **{option: value() if option == "surrogate" else value}
    )
    says_so = option == "seed" and "The seed had no effect" in changed[0]
    assert says_so == (changed == by_default(method, levels, **others))


def test_start_says_where_it_has_no_effect():
    with pytest.warns(rf.ReliabilityWarning, match="start='cold' has no effect on mv"):
        rf.sweep(r_minus_s(), [0, 1], method="mv", start="cold")
    with pytest.warns(rf.ReliabilityWarning, match="no effect outside a sweep"):
        rf.analyze(r_minus_s(), start="cold")


@pytest.mark.parametrize("option", ["runs", "max_time", "verify"])
def test_a_plug_in_keeps_an_option_whose_name_relframe_uses_too(option):
    def plug_in(g, *, runs=0, max_time=0, verify=0):
        return rf.Estimate(beta=runs + max_time + verify)

    assert rf.analyze(r_minus_s(), plug_in, **{option: 3}).beta == 3


@pytest.mark.parametrize("option", ["runs", "max_time"])
def test_so_does_a_design_method(option):
    given = []

    def plug_in(task, *, runs=0, max_time=0):
        given.append(runs + max_time)
        raise rf.NotConverged("That is all.")

    problem = rf.Problem({"d": rf.Design(5, (0, 9), 1)}, lambda d: d)
    with pytest.warns(rf.ReliabilityWarning, match="That is all"):
        rf.optimize(problem, lambda d: d, beta=3, method=plug_in, **{option: 3})
    assert given == [3]
