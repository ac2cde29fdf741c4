"""A journal or an offline table is replayed by the same analysis, and built on by any other."""

import runpy
import shutil

import pytest
from helpers import ROOT, counted, slow, standard, unwarned
from pytest import approx
from scipy import special

import relframe as rf

RELEASE = ROOT / "tests/data/release-0.2"
STUDY = runpy.run_path(str(RELEASE / "write.py"))


def paid(result):
    return result.n_evals - result.n_replayed


@pytest.mark.parametrize("method", ["auto", slow("active_kriging")])
def test_another_question_builds_on_the_journal_and_each_replays(method, tmp_path):
    problem = standard(lambda a, b, c, d: 3 - a + 0.1 * b * c + 0.05 * d**2)
    first, other, again, other_again = (
        rf.analyze(problem, method, level=level, seed=0, journal=tmp_path / "runs.db")
        for level in (0, 0.1, 0, 0.1)
    )
    alone = rf.analyze(problem, method, level=0.1, seed=0)
    assert paid(other) < 0.6 * alone.n_evals and other.pf == approx(alone.pf, rel=0.15)
    assert (again.pf, other_again.pf) == (first.pf, other.pf)
    assert paid(again) == paid(other_again) == 0


def test_a_larger_budget_goes_on_from_a_smaller(tmp_path):
    model = counted(lambda a, b: 3 - (a + b) / 2**0.5)
    problem = rf.Problem(dict.fromkeys("ab", rf.Normal(0, 1)), model)
    with unwarned():
        rf.analyze(problem, "auto", seed=0, max_evals=15, journal=tmp_path / "runs.db")
    result = rf.analyze(problem, "auto", seed=0, max_evals=200, journal=tmp_path / "runs.db")
    assert result.pf == approx(special.ndtr(-3), rel=0.1) and result.steps[0].n_evals == 1


def test_a_journal_that_the_last_release_filled_is_built_on(tmp_path):
    journal = shutil.copy(RELEASE / "auto.db", tmp_path)
    result, again = (rf.analyze(STUDY["PROBLEM"], "auto", journal=journal) for _ in range(2))
    assert result.converged and result.pf == approx(special.ndtr(-3.2), rel=0.1)
    assert paid(result) < rf.analyze(STUDY["PROBLEM"], "auto", seed=0).n_evals
    assert result.steps[0].n_evals == 1  # no first design, but for the run that marks the start
    assert paid(again) == 0


def test_an_offline_table_that_the_last_release_filled_is_built_on(tmp_path):
    old, new = tmp_path / "auto.csv", tmp_path / "new.csv"
    before = shutil.copy(RELEASE / "auto.csv", old).read_text().count("\n")
    result, fresh = (STUDY["filled"](path, "auto", batch=4) for path in (old, new))
    assert result.converged and result.pf == approx(special.ndtr(-3.2), rel=0.1)
    assert old.read_text().count("\n") - before == result.n_evals < fresh.n_evals
