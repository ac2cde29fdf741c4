"""A model that stops working is told from one that fails in a region."""

import contextlib
import math
import os
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import R_AND_S, ROOT5, U, counted, r_minus_s, unwarned
from pytest import approx

import relframe as rf
from relframe.evaluation.journal.reader import read_journal

DOWN = "licence server not responding"


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "runs.db"


def licensed(folder, runs=12, returns_nan=False):
    """R - S, which works so many times in all processes together, and then needs a licence file."""

    def margin(R, S):
        with open(folder / "calls", "ab", buffering=0) as calls:
            calls.write(b".")
            works = calls.tell() <= runs or (folder / "licence").exists()
        if not (works or returns_nan):
            raise RuntimeError(DOWN)
        return R - S if works else R * math.nan

    return margin


def calls(folder):
    return os.path.getsize(folder / "calls")


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("auto", {}),
        ("mcs", {"samples": 60}),
        ("mcs", {"samples": 60, "workers": 2}),
        ("mcs", {"samples": 15}),  # which ends within the streak
    ],
)
def test_an_outage_stops_the_analysis_and_spoils_no_journal(method, options, tmp_path, journal):
    problem = r_minus_s(licensed(tmp_path), on_error="invalid")
    with pytest.raises(rf.ModelError, match=f"stopped working.*{DOWN}"):
        rf.analyze(problem, method, 50, seed=1, journal=journal, **options)
    assert calls(tmp_path) < 30 and read_journal(journal).errors == [""] * 12
    (tmp_path / "licence").touch()
    with unwarned():
        result = rf.analyze(problem, method, 50, seed=1, journal=journal, **options)
    assert (result.n_replayed, result.n_invalid) == (12, 0)
    assert result.interval[0] < 0.5 < result.interval[1]


@pytest.mark.skipif(sys.platform == "win32", reason="its solver is a shell script")
@pytest.mark.parametrize("threads", [0, 3])
def test_a_solver_that_loses_its_licence(threads, tmp_path, journal):
    script = f"""for k in 1 2 3 4 5; do mkdir "$SEATS/$k" && exit; done; echo {DOWN}; exit 1"""
    model = rf.ExternalModel(
        ["sh", "-c", script], {}, lambda _, x: x, workdir=tmp_path, env={"SEATS": tmp_path}
    )
    problem = rf.Problem({"x": U}, model, on_error="invalid")
    with (
        ThreadPoolExecutor(threads) if threads else contextlib.nullcontext() as executor,
        pytest.raises(rf.ModelError, match=f"(?s)stopped working.*{DOWN}"),
    ):
        rf.analyze(problem, "mcs", samples=500, journal=journal, executor=executor)
    assert read_journal(journal).errors == [""] * 5
    assert len(list(tmp_path.glob("relframe-run-*"))) < 25


@pytest.mark.parametrize(
    ("vectorized", "method", "options"),
    [
        (False, "mcs", {"samples": 900}),
        (False, "mcs", {"samples": 900, "max_evals": 900}),
        (False, "form", {}),
        (True, "form", {}),
    ],
)
def test_a_model_that_returns_nan_in_an_outage(vectorized, method, options, tmp_path, journal):
    problem = r_minus_s(licensed(tmp_path, 2, returns_nan=True), vectorized=vectorized)
    with pytest.raises(rf.ModelError, match=r"stopped working.*returned NaN"):
        rf.analyze(problem, method, journal=journal, **options)
    assert calls(tmp_path) < 80 and not np.isnan(read_journal(journal).values).any()


def test_a_model_that_never_worked_leaves_no_failures(tmp_path, journal):
    problem = r_minus_s(licensed(tmp_path, 0), on_error="invalid")
    with unwarned():
        assert rf.analyze(problem, "mcs", samples=20, journal=journal).n_invalid == 20
    (tmp_path / "licence").touch()
    with unwarned():  # the journal's seed is random, and the sample small
        assert rf.analyze(problem, "mcs", 50, samples=20, journal=journal).n_invalid == 0


def test_a_region_of_collapse_pays_little_and_the_same_however_it_is_run(journal):
    model = counted(lambda x: math.sqrt(-1.5 - x))  # it fails 93 times in 100

    def analyze(**options):
        problem = rf.Problem({"x": U}, model, on_error="invalid")
        with unwarned():
            return rf.analyze(problem, "mcs", samples=300, seed=3, **options)

    first = analyze(journal=journal)
    assert 300 < first.n_evals == model.points <= 300 + math.log2(300)
    assert sum(map(bool, read_journal(journal).errors)) == sum(first.history.x[:, 0] > -1.5)
    again = analyze(journal=journal)
    assert again.n_replayed == again.n_evals == first.n_evals == model.points
    with ThreadPoolExecutor(4) as executor:
        assert analyze(executor=executor).n_evals == first.n_evals


def test_failed_runs_can_be_retried_and_stay_in_the_file(tmp_path, journal):
    def margin(R, S):
        return R - S if R < 215 or (tmp_path / "mended").exists() else math.nan

    def analyze(**options):
        with unwarned():
            problem = rf.Problem(R_AND_S, margin)
            return rf.analyze(problem, "mcs", 50, samples=30, seed=0, journal=journal, **options)

    n_failed = analyze().n_invalid
    (tmp_path / "mended").touch()
    assert analyze().n_invalid == n_failed > 0
    result = analyze(retry_failed=True)
    assert (result.n_invalid, result.n_replayed) == (0, 30 - n_failed)
    assert analyze().n_replayed == len(read_journal(journal).x) == 30
    with contextlib.closing(sqlite3.connect(journal)) as db:
        assert db.execute("SELECT count(*) FROM runs").fetchone()[0] == 30 + n_failed
    assert rf.analyze(rf.Problem(R_AND_S, margin), journal=journal).beta == approx(ROOT5)
