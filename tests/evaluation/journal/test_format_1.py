"""Journals that release fbe8c21 wrote."""

import contextlib
import json
import runpy
import shutil
import sqlite3
import sys

import pytest
from helpers import ROOT, r_minus_s
from pytest import approx

import relframe as rf
from relframe.evaluation.journal.reader import read_journal

FOLDER = ROOT / "tests/data/journal-format-1"
FINGERPRINTS = json.loads((FOLDER / "fingerprints.json").read_text())
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
pytestmark = pytest.mark.skipif(PYTHON not in FINGERPRINTS, reason="the release never met it")


@pytest.fixture
def models():
    return runpy.run_path(str(FOLDER / "models.py"))


@pytest.fixture
def old_journal(tmp_path):
    def copy(name):
        path = shutil.copy(FOLDER / f"{name}.db", tmp_path)
        with contextlib.closing(sqlite3.connect(path)) as db, db:
            update = "UPDATE meta SET value = ? WHERE key = 'fingerprint'"
            db.execute(update, [FINGERPRINTS[PYTHON].get(name, "")])
        return path

    return copy


@pytest.mark.parametrize("name", ["function", "solver"])
def test_an_unchanged_model_is_not_run_at_all(name, models, old_journal):
    journal = old_journal(name)
    assert sorted(read_journal(journal).values[:, 0]) == [-10, 50]
    results = [rf.analyze(*models["ANALYSES"][name], journal=journal) for _ in range(2)]
    assert [(r.history.g[:, 0].tolist(), r.n_replayed) for r in results] == [([50, -10], 2)] * 2
    assert results[0].seed == results[1].seed
    # A stored gradient is labelled with the bytecode of the Python that wrote the file
    assert len(models["CALLS"]) == (name == "function" and PYTHON != "3.11")


def test_a_changed_model_is_refused_and_its_journal_left_as_it_was(models, old_journal):
    models["MEMBER"].efficiency = 0.9
    journal = old_journal("function")
    with open(journal, "rb") as file:
        before = file.read()
    with pytest.raises(rf.InputError, match="model has changed"):
        rf.analyze(*models["ANALYSES"]["function"], journal=journal)
    with open(journal, "rb") as file:
        assert file.read() == before


@pytest.mark.skipif(shutil.which("cut") is None, reason="its solver is cut")
def test_a_run_whose_deck_lost_an_exponent_is_made_again(models, old_journal):
    journal = old_journal("joined")
    assert read_journal(journal).values.max() == approx(1.23456789)
    result = rf.analyze(*models["ANALYSES"]["joined"], journal=journal)
    assert result.history.g[:, 0] == approx([0.5, 1.23456789e-5]) and result.n_replayed == 1


def test_code_that_the_old_check_took_for_a_library_is_tried(models, old_journal):
    problem, method = models["ANALYSES"]["unseen"]
    edited = rf.Problem(problem.variables, models["in_work_packages"]("lambda x: 4 - x"))
    journal = old_journal("unseen")
    with pytest.raises(rf.InputError, match="model has changed"):
        rf.analyze(edited, method, journal=journal)
    results = [rf.analyze(problem, method, journal=journal) for _ in range(2)]
    assert [(result.n_evals, result.n_replayed) for result in results] == [(3, 2), (2, 2)]


def test_any_model_may_be_trusted(models, old_journal):
    problem = r_minus_s(lambda R, S: 1 / 0)  # so that every value must come from the file

    def stored_points(g):
        return rf.Estimate(pf=(g([[0, 0], [-3.0, 0]]) <= 0).mean())

    result = rf.analyze(
        problem, stored_points, journal=old_journal("two_points"), trust_journal=True
    )
    assert result.history.g.tolist() == [[50], [-10]]
