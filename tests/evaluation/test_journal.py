import contextlib
import functools
import math
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from catalogue.design import D2, three_constraints
from helpers import R_AND_S, ROOT, counted, r_minus_s, unwarned
from pytest import approx

import relframe as rf
from relframe.evaluation.journal.fingerprint import fingerprint


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "runs.db"


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("method", ["form", "importance", "active_kriging"])
def test_a_rerun_replays_without_a_seed(method, vectorized, journal):
    model = counted(lambda R, S: np.min([R - S, R], axis=0))
    first = rf.analyze(r_minus_s(model, vectorized=vectorized), method, journal=journal)
    spent = model.points
    second = rf.analyze(r_minus_s(model, vectorized=vectorized), method, journal=journal)
    assert model.points == spent
    assert (second.pf, second.seed, second.n_replayed, second.n_evals) == (
        first.pf,
        first.seed,
        first.n_evals,
        first.n_evals,
    )


def test_other_methods_orders_and_distributions_reuse_its_points(journal):
    model = counted(lambda R, S: R - S)
    rf.analyze(r_minus_s(model), journal=journal)
    assert rf.analyze(r_minus_s(model), "sorm", journal=journal).n_replayed > 5
    changed = rf.Problem({"S": rf.Normal(150, 5), "R": R_AND_S["R"]}, model)
    result = rf.analyze(changed, journal=journal)
    assert result.n_replayed == 2 and result.beta == approx(50 / 425**0.5)


def test_design_runs_and_gradients_are_kept(journal):
    model = counted(three_constraints)
    runs = [
        rf.optimize(rf.Problem(D2.problem.variables, model), D2.objective, beta=3, journal=journal)
        for _ in range(2)
    ]
    assert runs[0].design == runs[1].design and model.points == runs[0].n_evals
    gradient = counted(lambda R, S: {"R": 1, "S": -1})
    for _ in range(2):
        result = rf.analyze(r_minus_s(gradient=gradient), journal=journal.with_name("other.db"))
    assert gradient.points == result.n_gradients == 2


def test_a_failure_that_ended_the_run_is_tried_again(journal, tmp_path):
    licence = tmp_path / "licence"
    model = counted(lambda R, S: R - S + (len(licence.read_text()) if R > 230 else 0))
    with pytest.raises(rf.ModelError):
        rf.analyze(r_minus_s(model), "mcs", 50, samples=300, seed=0, journal=journal)
    licence.touch()
    assert (
        rf.analyze(r_minus_s(model), "mcs", 50, samples=300, seed=0, journal=journal).n_invalid == 0
    )
    assert model.points == 301


def test_a_failure_that_was_tolerated_is_replayed(journal):
    model = counted(lambda x: math.sqrt(x) - 1)
    with unwarned():
        runs = [
            rf.analyze(rf.Problem({"x": rf.Normal(10, 3)}, model), journal=journal)
            for _ in range(2)
        ]
    assert runs[0].n_invalid == runs[1].n_invalid > 0 and model.points == runs[0].n_evals
    assert runs[0].message == runs[1].message


def test_a_changed_model_is_refused_with_the_way_forward(journal):
    rf.analyze(r_minus_s(lambda R, S: R - S), journal=journal)
    reworded = r_minus_s(lambda R, S: -S + R)
    with pytest.raises(
        rf.InputError, match=r"model has changed.*new journal file.*trust_journal=True"
    ):
        rf.analyze(reworded, journal=journal)
    assert rf.analyze(reworded, journal=journal, trust_journal=True).n_replayed
    assert rf.analyze(reworded, journal=journal).n_replayed
    with pytest.raises(rf.InputError, match="different model"):
        rf.analyze(r_minus_s(lambda R: R - 150), journal=journal, trust_journal=True)


SOURCE = """
import numpy as np
FACTOR, TABLE, SETTINGS, CALLS = 2.0, np.arange(3), {"E": 210}, []
class Beam:
    def __init__(self):
        self.span, self.runs = 5, 0
    def load(self):
        self.runs += 1
        return self.span * 7
beam = Beam()
def helper(x):
    return np.sin(x) * 11
def model(x, offset=13):
    CALLS.append(x)
    local = {}
    local["g"] = FACTOR * helper(x) + TABLE[1] + SETTINGS["E"] + beam.load() + offset
    return local
"""


def model_from(source):
    namespace = {}
    exec(compile(source, "driver.py", "exec"), namespace)
    return namespace["model"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.0", "2.1"),
        ("(3)", "(4)"),
        ("210", "200"),
        ("= 5", "= 6"),
        ("* 7", "* 8"),
        ("sin", "cos"),
        ("13", "14"),
        ("+ offset", "- offset"),
    ],
)
def test_what_the_check_sees(old, new):
    assert fingerprint(model_from(SOURCE)) != fingerprint(model_from(SOURCE.replace(old, new)))


def test_what_the_check_passes_over():
    model = model_from(
        SOURCE.replace("    CALLS.app", '    """Words."""\n\n    # More words\n    CALLS.app')
    )
    model(1.0)  # which changes its counters
    assert fingerprint(model) == fingerprint(model_from(SOURCE))
    assert fingerprint(functools.partial(model, offset=1)) != fingerprint(
        functools.partial(model, offset=2)
    )


def test_two_runs_share_a_journal(journal):
    def run(seed):
        return rf.analyze(r_minus_s(), "mcs", 50, samples=300, seed=seed, journal=journal)

    with ThreadPoolExecutor(4) as threads:
        first = list(threads.map(run, range(4)))
    assert [(run(r.seed).pf, run(r.seed).n_replayed) for r in first] == [(r.pf, 300) for r in first]


def execute(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda path: path.write_text("my notes"), "damaged, or is no journal"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:8192] + b"\xff" * 8192), "damaged"),
        (lambda path: execute(path, "UPDATE runs SET vals = zeroblob(8)"), "checksum"),
        (lambda path: execute(path, "DROP TABLE runs"), "damaged"),
        (lambda path: execute(path, "PRAGMA user_version = 3"), "format version 3"),
        (lambda path: execute(path, "PRAGMA application_id = 0"), "no relframe journal"),
    ],
)
def test_a_damaged_journal_is_refused_and_left_alone(damage, complaint, journal):
    rf.analyze(r_minus_s(), "mcs", 50, samples=300, journal=journal)
    damage(journal)
    before = journal.read_bytes()
    with pytest.raises(rf.InputError, match=complaint):
        rf.analyze(r_minus_s(), "mcs", 50, samples=300, journal=journal)
    assert journal.read_bytes() == before


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files with setrlimit")
def test_a_full_disk_is_a_clear_error_and_loses_nothing(journal):
    code = f"""
import resource, signal, sys, relframe as rf
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]), -1))
problem = rf.Problem({{"x": rf.Normal(0, 1)}}, lambda x: x)
print(rf.analyze(problem, "mcs", samples=500, journal={str(journal)!r}).n_replayed)
"""
    full, freed = (
        subprocess.run([sys.executable, "-c", code, limit], capture_output=True, text=True)
        for limit in ("200000", "-1")
    )
    assert "Cannot write the journal" in full.stderr and "disk full" in full.stderr
    assert 10 < int(freed.stdout) < 500


def test_a_format_1_journal_opens(journal):
    shutil.copy(ROOT / "tests/data/journal-format-1.db", journal)
    problem = r_minus_s(lambda R, S: 1 / 0)  # so that every value must come from the file

    def stored_points(g):
        return rf.Estimate(pf=np.mean(g(np.array([[0, 0], [-3.0, 0]])) <= 0))

    result = rf.analyze(problem, stored_points, journal=journal, trust_journal=True)
    assert result.history.g.tolist() == [[50], [-10]]
