import contextlib
import math
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from catalogue.design import LEAST_SUM, three_constraints
from helpers import R_AND_S, ROOT5, U, counted, r_minus_s, unwarned
from pytest import approx

import relframe as rf
from relframe.evaluation.journal.connection import open_to_write
from relframe.evaluation.journal.reader import read_journal


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "runs.db"


@pytest.mark.parametrize(
    ("method", "vectorized"), [("form", False), ("form", True), ("importance", True)]
)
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
        rf.optimize(
            rf.Problem(LEAST_SUM.problem.variables, model),
            LEAST_SUM.objective,
            beta=3,
            journal=journal,
        )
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


@pytest.mark.parametrize(
    ("holder", "write", "read"),
    [
        ("{'capacity': C}", "H.update(load=load)", "H['capacity'] - H['load']"),
        ("{'capacity': C}", "H['lo' + 'ad'[:n]] = load", "H['capacity'] - H['load']"),
        ("[C]", "H.append(load)", "H[0] - H[-1]"),
        ("np.array([C, 0.0])", "H[n - 1] = load", "H[0] - H[1]"),
    ],
)
def test_a_setting_among_data_that_the_model_alters_is_seen(holder, write, read, journal):
    def analyze(capacity, calls=0):
        driver = {"np": np, "C": capacity, "n": 2, "calls": calls}
        source = f"H = {holder}\ndef model(load):\n global calls; calls += 1\n {write}\n"
        exec(f"{source} return {read}", driver)
        result = rf.analyze(rf.Problem({"load": U}, driver["model"]), journal=journal)
        assert result.beta == approx(capacity)
        assert result.n_evals - result.n_replayed == driver["calls"] - calls
        return driver["calls"] - calls

    assert analyze(3) > 1 and analyze(3) == 0
    with pytest.raises(rf.InputError, match="model has changed"):
        analyze(4)
    assert [analyze(3, calls=77) for _ in range(2)] == [1, 0]


def test_two_runs_share_a_journal(journal):
    def run(seed):
        return rf.analyze(r_minus_s(), "mcs", 50, samples=40, seed=seed, journal=journal)

    with ThreadPoolExecutor(4) as threads:
        first = list(threads.map(run, range(4)))
    assert [(run(r.seed).pf, run(r.seed).n_replayed) for r in first] == [(r.pf, 40) for r in first]


def execute(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda path: path.write_text("my notes"), "damaged, or is no journal"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:8192] + b"\xff" * 8192), "damaged"),
        (lambda path: execute(path, "UPDATE runs SET vals = zeroblob(8)"), "checksum"),
        (lambda path: execute(path, "UPDATE responses SET names = '[]'"), "checksum"),
        (lambda path: execute(path, "DROP TABLE runs"), "damaged"),
        (lambda path: execute(path, "PRAGMA user_version = 3"), "format version 3"),
        (lambda path: execute(path, "PRAGMA application_id = 0"), "no relframe journal"),
    ],
)
def test_a_damaged_journal_is_refused_and_left_alone(damage, complaint, journal):
    rf.analyze(r_minus_s(vectorized=True), "mcs", 50, samples=300, journal=journal)
    damage(journal)
    before = journal.read_bytes()
    with pytest.raises(rf.InputError, match=complaint):
        rf.analyze(r_minus_s(vectorized=True), "mcs", 50, samples=300, journal=journal)
    assert journal.read_bytes() == before


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files with setrlimit")
def test_a_full_disk_is_a_clear_error_that_gives_the_run_in_hand(journal):
    import resource

    def run():
        return rf.analyze(r_minus_s(), "mcs", 50, samples=100, journal=journal)

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"Cannot write the journal.*disk full") as caught:
            run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    result = run()
    assert "intact" in str(caught.value) and 5 < result.n_replayed < 100
    R, S = result.history.x[result.n_replayed].tolist()
    assert f"R={R!r}, S={S!r}, which gave g={R - S!r}" in str(caught.value)


def log_mode(path):
    return {1: "rollback", 2: "write-ahead"}[path.read_bytes()[18]]


@pytest.mark.parametrize("begun_elsewhere", [False, True])
def test_a_disk_without_shared_memory_gets_a_rollback_journal(begun_elsewhere, journal):
    if begun_elsewhere:
        rf.analyze(r_minus_s(), journal=journal)
        assert log_mode(journal) == "write-ahead"
    journal.with_name("runs.db-shm").mkdir()  # so that SQLite cannot map it
    assert rf.analyze(r_minus_s(), journal=journal).beta == approx(ROOT5)
    again = rf.analyze(r_minus_s(), journal=journal)
    assert again.n_replayed == again.n_evals == len(read_journal(journal).x)
    assert log_mode(journal) == "rollback"


@pytest.mark.parametrize("kinds", [["nfs4"], ["autofs", "nfs4"], ["cifs", "autofs"]])
def test_a_network_disk_gets_a_rollback_journal(kinds, journal, monkeypatch):
    place = str(journal.parent.resolve())
    disks = [SimpleNamespace(mountpoint=place, fstype=kind, opts="rw") for kind in kinds]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: disks)
    rf.analyze(r_minus_s(), journal=journal)
    assert log_mode(journal) == "rollback" and list(journal.parent.iterdir()) == [journal]


def test_commits_are_flushed_through_the_drives_cache(journal):
    with contextlib.closing(open_to_write(journal)) as db:
        assert db.execute("PRAGMA fullfsync").fetchone() == (1,)
        assert db.execute("PRAGMA synchronous").fetchone() == (2,)


def test_wide_points_and_many_responses_take_little_room(journal, monkeypatch):
    monkeypatch.setattr("relframe.evaluation.journal.journal.BYTES_WITH_WIDE_POINTS", 500_000)
    problem = rf.Problem({"x": [U] * 5000}, lambda x: x[:1000] + 3, system="series")

    def sample(g):
        return rf.Estimate(pf=np.mean(g(g.rng.standard_normal((40, g.dim))) <= 0))

    first, again = (rf.analyze(problem, sample, journal=journal) for _ in range(2))
    assert (again.pf, again.n_replayed) == (first.pf, 40)
    assert journal.stat().st_size < 500_000 + 40 * 9000 + 300_000  # the last for the kept answer
    runs = read_journal(journal)
    kept = ~np.isnan(runs.x).any(axis=1)
    assert 0 < kept.sum() < 40 and np.array_equal(runs.x[kept, :1000] + 3, runs.values[kept])


def test_the_reader_gives_each_run_while_the_journal_is_being_written(journal):
    seen = []

    def margin(S, R):
        seen.append(len(read_journal(journal).x))
        return {"b": math.sqrt(220 - R), "a": R - S}

    variables = {"S": R_AND_S["S"], "R": R_AND_S["R"]}
    problem = rf.Problem(variables, margin, system="series", on_error="invalid")
    with unwarned():
        result = rf.analyze(problem, "mcs", samples=20, seed=0, journal=journal)
    before = journal.read_bytes()
    runs = read_journal(journal)
    worked = runs.x[:, 1] <= 220  # a failure is recorded with the next run that works
    assert seen == [max(np.flatnonzero(worked[:k]) + 1, default=0) for k in range(20)]
    assert (runs.arguments, runs.responses) == (("S", "R"), ("b", "a"))
    assert np.array_equal(runs.x, result.history.x) and (runs.seconds > 0).all()
    assert np.array_equal(runs.values, result.history.g, equal_nan=True)
    assert ["ValueError" in error for error in runs.errors] == list(runs.x[:, 1] > 220)
    assert journal.read_bytes() == before and list(journal.parent.iterdir()) == [journal]
