import re
import sys
import time

import psutil
import pytest
from helpers import R_AND_S, ROOT5
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import relframe as rf
from relframe.evaluation.solvers.numbers import fit_number

SOLVER = """
import pathlib, subprocess, sys, time
R, S = map(float, pathlib.Path("deck").read_text().split())
print("reading the deck", flush=True)
if R > 225:
    {trouble}
pathlib.Path("out").write_text(f"{{R - S:.6e}}")
"""


def read(folder):
    return float((folder / "out").read_text())


@pytest.fixture
def solver(tmp_path):
    def make(trouble="pass", deck=b"{{ R }} {{ S }}", **options):
        (tmp_path / "solver.py").write_text(SOLVER.format(trouble=trouble))
        (tmp_path / "deck.j2").write_bytes(deck)
        return rf.ExternalModel(
            [sys.executable, "-S", "solver.py"],
            {"deck": tmp_path / "deck.j2"},
            options.pop("read", read),
            files=[tmp_path / "solver.py"],
            workdir=tmp_path / "runs",
            **options,
        )

    return make


def test_form_on_printed_output_leaves_no_folder(solver, tmp_path):
    assert rf.analyze(rf.Problem(R_AND_S, solver())).beta == approx(ROOT5, abs=1e-4)
    assert not list((tmp_path / "runs").iterdir())


def test_the_decks_other_bytes_stay(solver):
    around = b"\xef\xbb\xbf$ caf\xe9 {#1} \xc7\xd1\r\n\tx  \r%s\n\r\n"
    deck = around % b"{{ R }}|{{ S | field(8) }}|{{ (R / 100) | int }}"
    model = solver(deck=deck, read=lambda folder: 1.0, keep=True)
    model.command[-1:] = ["-c", "pass"]
    model(R=200.0, S=1.0000000000000002e-05)
    assert next(model.workdir.glob("*/deck")).read_bytes() == around % b"200.0|   1.e-5|2"


@given(
    st.floats(allow_nan=False, allow_infinity=False).filter(lambda x: abs(x) < 1e300),
    st.integers(10, 24),
)
def test_numbers_fit_their_field(value, width):
    text = fit_number(value, width)
    assert len(text) <= width and "." in text
    assert float(text) == approx(value, rel=10.0 ** (8 - width), abs=0)


@pytest.mark.parametrize(
    ("trouble", "complaint"),
    [
        ("sys.exit('*ERROR in the mesh')", r"exited with status 1.*\*ERROR in the mesh"),
        ("sys.exit(0)", "no result that could be read"),
        ("R = float('nan')", "read as nan"),
    ],
)
def test_a_failed_run_keeps_its_folder_and_is_never_safe(solver, trouble, complaint, tmp_path):
    model = solver(trouble)
    with pytest.raises(rf.ModelError, match=re.compile(complaint, re.DOTALL)) as caught:
        model(R=230.0, S=1.0)
    (folder,) = (tmp_path / "runs").iterdir()
    assert str(folder) in str(caught.value) and "reading the deck" in str(caught.value)
    with pytest.warns(rf.ReliabilityWarning, match="were invalid"):
        result = rf.analyze(
            rf.Problem(R_AND_S, model, on_error="invalid"), "mcs", 50, samples=40, seed=0
        )
    R, S = result.history.x.T
    assert result.n_invalid == sum(R > 225) > 0 and result.pf == sum((R > 225) | (R - S <= 50)) / 40


def test_a_time_out_ends_the_whole_tree(solver, tmp_path):
    child = "subprocess.Popen(['sleep', '99'], start_new_session={}).pid"
    trouble = f"print('pids', {child.format(True)}, {child.format(False)}, flush=True)"
    trouble += "; time.sleep(99)"
    with pytest.raises(rf.ModelError, match="timed out after 2 s") as caught:
        solver(trouble, timeout=2)(R=230.0, S=1.0)
    time.sleep(0.2)
    for pid in map(int, str(caught.value).rpartition("pids")[2].split()):
        assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


def test_arguments_reach_the_program_as_text():
    words = "a; touch b $(c) *"
    model = rf.ExternalModel(
        [sys.executable, "-c", "import sys; print(sys.argv[1])", words],
        {},
        lambda folder, x: x * ((folder / "solver.log").read_text().strip() == words),
    )
    assert model(x=2.0) == 2


def test_relative_paths_start_from_the_driver(tmp_path, monkeypatch):
    (tmp_path / "deck.j2").write_text("{{ x }}")
    monkeypatch.chdir("/")
    code = "model = rf.ExternalModel([python, '-c', 'pass'], {'out': 'deck.j2'}, read)"
    driver = {
        "__file__": str(tmp_path / "driver.py"),
        "rf": rf,
        "read": read,
        "python": sys.executable,
    }
    exec(code, driver)
    assert driver["model"](x=1.5) == 1.5


def test_a_journal_notices_a_changed_deck_or_side_file(solver, tmp_path):
    rf.analyze(rf.Problem(R_AND_S, solver()), "mv", journal=tmp_path / "j.db")
    assert rf.analyze(rf.Problem(R_AND_S, solver()), "mv", journal=tmp_path / "j.db").n_replayed
    for change in ({"deck": b"{{ S }} {{ R }}"}, {"trouble": "R = 0"}):
        with pytest.raises(rf.InputError, match="model has changed"):
            rf.analyze(rf.Problem(R_AND_S, solver(**change)), "mv", journal=tmp_path / "j.db")


def test_bad_set_ups(solver):
    for make, complaint in [
        (lambda: rf.Problem(R_AND_S, solver(deck=b"{{ R }} {{ s }}")), "Did you mean 'S'"),
        (lambda: solver(deck=b"\n{{ R "), "line 2"),
        (lambda: rf.ExternalModel("ccx job", {}, read), "without a shell"),
        (lambda: rf.ExternalModel(["ccx"], {"a": "missing.j2"}, read), "missing.j2 is not found"),
        (lambda: rf.ExternalModel(["ccx"], {"../a": __file__}, read), "inside the run's folder"),
        (lambda: rf.analyze(rf.Problem(R_AND_S, solver(), vectorized=True)), "one point at a time"),
        (
            lambda: rf.analyze(
                rf.Problem(
                    R_AND_S,
                    rf.ExternalModel(["no-such-solver"], {}, lambda folder, R: R),
                    on_error="invalid",
                )
            ),
            "Cannot start",
        ),
    ]:
        with pytest.raises(rf.InputError, match=complaint):
            make()
