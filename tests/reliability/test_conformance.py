"""What every registered method and optimizer must do."""

import math

import numpy as np
import pytest
from helpers import R_AND_S, ROOT5, counted, quick, r_minus_s, standard, unwarned
from pytest import approx
from scipy import special

import relframe as rf
from relframe.checks import options_of
from relframe.cli.reference import described_options
from relframe.design.task import DESIGN_METHODS
from relframe.estimate import METHODS
from relframe.optimizers.search import OPTIMIZERS


def problem_for(method, limit_state, **options):
    scarce = {"R": rf.UncertainNormal(200, 20, 10**6)} if method == "bayesian" else {}
    return rf.Problem(R_AND_S | scarce, limit_state, **options)


@pytest.mark.parametrize("method", rf.methods())
def test_method(method, tmp_path, capfd):
    model, state = counted(lambda R, S: R - S), np.random.get_state()[1].copy()  # noqa: NPY002
    level = 75  # where failure is the likelier outcome, which few other tests try
    with unwarned():
        result = rf.analyze(problem_for(method, model), method, level, seed=3, **quick(method))
        assert result.n_evals == model.points
        again = rf.analyze(
            problem_for(method, model), method, level, seed=result.seed, **quick(method)
        )
    assert result.converged and result.method == method and result.level == level
    assert result.beta == approx((50 - level) / 500**0.5, abs=0.35 if method == "aic" else 0.07)
    assert result.pf == approx(special.ndtr(-result.beta))
    assert (again.pf, again.n_evals) == (result.pf, result.n_evals)
    assert len(result.history) == min(result.n_evals, 10_000)
    result.save(tmp_path / "result.json")
    assert str(rf.load(tmp_path / "result.json")) == str(result)
    assert capfd.readouterr() == ("", "")
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002


@pytest.mark.parametrize("budget", [1, 7, 40])
@pytest.mark.parametrize("method", rf.methods())
def test_method_keeps_its_budget(method, budget):
    model = counted(lambda R, S: R - S)
    with unwarned():
        result = rf.analyze(problem_for(method, model), method, max_evals=budget, seed=0)
    assert result.n_evals == model.points <= budget
    if result.converged and method != "aic":
        assert result.beta == approx(ROOT5, abs=0.1)
    assert result.converged or result.warnings


@pytest.mark.parametrize("method", rf.methods())
def test_method_gives_a_level_for_a_beta_or_refuses_before_running(method):
    model = counted(lambda R, S: R - S)
    try:
        with unwarned():
            found = rf.sweep(
                problem_for(method, model), betas=[1.2, -0.5, 0], method=method, seed=0
            )
    except rf.InputError as error:
        assert "needs levels, not betas" in str(error) and not model.points  # noqa: PT017
    else:
        assert found.levels == approx(50 - 500**0.5 * found.beta, abs=8 if method == "aic" else 2)


@pytest.mark.parametrize("method", rf.methods())
@pytest.mark.parametrize(
    "limit_state", [lambda R, S: math.nan * R, lambda R, S: 2 + 0 * R], ids=["invalid", "constant"]
)
def test_method_never_calls_a_useless_model_converged(method, limit_state):
    with pytest.warns(rf.ReliabilityWarning):
        result = rf.analyze(
            problem_for(method, limit_state, vectorized=True), method, max_evals=3000, seed=0
        )
    right = float(math.isnan(limit_state(1.0, 1.0)))  # an invalid run is never safe
    assert not result.converged and (math.isnan(result.pf) or abs(result.pf - right) < 0.01)


@pytest.mark.parametrize("method", rf.methods())
def test_method_reports_a_broken_model(method):
    with pytest.raises(rf.ModelError, match=r"no answer at R=.*ZeroDivisionError") as caught:
        rf.analyze(problem_for(method, lambda R, S: 1 / 0), method)
    assert set(caught.value.point) == {"R", "S"}


CURVED = [
    lambda a, b: 3 - a + 0.9 * (b - 1) ** 2,
    lambda a, b: 3 - a - 0.12 * (b - 1) ** 2,
    lambda a, b: (10 + 5 * a) ** 3 + (9.9 + 5 * b) ** 3 - 18,  # plain HL-RF cycles on this
    lambda a, b: np.exp(0.4 * (a + 2) + 6.2) - np.exp(0.3 * b + 5) - 200,
    lambda a, b: a - 2 - 0.3 * np.sin(b + 1),
]


def by_brute_force(limit_state):
    """The signed distance to the nearest sign change, on a fine polar grid."""
    angle, radius = np.linspace(0, 2 * np.pi, 1500)[:, None], np.linspace(0, 5, 1001)
    g = limit_state(radius * np.cos(angle), radius * np.sin(angle))
    rays, k = np.nonzero(g[:, :-1] * g[:, 1:] < 0)
    return np.sign(g[0, 0]) * np.min(radius[k] + 0.005 * g[rays, k] / (g[rays, k] - g[rays, k + 1]))


@pytest.mark.parametrize("limit_state", CURVED)
@pytest.mark.parametrize("method", ["form", "amv+"])
@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_optimizer(optimizer, method, limit_state):
    beta = by_brute_force(limit_state)
    with unwarned():  # of strong curvature
        ria = rf.analyze(standard(limit_state), method, optimizer=optimizer)
        pma = rf.analyze(standard(limit_state), method, beta=beta, optimizer=optimizer)
    assert ria.beta == approx(beta, abs=3e-4)
    assert pma.mpp_u == approx(ria.mpp_u, abs=0.01)


@pytest.mark.parametrize(
    "answer",
    [
        lambda search: search.u0,
        lambda search: np.array([1.0, 1.0]),
        lambda search: search.u0 * np.nan,
    ],
)
@pytest.mark.parametrize("asked", [{"level": 0}, {"beta": 2}])
def test_an_optimizer_is_not_taken_at_its_word(answer, asked):
    with pytest.warns(rf.ReliabilityWarning, match="Not converged"):
        result = rf.analyze(standard(CURVED[0]), optimizer=answer, **asked)
    assert not result.converged and math.isnan(result.beta + result.level)


def test_the_far_side_of_a_failure_region_is_not_a_design_point():
    result = rf.analyze(standard(lambda a: (a - 2) * (a - 4)), u0=[4.5])
    assert result.beta == approx(2)


def test_plug_ins_by_name_and_as_functions():
    @rf.register_method("coin")
    def coin(g, *, size=4000):
        return rf.Estimate(pf=np.mean(~(g(g.rng.standard_normal((size, g.dim))) > 0)))

    assert "coin" in rf.methods()
    for method in ("coin", coin):
        found = rf.sweep(r_minus_s(), [50, 60], method=method, size=2000, seed=0)
        assert found.pf == approx([0.5, special.ndtr(10 / 500**0.5)], abs=0.04)
        assert [found.n_evals, found[0].n_evals] == [4000, 2000]
    with pytest.raises(rf.InputError, match="built-in method"):
        rf.register_method("form")


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda p: rf.analyze(p, "from"), "Did you mean 'form'"),
        (lambda p: rf.analyze(p, optimiser="sqp"), "Did you mean 'optimizer'"),
        (lambda p: rf.analyze(p, optimizer="slsqp"), "Did you mean 'sqp'"),
        (lambda p: rf.analyze(p, "mcs", sede=1), "Did you mean 'seed'"),
        (lambda p: rf.analyze(p, "mcs", samples=0.5), "samples must be a whole number"),
        (lambda p: rf.analyze(p, "mcs", target_cov=5), "between 0 and 1"),
        (lambda p: rf.analyze(p, "mcs", sampling="sobel"), "Did you mean 'sobol'"),
        (lambda p: rf.analyze(p, u0=[1, 2, 3]), "u0 needs a value for each of the 2"),
        (lambda p: rf.analyze(p, level=1, beta=2), "not both"),
        (lambda p: rf.analyze(p, seed=-1), "seed must be"),
        (lambda p: rf.analyze(p, workers=0), "workers must be"),
        (lambda p: rf.analyze(p, "bayesian"), "UncertainNormal"),
        (lambda p: rf.sweep(p, [0], formulation="pma"), "contradicts"),
        (lambda p: rf.sweep(p, [0], betas=[1]), "exactly one"),
        (lambda p: rf.sweep(p, []), "not empty"),
        (lambda p: rf.sweep(p, [0, np.nan]), "entry 2"),
        (lambda p: rf.sweep(p, probabilities=[1]), "between 0 and 1"),
        (lambda p: rf.sweep(p, [0], start="hot"), "warm, cold"),
        (lambda p: rf.sweep(p, np.zeros(100_001)), "past the limit"),
        (lambda p: rf.optimize(p, lambda: 0, beta=3), "at least one Design"),
    ],
)
def test_bad_options_are_refused_before_the_model_runs(call, complaint):
    model = counted(lambda R, S: R - S)
    with pytest.raises(rf.InputError, match=complaint):
        call(r_minus_s(model))
    assert model.points == 0


@pytest.mark.parametrize("function", [*METHODS.values(), *DESIGN_METHODS.values()])
def test_every_option_is_described(function):
    assert [name for name, _, text in described_options(function) if text] == list(
        options_of(function)
    )
