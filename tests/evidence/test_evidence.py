"""pf given evidence, against quadrature and closed forms."""

import math

import numpy as np
import pytest
from helpers import R_AND_S, counted, unwarned
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats

import relframe as rf
from relframe.evidence.posterior_map import PosteriorMap

R, S = rf.Lognormal(200, 40), rf.Gumbel(100, 15)
PROOF = rf.Survived(lambda R: R - 170)
DEFLECTION = rf.Measured(lambda R: 2000 / R, value=11, std=0.5)
Z = np.linspace(-8, 8, 32_000)


def member(evidence, model=lambda R, S: R - S, **options):
    return rf.Problem({"R": R, "S": S}, model, vectorized=True, given=evidence, **options)


def by_quadrature(likelihood, of=S.scipy.sf):
    """The posterior mean of a function of R: by default, pf."""
    r = R.from_normal(Z)
    return np.average(of(r), weights=stats.norm.pdf(Z) * likelihood(r))


def reading(found, value, std):
    return stats.norm.pdf(found, value, std)


@pytest.mark.parametrize("method", ["form", "auto", "importance", "subset", "mcs"])
@pytest.mark.parametrize(("piece", "pf"), [(PROOF, 2.122e-4), (DEFLECTION, 5.759e-4)], ids=repr)
def test_a_proof_load_and_a_measurement(piece, pf, method):
    model = counted(lambda R, S: R - S)
    options = {"target_cov": 0.1} if method == "mcs" else {}
    result = rf.analyze(member([piece], model), method, seed=0, **options)
    assert result.n_evals == model.points
    if method == "form":
        assert result.pf == approx(pf, rel=0.02) and result.n_evals < 25
    else:
        assert result.pf == approx(pf, rel=3 * result.cov if result.cov else 0.1)
        assert result.interval[1] / result.interval[0] < 1.6


@pytest.mark.parametrize(
    ("evidence", "likelihood"),
    [
        ([PROOF], lambda r: r > 170),
        ([rf.Survived(lambda R: math.log(R / 170))], lambda r: r > 170),  # takes no arrays
        ([PROOF, rf.Survived(lambda R: 210 - R)], lambda r: (r > 170) & (r < 210)),
        ([DEFLECTION], lambda r: reading(2000 / r, 11, 0.5)),
        ([PROOF, DEFLECTION], lambda r: reading(2000 / r, 11, 0.5) * (r > 170)),
        (
            [rf.Measured(lambda R: R, [170, 190], [10, 20])],
            lambda r: reading(r, 170, 10) * reading(r, 190, 20),
        ),
    ],
)
def test_pf_and_updated_moments(evidence, likelihood):
    result = rf.analyze(member(evidence))
    mean = by_quadrature(likelihood, lambda r: r)
    std = by_quadrature(likelihood, lambda r: (r - mean) ** 2) ** 0.5
    assert result.pf == approx(by_quadrature(likelihood), rel=0.03)
    assert result.updated_mean == approx({"R": mean, "S": 100}, rel=1e-3)
    assert result.updated_std == approx({"R": std, "S": 15}, rel=5e-3)


@pytest.mark.parametrize("std", [1e-3, 1e-8])
@pytest.mark.parametrize("method", ["form", "importance"])
def test_a_precise_measurement_fixes_the_strength(std, method):
    variables = {"R": R, "A": rf.Lognormal(1, 0.1), "S": S}
    evidence = [rf.Measured(lambda R, A: 2000 / (R * A), 11, std)]
    problem = rf.Problem(variables, lambda R, A, S: R * A - S, vectorized=True, given=evidence)
    result = rf.analyze(problem, method, seed=0)
    assert result.pf == approx(S.scipy.sf(2000 / 11), rel=0.01 if method == "form" else 0.15)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_linear_readings_of_correlated_normals_follow_the_kalman_update(seed):
    rng = np.random.default_rng(seed)
    rows, margin, noise = rng.normal(size=(3, 5)), rng.normal(size=5), 10 ** rng.uniform(-4, 0, 3)
    values = rows @ rng.normal(size=5) / 2
    prior = 0.3 + 0.7 * np.eye(5)
    gain = prior @ rows.T @ np.linalg.inv(rows @ prior @ rows.T + np.diag(noise**2))
    mean, covariance = gain @ values, prior - gain @ rows @ prior
    level = margin @ mean - 2.5 * (margin @ covariance @ margin) ** 0.5
    evidence = rf.Measured(lambda x: rows @ x, values, noise)
    problem = rf.Problem({"x": [rf.Normal(0, 1)] * 5}, lambda x: margin @ x, prior, given=evidence)
    result = rf.analyze(problem, level=level)
    assert result.beta == approx(2.5, abs=1e-3)
    assert list(result.updated_mean.values()) == approx(mean, abs=3e-3)
    assert list(result.updated_std.values()) == approx(np.diag(covariance) ** 0.5, rel=0.01)


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_the_map_has_an_inverse(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, 3, 1))
    touched = np.array([True, False, True, True])
    posterior = PosteriorMap(
        lambda u: (np.exp(0.1 * u @ a) - 1) * 50,
        lambda u: u @ b + 0.05 * u[:, :1] ** 2,
        touched,
        64,
    )
    v = rng.normal(size=(20, 4))
    assert posterior.inverse(posterior.forward(v)) == approx(v, abs=1e-6)


@pytest.mark.parametrize("margin", [lambda R: R - 150, lambda R: R.min(axis=0) - 150])
def test_every_member_of_a_system_survived(margin):
    s = S.from_normal(Z)
    one_holds = np.minimum(R.scipy.sf(s) / R.scipy.sf(150), 1)
    pf = np.average(1 - one_holds**3, weights=stats.norm.pdf(Z))
    problem = rf.Problem(
        {"R": [R] * 3, "S": S},
        lambda R, S: R - S,
        vectorized=True,
        system="series",
        given=[rf.Survived(margin)],
    )
    result = rf.analyze(problem, "importance", seed=0)
    assert result.pf == approx(pf, rel=3 * result.cov) and result.cov < 0.1


def test_readings_that_two_values_explain_are_left_to_the_weights():
    with unwarned():
        evidence = [rf.Measured(lambda R: (R - 200) ** 2, 900, 300)]
        result = rf.analyze(member(evidence), "mcs", samples=400_000, seed=0)
    low, high = result.interval
    assert low < by_quadrature(lambda r: reading((r - 200) ** 2, 900, 300)) < high < 3 * low


@pytest.mark.parametrize(
    ("piece", "pf"), [(rf.Survived("proof"), 2.122e-4), (rf.Measured("sag", 11, 0.5), 5.759e-4)]
)
def test_a_response_as_evidence_plays_no_other_part(piece, pf):
    both = {"proof": lambda R: R - 170, "sag": lambda R: 2000 / R}
    model = counted(lambda R, S: {piece.quantity: both[piece.quantity](R), "g": R - S})
    result = rf.analyze(member([piece], model))
    assert result.pf == approx(pf, rel=0.02) and result.n_evals == model.points < 40


def test_a_response_that_no_trend_describes():
    def sag(R):
        return 2000 / R + np.sin(R / 30)

    problem = member([rf.Measured("sag", 11, 0.3)], lambda R, S: {"g": R - S, "sag": sag(R)})
    result = rf.analyze(problem)
    assert result.pf == approx(by_quadrature(lambda r: reading(sag(r), 11, 0.3)), rel=0.1)
    assert result.n_evals < 70


def test_levels_for_betas_and_back():
    problem = member([rf.Survived(lambda R: R - 170), DEFLECTION])
    levels = rf.sweep(problem, betas=[2, 3.5]).levels
    for level, beta in zip(levels, [2, 3.5], strict=True):
        pf = by_quadrature(
            lambda r: reading(2000 / r, 11, 0.5) * (r > 170),
            lambda r, level=level: S.scipy.sf(r - level),
        )
        assert -special.ndtri(pf) == approx(beta, abs=0.03)


@pytest.mark.parametrize("is_response", [False, True])
@pytest.mark.parametrize("moves", [False, True], ids=["fixed", "takes the constant"])
def test_in_a_sweep_over_a_constant(moves, is_response):
    def margin(R, loss):
        return R - 170 - moves * loss

    def model(R, S, loss):
        return {"g": R - loss - S} | ({"proof": margin(R, loss)} if is_response else {})

    evidence = [rf.Survived("proof" if is_response else margin)]
    problem = rf.Problem({"R": R, "S": S, "loss": 0}, model, given=evidence)
    pf = [
        by_quadrature(lambda r, k=k: margin(r, k) > 0, lambda r, k=k: S.scipy.sf(r - k))
        for k in (0, 10, 20)
    ]
    assert rf.sweep(problem, over={"loss": [0, 10, 20]}).pf == approx(pf, rel=0.03)


def test_the_problems_own_gradient_serves():
    problem = member([DEFLECTION], gradient=lambda R, S: {"R": 1, "S": -1})
    assert rf.analyze(problem).pf == approx(5.759e-4, rel=0.02)


def test_sensitivities_are_to_the_priors_moments():
    # Given a reading of 200 with an error as wide as the prior, R's mean counts for half
    evidence = [rf.Measured(lambda R: R, 200, 20)]
    result = rf.analyze(rf.Problem(R_AND_S, lambda R, S: R - S, given=evidence))
    assert result.dbeta_dmean == approx({"R": 0.5 / 300**0.5, "S": -1 / 300**0.5}, rel=0.02)


@pytest.mark.parametrize(
    "piece", [rf.Survived(lambda R: R - 600), rf.Measured(lambda R: 2000 / R, 3, 0.1)], ids=repr
)
def test_evidence_that_the_prior_all_but_rules_out(piece):
    with pytest.warns(rf.ReliabilityWarning, match="all but rules out"):
        result = rf.analyze(member([piece]), level=450)
    assert result.converged and result.updated_mean["R"] > 600


def test_impossible_evidence_gives_no_answer_and_costs_no_run():
    with pytest.warns(rf.ReliabilityWarning, match="rule it out"):
        result = rf.analyze(member([rf.Survived(lambda R: -R)]))
    assert not result.converged and math.isnan(result.pf) and result.n_evals == 0


def test_the_result_prints_and_saves_its_evidence(tmp_path):
    rf.analyze(member([PROOF, DEFLECTION])).save(tmp_path / "result.json")
    result = rf.load(tmp_path / "result.json")
    assert result.inputs.evidence == (
        "Survived(function(R))",
        "Measured(function(R), value=11.0, std=0.5)",
    )
    assert "updated mean" in str(result)


@pytest.mark.parametrize(
    ("evidence", "complaint"),
    [
        (lambda: [lambda R: R], "list of Survived"),
        (lambda: [rf.Survived(170)], "must be a function"),
        (lambda: [rf.Survived(lambda r: r)], "Did you mean 'R'"),
        (lambda: [rf.Survived(lambda R: R > 170)], "True or False"),
        (lambda: [rf.Survived(lambda R: {"a": R})], "must return a number"),
        (lambda: [rf.Survived(lambda R: R.size.x)], "failed at the variables' medians"),
        (lambda: [rf.Measured(lambda R: R, 1, 0)], "must be positive"),
        (lambda: [rf.Measured(lambda R: R, [1, 2, 3], [1, 1])], "one for each value"),
        (lambda: [rf.Measured(lambda R: [R, R], 1, 1)], "each of its 2 readings"),
        (lambda: [rf.Measured(lambda R: R, valeu=1, std=1)], "Did you mean 'value'"),
    ],
)
def test_nonsense_is_refused_before_the_model_runs(evidence, complaint):
    model = counted(lambda R, S: R - S)
    with pytest.raises(rf.InputError, match=complaint):
        rf.analyze(member(evidence(), model))
    assert model.points == 0


def test_a_misspelt_response_costs_one_run():
    model = counted(lambda R, S: {"g": R - S, "proof": R - 170})
    with pytest.raises(rf.InputError, match="Did you mean 'proof'"):
        rf.analyze(member([rf.Survived("prof")], model))
    assert model.points == 1
    with pytest.raises(rf.InputError, match="is evidence"):
        rf.analyze(member([rf.Survived("proof")], model), response="proof")


@pytest.mark.parametrize(
    "greatest", [lambda R: R.max(), lambda R: R.max(axis=0)], ids=["all axes", "first axis"]
)
def test_a_function_that_would_mix_a_batch_only_in_the_tails(greatest):
    proof = rf.Survived(lambda R: 2.2 - R[0] + 0.7 * np.maximum(greatest(R) - 2.6, 0))
    variables = {"R": [rf.Normal(0, 1)] * 2}
    problem = rf.Problem(variables, lambda R: 2 - R[0], vectorized=True, given=[proof])
    # Survival ends at an R[0] that depends on R[1] alone
    other = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    lost = stats.norm.sf(2.2 + 0.7 * np.maximum(other - 2.6, 0)).mean()
    pf = (stats.norm.sf(2) - lost) / (1 - lost)
    assert rf.analyze(problem, "mcs", seed=0).pf == approx(pf, rel=0.08)


def test_runs_stay_in_range_where_a_line_has_no_survivors():
    load = rf.Normal(100, 15)
    given = [rf.Survived(lambda S: 135 - S.max(axis=0)), rf.Survived(lambda R, S: R - S[:10])]
    variables = {"R": rf.Normal(200, 20), "S": [load] * 20}
    problem = rf.Problem(variables, lambda R, S: R - S[-1] - 70, vectorized=True, given=given)
    result = rf.analyze(problem, "mcs", samples=4000, seed=1)
    assert np.abs(result.history.x[:, 0] - 200).max() < 7 * 20
    r = np.linspace(80, 320, 2001)
    weights = stats.norm.pdf(r, 200, 20) * load.cdf(np.minimum(r, 135)) ** 10
    fails = np.maximum(1 - load.cdf(r - 70) / load.cdf(135), 0)
    assert result.interval[0] < weights @ fails / weights.sum() < result.interval[1]


@pytest.mark.filterwarnings("ignore:.*max_time")
def test_max_time_ends_the_work_on_slow_evidence(monkeypatch):
    calls = []

    def proof(R, S):  # each call takes 10 ms by this clock
        calls.append(float(R))
        return R - S

    monkeypatch.setattr("time.monotonic", lambda: len(calls) / 100)
    result = rf.analyze(member(rf.Survived(proof)), max_time=10)
    assert not result.converged and "max_time=10" in result.message and len(calls) < 1200
