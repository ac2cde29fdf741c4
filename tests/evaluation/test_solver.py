"""A solver apart from its limit state."""

import csv
import math

import numpy as np
import pytest
from helpers import counted, unwarned
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import relframe as rf
from relframe.evaluation import kept_answers
from relframe.evaluation.margins import Margins

VARIABLES = {"R": rf.Normal(200, 20), "S": rf.Normal(60, 10), "area": 0.5}
BETA = 80 / math.hypot(20, 20)


def bar(S, area):
    return {"stress": S / area, "sag": S / 10}


def margin(stress, R):
    return R - stress


def split(limit_state=margin, solver=bar, variables=VARIABLES, **options):
    return rf.Problem(variables, limit_state, solver=solver, **options)


@pytest.mark.parametrize(
    "method", ["auto", "form", "sorm", "importance", "active_kriging", "kdrm", "line_sampling"]
)
def test_only_the_solvers_calls_are_runs(method):
    solver = counted(bar)
    result = rf.analyze(split(solver=solver), method, seed=1)
    assert result.beta == pytest.approx(BETA, abs=0.05)
    assert result.n_evals == solver.points
    x = result.history.x
    assert result.history.g[:, 0] == pytest.approx(x[:, 0] - 2 * x[:, 1])


def test_variables_that_the_solver_never_sees_cost_form_no_runs():
    variables = VARIABLES | {"R": [rf.Normal(200, 20 * 30**0.5)] * 30}
    result = rf.analyze(split(lambda stress, R: R.mean(axis=0) - stress, variables=variables))
    assert result.beta == pytest.approx(BETA, abs=1e-4)
    assert result.n_evals < 30


def test_nor_auto():
    variables = VARIABLES | {"R": [rf.Normal(200, 20 * 40**0.5)] * 40}
    problem = split(lambda stress, R: R.mean(axis=0) - stress, variables=variables)
    result = rf.analyze(problem, "auto", seed=1)
    assert result.pf == pytest.approx(special.ndtr(-BETA), rel=0.1)
    assert result.n_evals < 70


def test_a_brittle_mode_of_the_cheap_limit_state_is_found():
    variables = VARIABLES | {"flaw": rf.Normal(0, 1), "other": [rf.Normal(0, 1)] * 8}

    def margins(stress, R, flaw, other):
        return np.where(flaw > 3, -50.0, R - stress + 0 * other[0])

    result = rf.analyze(split(margins, variables=variables), "auto", seed=1)
    assert result.pf == pytest.approx(1 - special.ndtr(BETA) * special.ndtr(3), rel=0.1)


@pytest.mark.slow
def test_a_hidden_jump_of_the_solver_is_found():
    def buckling(S, area, bow):
        return {"stress": S / area + 300 * (bow > 3)}

    variables = VARIABLES | {"bow": rf.Normal(0, 1)}
    result = rf.analyze(split(solver=buckling, variables=variables), "auto", seed=1)
    assert result.pf == pytest.approx(1 - special.ndtr(BETA) * special.ndtr(3), rel=0.12)


def test_a_sweep_over_a_capacity():
    problem = split(variables=VARIABLES | {"R": 180})
    curve = rf.sweep(problem, over={"R": [160, 170, 180]}, method="auto", seed=1)
    assert curve.beta == pytest.approx([2, 2.5, 3], abs=0.04)


@pytest.mark.parametrize("method", ["sora", "auto"])
def test_design(method):
    problem = split(variables=VARIABLES | {"area": rf.Design(bounds=(0.2, 1), start=0.8)})
    result = rf.optimize(problem, lambda area: area, beta=BETA, method=method, seed=1)
    assert result.design["area"] == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize("names", [("g",), ("sag",)])
def test_evidence_may_name_an_output_even_if_a_margin_has_its_name(names):
    problem = split(lambda stress, R: {names[0]: R - stress}, given=rf.Measured("sag", 7, 1))
    # S is then normal, with mean 65 and variance 50
    assert rf.analyze(problem).beta == pytest.approx(70 / math.sqrt(400 + 200), abs=0.01)


def test_workers_and_a_table_of_outputs():
    S = np.linspace(30, 110, 12)
    table = {"S": S, "stress": 2 * S, "sag": S / 10}
    problem = split(solver=lambda S, area: {"stress": S / area, "sag": S / 10})
    result = rf.analyze(problem, "auto", runs=table, workers=2, seed=1)
    assert result.beta == pytest.approx(BETA, abs=0.04)
    assert result.earlier_runs["used"] == result.n_earlier == 12


def test_an_offline_table_holds_outputs_and_serves_an_edited_limit_state(tmp_path, monkeypatch):
    model = rf.OfflineModel(tmp_path / "runs.csv", responses=["stress"])
    variables, sizes = {name: VARIABLES[name] for name in "RS"}, []
    for extra in (0, 10):
        problem = split(lambda stress, R, extra=extra: R + extra - stress, model, variables)
        while True:
            try:
                result = rf.analyze(problem, "auto", batch=8)
                break
            except rf.RunsPending:
                header, *rows = csv.reader(model.path.read_text().splitlines())
                lines = [",".join([*row[:-1], str(2 * float(row[-2]))]) for row in rows]
                model.path.write_text("\n".join([",".join(header), *lines]))
        assert result.beta == pytest.approx(BETA * (80 + extra) / 80, abs=0.04)
        sizes.append(len(rows))
    assert sizes[1] < 1.7 * sizes[0]
    again = rf.analyze(problem, "auto", batch=8)
    assert again.pf == result.pf and again.n_made == 0
    monkeypatch.setattr(kept_answers, "_machine", lambda: "another")
    moved = rf.analyze(problem, "auto", batch=8)
    assert moved.pf == result.pf and kept_answers.RECALLED in moved.message


def test_a_crash_is_never_safe_whatever_the_limit_state_makes_of_nan():
    def crashing(S, area):
        return {"stress": S / area if S < 75 else math.nan}

    problem = split(lambda stress: -1.0 if stress > 500 else 1.0, crashing, on_error="failure")
    with unwarned():
        result = rf.analyze(problem, "mcs", seed=1, max_evals=4000)
    assert result.pf == pytest.approx(stats.norm.sf(1.5), rel=0.2)


def test_a_fault_of_the_limit_state_is_raised_or_reported():
    def faulty(stress, R):
        return math.sqrt(R - stress - 50)

    with pytest.raises(rf.ModelError, match=r"The limit state crashed at stress=.*domain"):
        rf.analyze(split(faulty), "mcs", seed=1)
    with unwarned():
        result = rf.analyze(split(faulty, on_error="invalid"), "mcs", seed=1)
    assert "where the solver worked, and none was taken as safe" in result.warnings[-1]
    assert result.pf == pytest.approx(special.ndtr(-30 / math.hypot(20, 20)), rel=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limit_state": lambda stres, R: R - stres}, "'stres'. Did you mean 'stress'"),
        ({"solver": lambda S: {"stress": S, "R": S}}, "'R' is both a variable and an output"),
        ({"solver": lambda load: {}}, "arguments of solver"),
        ({"gradient": lambda R: {"R": 1}}, "gradient cannot be given with solver"),
        ({"limit_state": rf.OfflineModel("runs.csv")}, "as solver, not as limit_state"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.analyze(split(**options))


WAYS = [
    lambda force, R: R - np.abs(force).max(axis=0),
    lambda force, R: R - np.abs(force).max(),  # which mixes the points of a batch
    lambda force, R: R - max(map(abs, force)),
]


@given(st.sampled_from(WAYS), st.integers(1, 40), st.integers(0, 1000))
def test_a_batch_gives_what_single_points_do(limit_state, size, seed):
    margins = Margins(split(limit_state))
    margins.bind(("force[0]", "force[1]", "force[2]"))
    rows = np.random.default_rng(seed).standard_normal((size, 4))
    found = margins(rows[:, :1], rows[:, 1:])
    assert found[:, 0] == pytest.approx(rows[:, 0] - np.abs(rows[:, 1:]).max(axis=1))
