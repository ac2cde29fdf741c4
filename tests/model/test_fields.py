import tracemalloc

import numpy as np
import pytest
from catalogue import modelling
from helpers import U
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats
from scipy.spatial.distance import cdist

import relframe as rf
from relframe.evaluation import limit_state
from relframe.model.fields import karhunen_loeve
from relframe.model.fields.karhunen_loeve import KERNELS

LINE = np.linspace(0, 10, 201)


@pytest.mark.parametrize(
    ("kernel", "correlation", "most"),
    [
        ("exponential", lambda r: np.exp(-r), 60),
        ("gaussian", lambda r: np.exp(-(r**2) / 2), 9),
        ("matern32", lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r), 20),
        ("matern52", lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r), 15),
    ],
)
def test_few_variables_keep_the_covariance(kernel, correlation, most):
    exact = correlation(np.abs(LINE[:, None] - LINE) / 2)
    field = rf.Field(U, LINE, 2, kernel)
    found = field.modes @ field.modes.T
    assert field.dim <= most and np.diag(found) == approx(1)
    assert np.sqrt(np.mean((found - exact) ** 2)) < 0.01
    whole = rf.Field(U, LINE, 2, kernel, tolerance=0).modes
    assert np.abs(whole @ whole.T - exact).max() < 1e-8


@pytest.mark.parametrize("name", ["field on a line", "field on a plate"])
def test_an_average_is_not_biased(name):
    case = modelling.CASES[name]
    result = rf.analyze(case.problem)
    assert result.pf == approx(case.pf, rel=0.03)
    assert rf.analyze(case.problem, "mv").pf == approx(case.pf, rel=0.03)
    assert result.importance == approx({"E": 1})


def test_the_least_value_is_not_biased():
    # The exponential kernel on a line is a Markov chain, whose least value has an exact recursion
    rho, nodes = np.exp(-0.05), np.linspace(-3.2, 7, 1021)
    weights = np.where(nodes == nodes[0], 0.005, 0.01) / np.sqrt(2 * np.pi)
    step = np.exp(-((nodes[:, None] - rho * nodes) ** 2) / (2 - 2 * rho**2)) / np.sqrt(1 - rho**2)
    density = np.exp(-(nodes**2) / 2)
    for _ in LINE[1:]:
        density = step @ (weights * density)
    # Given that one point at random fails, pf is the mean of the sum of all pf over those that do
    modes, rng = rf.Field(U, LINE, 1).modes, np.random.default_rng(0)
    u, along = rng.standard_normal((10_000, modes.shape[1])), rng.choice(modes, 10_000)
    depth = special.ndtri(rng.random(10_000) * special.ndtr(-3.2))
    u += along * (depth - (u * along).sum(axis=1))[:, None]
    pf = len(LINE) * special.ndtr(-3.2) * np.mean(1 / (u @ modes.T <= -3.2).sum(axis=1))
    assert pf == approx(1 - weights @ density, rel=0.05)


def test_an_average_across_two_blocks_keeps_its_scatter(monkeypatch):
    monkeypatch.setattr(karhunen_loeve, "MOST_NODES", 60)
    monkeypatch.setattr(karhunen_loeve, "BLOCK", 100)
    modes = rf.Field(U, np.arange(800), 20, tolerance=0.02).modes
    pairs = np.linalg.norm(modes[:-1] + modes[1:], axis=1) / 2
    assert len(modes.T) < 400 and pairs == approx(((1 + np.exp(-1 / 20)) / 2) ** 0.5, rel=0.005)


@pytest.mark.filterwarnings("ignore:.*misses its tolerance")
def test_results_warn_of_a_field_that_misses_its_tolerance(monkeypatch):
    def warnings():
        field = rf.Field(U, LINE, 0.4)
        return rf.analyze(rf.Problem({"E": field}, lambda E: 3 - E[100]), "mv").warnings

    assert not warnings()
    monkeypatch.setattr(karhunen_loeve, "MOST_VARIABLES", 100)
    assert "The field E misses its tolerance" in warnings()[0]


def test_a_hopeless_field_is_refused_before_its_modes_are_sought(monkeypatch):
    monkeypatch.delattr(karhunen_loeve, "_spread_out")
    with pytest.raises(rf.InputError, match="too rough"):
        rf.Field(U, np.arange(20_000), 0.5)


def test_every_point_has_the_marginal_and_points_may_repeat():
    field = rf.Field(rf.Lognormal(30, 6), [[0, 0], [1, 0], [0, 2], [1, 0]], (1, 4))
    problem = rf.Problem({"S": U, "E": field, "k": 14}, lambda E, k: E[2] - k)
    result = rf.analyze(problem)
    assert result.pf == approx(rf.Lognormal(30, 6).cdf(14), rel=1e-3) and field.dim == 3
    assert result.mpp["E[1]"] == approx(result.mpp["E[3]"])
    assert problem.unused == ["S"] and list(problem.describe()) == ["S", "E", "k"]
    assert (field.modes @ field.modes.T)[0, 1:3] == approx(np.exp([-1, -0.5]))


def test_a_large_field_is_set_up_and_sampled_in_little_memory(monkeypatch):
    monkeypatch.setattr(limit_state, "MOST_NUMBERS_AT_ONCE", 500_000)
    tracemalloc.start()
    try:
        field = rf.Field(U, np.linspace(0, 10, 5000), 2, "matern52")
        problem = rf.Problem({"E": field}, lambda E: E[2500], vectorized=True)
        result = rf.analyze(problem, "mcs", samples=2000, level=-1.5, seed=0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.pf == approx(special.ndtr(-1.5), abs=0.02) and peak < 8 * 5000 * 2000


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"points": np.arange(40_001)}, "past the limit"),
        ({"points": [0, np.nan]}, "finite"),
        ({"points": []}, "a row for each point"),
        ({"points": np.ones((2, 50))}, "Transpose"),
        ({"points": np.ma.masked_equal([0, -999, 2], -999)}, "masked"),
        ({"length": 0}, "positive"),
        ({"length": (1, 2)}, "1 axes"),
        ({"kernel": "matern"}, "Did you mean 'matern"),
        ({"marginal": "normal"}, "must be a distribution"),
        ({"tolerance": 0.5}, "between 0 and 0.1"),
        ({"points": np.arange(3000), "length": 0.1}, "too rough"),
    ],
)
def test_bad_fields(changes, complaint, monkeypatch):
    monkeypatch.setattr("relframe.model.fields.karhunen_loeve.MOST_NODES", 200)
    with pytest.raises(rf.InputError, match=complaint):
        rf.Field(**{"marginal": U, "points": LINE, "length": 1} | changes)


def grid(*counts):
    axes = np.meshgrid(*(np.linspace(0, 1, count) for count in counts))
    return np.column_stack([axis.ravel() for axis in axes])


def conditioned(covariance, rows, values, std):
    """The mean and the covariance of a centred normal vector, given readings of `rows` times it."""
    cross = covariance @ rows.T
    gain = np.linalg.solve(rows @ cross + std**2 * np.eye(len(rows)), cross.T).T
    return gain @ values, covariance - gain @ cross.T


@settings(max_examples=60)
@given(
    kernel=st.sampled_from(list(KERNELS)),
    counts=st.sampled_from([(61,), (150,), (12, 12), (16, 9), (5, 5, 5)]),
    length=st.floats(0.1, 2),
    log_std=st.floats(-3, 0),
    count=st.integers(1, 12),
    kind=st.sampled_from(["points", "logarithms", "averages", "response"]),
    seed=st.integers(0, 1000),
)
def test_a_field_with_readings_keeps_to_exact_conditioning(
    kernel, counts, length, log_std, count, kind, seed
):
    points, rng, std = grid(*counts), np.random.default_rng(seed), 10**log_std
    gaps = cdist(points, points)
    covariance = KERNELS[kernel](gaps / length)
    averages = (gaps < 0.3) / (gaps < 0.3).sum(axis=1, keepdims=True)
    read = rng.choice(len(points), count, replace=False)
    rows = (averages if kind == "averages" else np.eye(len(points)))[read]
    scatter = np.linalg.cholesky(rows @ covariance @ rows.T + std**2 * np.eye(count))
    values = scatter @ rng.standard_normal(count)
    marginal = rf.Lognormal(log_mean=0, log_std=1) if kind == "logarithms" else U
    readings = {"logarithms": lambda E: np.log(E[read]), "response": "strain"}
    problem = rf.Problem(
        {"E": rf.Field(marginal, points, length, kernel)},
        lambda E: {"g": E[0], "strain": rows @ E},
        given=rf.Measured(readings.get(kind, lambda E: rows @ E), values, std),
    )
    modes, asked = problem.fields["E"].modes, np.vstack([np.eye(len(points)), averages])
    (mean, exact), (found_mean, found) = (
        (asked @ mean, np.sqrt(((asked @ posterior) * asked).sum(axis=1)))
        for prior in (covariance, modes @ modes.T)
        for mean, posterior in [conditioned(prior, rows, values, std)]
    )
    assert found == approx(exact, rel=0.015)
    assert np.abs((found_mean - mean) / exact).max() < 0.05


@pytest.mark.parametrize("reading", [lambda E: E[::10], "cores"])
def test_pf_between_the_readings_of_a_smooth_field(reading):
    field = rf.Field(rf.Normal(50, 8), np.linspace(0, 30, 61), 10, "matern52")
    cores = rf.Measured(reading, [47, 44, 41, 42, 48, 53, 51], std=0.5)

    def model(E, S):
        return E[25] - S if callable(reading) else {"g": E[25] - S, "cores": E[::10]}

    problem = rf.Problem({"E": field, "S": rf.Normal(38, 0.5)}, model, given=cores)
    prior = 64 * KERNELS["matern52"](cdist(field.points, field.points) / 10)
    mean, covariance = conditioned(prior, np.eye(61)[::10], cores.value - 50, 0.5)
    exact = special.ndtr(-(12 + mean[25]) / np.sqrt(covariance[25, 25] + 0.25))
    assert rf.analyze(problem, "form").pf == approx(exact, rel=0.02)
    assert field.dim < problem.fields["E"].dim < 45


def test_pf_beside_a_point_that_survived():
    field = rf.Field(U, LINE, 2)
    problem = rf.Problem(
        {"E": field},
        lambda E: E[101] + 1.5,
        vectorized=True,
        given=rf.Survived(lambda E: E[100] + 1),
    )
    rho, z = np.exp(-0.025), np.linspace(-1, 3, 4001)
    below = special.ndtr((-1.5 - rho * z) / np.sqrt(1 - rho**2))
    exact = np.trapezoid(stats.norm.pdf(z) * below, z) / special.ndtr(1)
    result = rf.analyze(problem, "importance", seed=1, target_cov=0.03)
    assert result.pf == approx(exact, rel=0.1)


@pytest.mark.parametrize(
    ("counts", "kernel"),
    [
        ((20, 20), "exponential"),
        ((7, 7), "gaussian"),
        ((4, 4, 4), "matern32"),
        ((24, 24), "matern32"),
    ],
)
def test_the_modes_do_not_depend_on_rounding(counts, kernel, monkeypatch):
    modes, exact = rf.Field(U, grid(*counts), 0.4, kernel).modes, KERNELS[kernel]
    monkeypatch.setitem(KERNELS, kernel, lambda r: exact(r) * (1 + 3e-16 * np.sin(1e3 * r)))
    eigh = np.linalg.eigh

    def backwards(matrix):  # as another library might go about it
        variances, vectors = eigh(matrix[::-1, ::-1])
        return variances, -vectors[::-1]

    monkeypatch.setattr(np.linalg, "eigh", backwards)
    assert rf.Field(U, grid(*counts), 0.4, kernel).modes == approx(modes, abs=1e-6)
