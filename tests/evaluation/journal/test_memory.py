"""A journal is the memory of a study, across edits and machines."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats

import relframe as rf
from relframe.evaluation import kept_answers

VARIABLES = {"R": rf.Normal(200, 20), "S": rf.Normal(60, 10)}


def bar(S):
    return {"stress": 2 * S}


def analyse(journal, limit_state=lambda stress, R: R - stress, method="auto", **variables):
    problem = rf.Problem(VARIABLES | variables, limit_state, solver=bar, system="series")
    return rf.analyze(problem, method, journal=journal, seed=1)


def test_each_edit_builds_on_every_run_and_is_then_free(tmp_path):
    journal, std = tmp_path / "runs.db", math.hypot(20, 20)
    first = analyse(journal)
    made = first.n_made
    for edit, pf in [
        ({"S": rf.Normal(62, 10)}, special.ndtr(-76 / std)),
        ({"limit_state": lambda stress, R: R - stress - 5}, special.ndtr(-75 / std)),
        ({"limit_state": lambda stress, R: R - stress + 5}, special.ndtr(-85 / std)),
        (
            {"limit_state": lambda stress, R, e: R + e - stress, "e": rf.Normal(0, 10)},
            special.ndtr(-80 / 30),
        ),
    ]:
        edited, again = analyse(journal, **edit), analyse(journal, **edit)
        assert edited.pf == pytest.approx(pf, rel=0.1)
        assert edited.n_made < 0.6 * first.n_made
        assert edited.n_reused >= 0.9 * made
        assert (again.pf, again.n_made) == (edited.pf, 0)
        made += edited.n_made
    assert (analyse(journal).pf, analyse(journal).n_made) == (first.pf, 0)


def test_an_edit_with_a_discrete_variable_whose_points_repeat(tmp_path):
    loads, chances = np.arange(81), stats.binom.pmf(np.arange(81), 80, 0.75)
    for allowance in (0, 10, -10):

        def margin(stress, R, allowance=allowance):
            return R + allowance - stress

        result = analyse(tmp_path / "runs.db", margin, S=stats.binom(80, 0.75))
        pf = chances @ special.ndtr((2 * loads - 200 - allowance) / 20)
        assert result.pf == pytest.approx(pf, rel=0.1)


def test_a_changed_solver_is_refused(tmp_path):
    analyse(tmp_path / "runs.db", method="form")
    problem = rf.Problem(
        VARIABLES, lambda stress, R: R - stress, solver=lambda S: {"stress": 3 * S}
    )
    with pytest.raises(rf.InputError, match="The model has changed"):
        rf.analyze(problem, journal=tmp_path / "runs.db")


def test_a_kept_answer_is_not_given_for_an_edit_that_only_values_show(tmp_path, monkeypatch):
    journal, setting = tmp_path / "runs.db", str(tmp_path / "allowance.txt")

    def margin(stress, R):
        with open(setting) as file:
            return R - stress - float(file.read())

    (tmp_path / "allowance.txt").write_text("0")
    analyse(journal, margin, "form")
    monkeypatch.setattr(kept_answers, "_machine", lambda: "another")
    assert kept_answers.RECALLED in analyse(journal, margin, "form").message
    (tmp_path / "allowance.txt").write_text("10")
    assert analyse(journal, margin, "form").beta == pytest.approx(70 / math.hypot(20, 20))


DRIVER = """
import relframe as rf

def column(P, M, Y):
    return 1 - 4 * M / (5625 * Y) - (P / (225 * Y)) ** 2

variables = {"P": rf.Normal(500, 100), "M": rf.Normal(2000, 400), "Y": rf.Lognormal(5, 0.5)}
problem = rf.Problem(variables, column, correlation={("P", "M"): 0.5})
methods = "form", "auto", "active_kriging"
results = [rf.analyze(problem, name, journal="runs.db") for name in methods]
results.append(rf.sweep(problem, levels=[0, 0.1], journal="runs.db")[1])
variables["Y"] = rf.Design(bounds=(3, 9), start=5)
best = rf.optimize(rf.Problem(variables, column), lambda Y: Y, beta=3, journal="runs.db")
print(*(r.pf for r in results), best.objective, sum(r.n_made for r in [*results, best]))
"""


def test_finished_analyses_are_free_with_another_blas_kernel(tmp_path):
    def run(**environment):
        command, environment = [sys.executable, "-c", DRIVER], os.environ | environment
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert not done.returncode, done.stderr
        return done.stdout.split()

    *answers, made = run()
    assert int(made) > 0
    assert run(OPENBLAS_CORETYPE="Nehalem", OPENBLAS_NUM_THREADS="2") == [*answers, "0"]
