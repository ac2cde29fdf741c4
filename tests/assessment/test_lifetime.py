"""First passage over a service life, against quadrature."""

import csv
import math

import numpy as np
import pytest
from catalogue.service_lives import LIVES
from helpers import U, counted, slow, unwarned
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats

import relframe as rf
from relframe.report.page import render_report

Z = np.linspace(-8, 8, 801)
VARIABLES = {"R": rf.Normal(5, 0.5), "S": rf.Renewed(U), "year": 0}


def margin(R, S, year):
    return R - 0.05 * year - S


def failed_by(ends, strength=5.0):
    """With a new load for each of these times, and the least capacity that it meets."""
    logs = special.log_ndtr(strength + 0.5 * Z[:, None] - 0.05 * np.asarray(ends))
    return np.average(-np.expm1(logs.cumsum(axis=1)), axis=0, weights=stats.norm.pdf(Z))


RIGHT = failed_by(range(1, 21))


def quickly(problem, *arguments, **options):
    return rf.lifetime(problem, *arguments, method="importance", seed=0, **options)


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("cracking member", {10: 8.07e-5, 40: 6.83e-4, 50: 4.84e-3}),
        slow("inspected member", {50: 1.282e-3}),
        ("two pulse loads", {1: 1.714e-5, 50: 7.66e-4}),
        slow("slow process", {50: 1.58e-2}),
        ("corroding beam", {10: 1.61e-3, 20: 4.41e-3}),
    ],
)
def test_auto_on_the_cases_of_the_literature(name, published):
    case = LIVES[name]
    is_rough = "member" in name  # and so slow, that the benchmark holds it to the usual target
    life = rf.lifetime(case.problem(), case.period, target_error=0.1 + 0.15 * is_rough, seed=0)
    assert life.converged and life.n_evals < case.runs * (1 + is_rough)
    assert life.cumulative[np.array(list(published)) - 1] == approx(
        [*published.values()], rel=0.1 + 0.2 * is_rough
    )
    if year := {"cracking member": 41, "inspected member": 47}.get(name):
        early, late = life.first_interval(pf=1e-4)
        assert early <= year <= late and life.first(pf=1e-4) == approx(year, abs=2)


@pytest.mark.parametrize(
    "name",
    [
        "maturing concrete",
        "load of either sign",
        "wind and wave",
        "wear alone",
        "uncertain climate",
    ],
)
def test_nothing_is_taken_to_be_monotonic(name):
    case = LIVES[name]
    life, matters = quickly(case.problem(vectorized=True), case.period), case.cumulative > 1e-6
    assert life.converged and life.cumulative[matters] == approx(case.cumulative[matters], rel=0.15)


def test_auto_weights_its_lives_by_the_evidence():
    """A proof load has shown that R is above its mean."""
    problem = rf.Problem(VARIABLES, margin, given=rf.Survived(lambda R: R - 5))
    z = np.linspace(0, 8, 4001)
    logs = special.log_ndtr(5 + 0.5 * z[:, None] - 0.05 * np.arange(1, 6)).sum(axis=1)
    right = 2 * np.trapezoid(-np.expm1(logs) * stats.norm.pdf(z), z)
    assert rf.lifetime(problem, 5, seed=0).pf == approx(right, rel=0.1)


def test_years_survived_are_not_counted():
    life = quickly(LIVES["inspected member"].problem(vectorized=True), 50, survived=20)
    assert not life.cumulative[:20].any() and life.pf == approx(1.118e-3, rel=0.1)
    assert life.annual[39] == approx(1.88e-5, rel=0.2) and life.inspections == (20,)


@settings(max_examples=6)
@given(st.floats(0.3, 7), st.floats(5, 25), st.floats(0.7, 6))
def test_pulses_steps_and_the_period_need_not_fit_each_other(every, period, step):
    problem = rf.Problem(VARIABLES | {"S": rf.Renewed(U, every)}, margin, vectorized=True)
    life = quickly(problem, period, step)
    ends = np.minimum(every * np.arange(1, math.ceil(period / every - 1e-9) + 1), period)
    assert life.times[-1] == period and life.pf == approx(failed_by(ends)[-1], rel=0.12)
    assert 1 - life.cumulative == approx(np.cumprod(1 - life.annual))


def test_intervals_that_do_not_nest():
    """In 6 years, the pulses (a, b) follow each other as (0, 0), (1, 0), (1, 1) and (2, 1)."""
    variables = {"a": rf.Renewed(U, 2), "b": rf.Renewed(U, 3)}
    life = quickly(rf.Problem(variables, lambda a, b: 4 - a - b, vectorized=True), 6)
    draws = np.random.default_rng(0).normal(size=(5, 2_000_000))
    right = np.mean((draws[[0, 1, 1, 2]] + draws[[3, 3, 4, 4]]).max(axis=0) > 4)
    assert life.pf == approx(right, rel=0.1)


@pytest.mark.parametrize("length", [5, 0.05])
def test_a_rough_process(length):
    """By the Fokker-Planck equation of an Ornstein-Uhlenbeck process, absorbed at 3.5."""
    from scipy.linalg import expm

    h = 0.02
    x = np.arange(-5, 3.5 - h / 2, h)
    up, down = 1 / h**2 - x / 2 / h, 1 / h**2 + x / 2 / h
    down[0] = 0
    rates = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    right = 1 - h * stats.norm.pdf(x) @ expm(rates * 10 / length).sum(axis=1)
    problem = rf.Problem({"S": rf.Process(U, length)}, lambda S: 3.5 - S, vectorized=True)
    assert quickly(problem, 10).pf == approx(right, rel=0.1)


def test_a_journal_a_solver_workers_and_an_edit(tmp_path):
    def assess(spare, **options):
        problem = rf.Problem(
            VARIABLES,
            lambda R, demand: R + spare - demand,
            solver=lambda S, year: {"demand": S + 0.05 * year},
        )
        return rf.lifetime(problem, 8, journal=tmp_path / "runs.db", batch=8, **options)

    first, again, edited = assess(0, workers=2, seed=1), assess(0, seed=1), assess(0.3, seed=1)
    assert first.cumulative[4:] == approx(RIGHT[4:8], rel=0.1)
    assert again.n_made == 0 and (again.cumulative == first.cumulative).all()
    assert edited.pf == approx(failed_by(range(1, 9), 5.3)[-1], rel=0.1)
    assert edited.n_earlier and edited.n_made < first.n_made


@pytest.mark.parametrize("budget", [3, 25])
def test_a_budget_is_kept_and_owned_up_to(budget):
    model = counted(margin)
    with pytest.warns(rf.ReliabilityWarning):
        life = rf.lifetime(
            rf.Problem(VARIABLES, model), 20, max_evals=budget, required_beta=1, seed=0
        )
    assert life.n_evals == model.points <= budget
    assert not life.converged and life.meets_requirement is None and "NOT CONVERGED" in str(life)
    assert "NOT CONVERGED".lower() in render_report("", [("life", life)])


def test_it_is_saved_drawn_and_reported(tmp_path):
    seen = rf.Inspected(lambda R: -R, lambda size: 0 * size + 0.5, at=8)
    problem = rf.Problem(VARIABLES, margin, vectorized=True, given=seen)
    life = quickly(problem, 20, required_beta=2.5, required_annual_beta=3.8)
    assert life.pf == approx(RIGHT[-1], rel=0.1) and life.verdicts["cumulative"]
    life.save(tmp_path / "life.json")
    loaded = rf.load(tmp_path / "life.json")
    assert str(loaded) == str(life) and loaded.first(beta=3.8) == life.first(beta=3.8)
    loaded.to_csv(tmp_path / "life.csv")
    rows = list(csv.DictReader((tmp_path / "life.csv").read_text().splitlines()))
    assert [float(row["annual_pf"]) for row in rows] == approx(life.annual)
    labels = rf.plot.lifetime(loaded).axes[0].get_legend_handles_labels()[1]
    assert {"annual", "cumulative", "inspection", "its target, 3.8"} <= set(labels)
    assert "Service life" in render_report("", [("life", loaded)])


@pytest.mark.parametrize(
    ("whole", "annual", "verdict"),
    [(2.5, 3.0, "met"), (2.5, 4.0, "NOT MET"), (3.5, 3.0, "NOT MET"), (None, 3.0, "met")],
)
def test_the_verdict_is_on_both_targets(whole, annual, verdict):
    assert 2.7 < -special.ndtri(RIGHT[-1]) < 3.3 < -special.ndtri(RIGHT[-1] - RIGHT[-2]) < 3.8
    problem = rf.Problem(VARIABLES, margin, vectorized=True)
    life = quickly(problem, 20, required_beta=whole, required_annual_beta=annual)
    assert life.meets_requirement is (verdict == "met")
    assert life.verdicts["annual"] is (annual == 3.0)
    assert f">{verdict}<" in render_report("", [("life", life)])


@pytest.mark.parametrize("step", [1 / 12, 5])
def test_an_annual_target_is_not_held_against_another_step(step):
    with pytest.raises(rf.InputError, match="a target for one year"):
        rf.lifetime(rf.Problem(VARIABLES, margin), 20, step, required_annual_beta=3.8)


def test_a_pf_is_not_taken_for_a_required_beta():
    problem = rf.Problem(VARIABLES, margin)
    with pytest.raises(rf.InputError, match="like a pf"):
        rf.lifetime(problem, 20, required_annual_beta=1e-4)
    with pytest.raises(rf.InputError, match="like a pf"):
        rf.analyze(problem, required_beta=1e-4)


def test_a_load_that_is_renewed_in_another_unit_of_time_is_questioned():
    problem = rf.Problem(VARIABLES | {"S": rf.Renewed(U, 365)}, margin, vectorized=True)
    with pytest.warns(rf.ReliabilityWarning, match="one unit of time"):
        assert quickly(problem, 20).pf == approx(failed_by([20])[0], rel=0.1)


def test_a_yearly_maximum_that_is_not_renewed_does_not_pass_unquestioned():
    problem = rf.Problem(VARIABLES | {"S": rf.Gumbel(0, 0.5)}, margin, vectorized=True)
    with pytest.warns(rf.ReliabilityWarning, match="S has the distribution of a maximum"):
        quickly(problem, 20, required_beta=3)


def test_one_instant_does_not_pass_for_a_reference_period():
    def design(R):
        return rf.Problem(VARIABLES | {"R": rf.Normal(R, 0.5)}, margin)

    stated = rf.Problem(VARIABLES, margin, reference_period="50 years")
    sized = rf.Problem(VARIABLES | {"R": rf.Design(5, (3, 8), std=0.5)}, margin)
    for ask in (
        lambda: rf.analyze(design(5), required_beta=3.8),
        lambda: rf.analyze(stated),
        lambda: rf.optimize(sized, lambda R: R, beta=3.8),
        lambda: rf.calibrate(design, {"R": 5}, [{}], beta=3.8),
    ):
        with pytest.warns(rf.ReliabilityWarning, match="S at one instant"):
            assert ask().inputs.reference_period == "one instant"


def test_one_response_a_seed_and_another_name_for_the_time():
    def margins(R, S, record, age):
        return {"wanted": margin(R, S, age) + np.array([-0.5, 0.5])[record], "other": -R}

    variables = {"R": VARIABLES["R"], "S": VARIABLES["S"], "record": rf.Seed(2), "age": 0}
    problem = rf.Problem(variables, margins, vectorized=True, system="series")
    right = np.mean([failed_by(range(1, 21), strength)[-1] for strength in (4.5, 5.5)])
    assert quickly(problem, 20, time="age", response="wanted").pf == approx(right, rel=0.1)


@pytest.mark.parametrize(
    ("changes", "stated", "asked", "words"),
    [
        ({}, {"correlation": {("R", "S"): 0.5}}, {}, "do not vary alike"),
        ({"R": rf.Conditional(lambda S: rf.Normal(S + 5, 1))}, {}, {}, "changes in time too"),
        ({}, {"given": rf.Survived(margin)}, {}, "give survived="),
        ({"R": rf.Seed()}, {}, {}, "with a Seed"),
        ({"R": rf.Renewed(U, 1e-5), "S": rf.Renewed(U, 1e-4)}, {}, {}, "past the limit, 20,000"),
        ({"R": rf.Process(U, 5), "S": rf.Process(U, 9)}, {}, {}, "exponential kernel"),
        ({}, {}, {"step": 1e-3}, "past the limit, 5,000"),
        ({}, {}, {"survived": 20}, "less than the period"),
        ({}, {}, {"time": "R"}, "not a constant"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_run(changes, stated, asked, words):
    model = counted(margin)
    with pytest.raises(rf.InputError, match=words), unwarned():
        rf.lifetime(rf.Problem(VARIABLES | changes, model, **stated), 20, **asked)
    assert model.points == 0
