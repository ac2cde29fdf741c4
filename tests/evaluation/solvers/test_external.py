import re
import shutil
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import R_AND_S, ROOT5, U, wait_until
from pytest import approx

import relframe as rf
from relframe.evaluation.journal.reader import read_journal
from relframe.evaluation.solvers.processes import startable

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="its solvers are shell scripts")

SOLVER = """
read R S < deck
echo reading the deck
if [ "${{R%.*}}" -ge 225 ]; then {trouble}; fi
echo $R $S | awk '{{ printf "%.6e", $1 - $2 }}' > out
"""


def read(folder):
    return float((folder / "out").read_text())


@pytest.fixture
def solver(tmp_path):
    def make(trouble="true", deck=b"{{ R }} {{ S }}", **options):
        (tmp_path / "solver.sh").write_text(SOLVER.format(trouble=trouble))
        (tmp_path / "deck.j2").write_bytes(deck)
        return rf.ExternalModel(
            ["sh", "solver.sh"],
            {"deck": tmp_path / "deck.j2"},
            options.pop("read", read),
            files=[tmp_path / "solver.sh"],
            workdir=tmp_path / "runs",
            **options,
        )

    return make


def test_form_on_printed_output_leaves_no_folder(solver, tmp_path):
    assert rf.analyze(rf.Problem(R_AND_S, solver())).beta == approx(ROOT5, abs=1e-4)
    assert not list((tmp_path / "runs").iterdir())


@pytest.mark.parametrize(
    ("trouble", "complaint"),
    [
        ("echo '*ERROR in the mesh'; exit 1", r"exited with status 1.*\*ERROR in the mesh"),
        ("exit 0", "no result that could be read"),
        ("echo nan > out; exit 0", "read as nan"),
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
            rf.Problem(R_AND_S, model, on_error="invalid"), "mcs", 50, samples=20, seed=0
        )
    R, S = result.history.x.T
    assert result.n_invalid == sum(R > 225) > 0 and result.pf == sum((R > 225) | (R - S <= 50)) / 20


def has_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(shutil.which("setsid") is None, reason="setsid is not installed")
def test_a_time_out_ends_the_whole_tree(solver):
    trouble = "setsid sleep 99 & a=$!; sleep 99 & echo pids $a $!; wait"
    with pytest.raises(rf.ModelError, match="timed out after 1 s") as caught:
        solver(trouble, timeout=1)(R=230.0, S=1.0)
    pids = [int(pid) for pid in str(caught.value).rpartition("pids")[2].split()]
    assert len(pids) == 2
    wait_until(lambda: all(map(has_gone, pids)))


@pytest.mark.parametrize(
    ("ending", "is_kept"), [("kill -TERM $$", False), ("exit 137", False), ("kill -FPE $$", True)]
)
def test_a_crash_is_journalled_and_a_kill_is_not(solver, ending, is_kept, tmp_path):
    problem = rf.Problem(R_AND_S, solver(f"ulimit -c 0; {ending}"), on_error="invalid")
    with pytest.warns(rf.ReliabilityWarning, match="exited" if is_kept else "killed from outside"):
        result = rf.analyze(problem, "mcs", 50, samples=20, seed=0, journal=tmp_path / "j.db")
    errors = read_journal(tmp_path / "j.db").errors
    assert result.n_invalid > 0 and errors.count("") == 20 - result.n_invalid
    assert sum(map(bool, errors)) == result.n_invalid * is_kept


def test_lists_go_in_and_arrays_come_out(tmp_path):
    (tmp_path / "deck.j2").write_text("{% for r in R %}{{ r - S[loop.index0] }} {% endfor %}")

    def margins(folder, R):
        assert R.shape == (2,)
        return {"bar": np.loadtxt(folder / "solver.log")}

    model = rf.ExternalModel(["cat", "deck"], {"deck": tmp_path / "deck.j2"}, margins)
    problem = rf.Problem({"R": [rf.Normal(3, 1), rf.Normal(4, 1)], "S": [U] * 2}, model)
    assert rf.analyze(problem, "mv", response="bar[1]").beta == approx(4 / 2**0.5)


def test_a_variable_may_have_one_of_jinjas_names(tmp_path):
    (tmp_path / "deck.j2").write_text("{% for i in range(1) %}{{ range - self }}{% endfor %}")
    model = rf.ExternalModel(["cp", "deck", "out"], {"deck": tmp_path / "deck.j2"}, read)
    problem = rf.Problem({"range": R_AND_S["R"], "self": R_AND_S["S"]}, model)
    assert rf.analyze(problem, "mv").beta == approx(ROOT5)


BAR = """*NODE, NSET=ALL
1, 0., 0., 0.
2, 1., 0., 0.
*ELEMENT, TYPE=T3D2, ELSET=BAR
1, 1, 2
*MATERIAL, NAME=UNIT
*ELASTIC
1., 0.
*SOLID SECTION, ELSET=BAR, MATERIAL=UNIT
1.
*BOUNDARY
1, 1, 3
2, 2, 3
*STEP
*STATIC
*CLOAD
LOAD_LINE
*NODE PRINT, NSET=ALL
U
*END STEP
"""


@pytest.mark.skipif(shutil.which("ccx") is None, reason="CalculiX is not installed")
@pytest.mark.parametrize(
    "line",
    ['{{ [2, 1, load] | join(", ") }}', '{{ "2, 1, " ~ load }}', '{{ "2, 1, %.17e" % load }}'],
)
def test_calculix_reads_the_exponent(line, tmp_path):
    (tmp_path / "bar.j2").write_text(BAR.replace("LOAD_LINE", line))

    def extension(folder):
        return float((folder / "job.dat").read_text().split()[-3])

    model = rf.ExternalModel(["ccx", "job"], {"job.inp": tmp_path / "bar.j2"}, extension)
    assert model(load=1.234567890123456e-05) == approx(1.234568e-05, rel=1e-5)


def test_a_program_is_found_on_its_own_path_or_among_its_files(tmp_path):
    (tmp_path / "mine").write_text("#!/bin/sh\necho 7 > out")
    (tmp_path / "mine").chmod(0o755)
    for options in ({"env": {"PATH": tmp_path}}, {"files": [tmp_path / "mine"]}):
        assert rf.ExternalModel(["mine"], {}, read, **options)() == 7


def test_the_command_that_windows_is_given(tmp_path, monkeypatch):
    monkeypatch.setattr("relframe.evaluation.solvers.processes.on_windows", lambda: True)
    programs, run = tmp_path / "Program Files", tmp_path / "run"
    for file in (programs / "abaqus", programs / "abaqus.bat", run / "bin" / "own.exe"):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    env = {"PATH": f"nowhere;{programs}", "PATHEXT": ".EXE;.BAT"}
    assert startable(["bin/own", "a&b"], run, env) == [str(run / "bin/own.exe"), "a&b"]
    assert startable(["abaqus", "-i", "a&b", "a b\\"], run, env) == (
        f'cmd.exe /d /v:off /s /c ""{Path(programs, "abaqus.bat")}" -i "a&b" "a b\\\\""'
    )
    with pytest.raises(rf.InputError, match="batch file cannot be given '%TEMP%'"):
        startable(["abaqus", "%TEMP%"], run, env)


def test_arguments_reach_the_program_as_text():
    words = "a; touch b $(c) *"
    model = rf.ExternalModel(
        ["echo", words],
        {},
        lambda folder, x: x * ((folder / "solver.log").read_text().strip() == words),
    )
    assert model(x=2.0) == 2


def test_relative_paths_start_from_the_driver(tmp_path, monkeypatch):
    (tmp_path / "deck.j2").write_text("{{ x }}")
    monkeypatch.chdir("/")
    code = "model = rf.ExternalModel(['true'], {'out': 'deck.j2'}, read)"
    driver = {
        "__file__": str(tmp_path / "driver.py"),
        "rf": rf,
        "read": read,
    }
    exec(code, driver)
    assert driver["model"](x=1.5) == 1.5


def test_a_journal_notices_a_changed_deck_or_side_file(solver, tmp_path):
    rf.analyze(rf.Problem(R_AND_S, solver()), "mv", journal=tmp_path / "j.db")
    assert rf.analyze(rf.Problem(R_AND_S, solver()), "mv", journal=tmp_path / "j.db").n_replayed
    for change in ({"deck": b"{{ S }} {{ R }}"}, {"trouble": "R=0"}):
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


def case_folder(tmp_path, script, read, **options):
    """A folder that holds a deck, a side file, and the output of a trial run."""
    (case := tmp_path / "case").mkdir()
    for name, text in {"in": "0 0", "factor": "2", "out": "77", "more": "1"}.items():
        (case / name).write_text(text)
    (case / "in").chmod(0o444)
    (tmp_path / "deck.j2").write_text("{{ R }} {{ S }}")
    command = ["sh", "-c", f"cd case; read R S < in; echo started; {script}"]
    templates = {"case/in": tmp_path / "deck.j2"}
    return rf.ExternalModel(command, templates, read, files=[case], workdir=tmp_path, **options)


def numbers(*names):
    return lambda folder: np.prod([float((folder / "case" / n).read_text()) for n in names])


SUBTRACT = "awk '{print $1 - $2}' in > out"


@pytest.mark.parametrize("diverges_first", [True, False])
@pytest.mark.parametrize(("names", "factor"), [(["out"], 1), (["out", "factor"], 2)])
def test_the_output_of_a_trial_run_is_never_read(tmp_path, names, factor, diverges_first):
    script = f"echo 1 > scratch; [ ${{R%.*}} -ge 100 ] || {SUBTRACT}"
    model = case_folder(tmp_path, script, numbers(*names))
    for R in (100, 80, 100, 9) if diverges_first else (80, 100, 9):
        if R < 100:
            assert model(R=R, S=3) == factor * (R - 3)
        else:
            with pytest.raises(rf.ModelError, match="no result"):
                model(R=R, S=3)


def test_one_old_output_among_new_ones_is_not_read(tmp_path):
    script = f"{SUBTRACT}; [ ${{R%.*}} -ge 100 ] || echo 3 > more"
    model = case_folder(tmp_path, script, numbers("out", "more"))
    assert model(R=5, S=3) == 6
    with pytest.raises(rf.ModelError, match="no result"):
        model(R=100, S=3)


@pytest.mark.parametrize("detach", ["", "setsid"])
def test_a_solver_in_the_background_is_waited_for(tmp_path, detach):
    job = f"echo 0 > out; sleep 0.4; {SUBTRACT}"
    (tmp_path / "job.sh").write_text(job)
    model = case_folder(tmp_path, f"{detach} sh {tmp_path}/job.sh &", numbers("out"))
    assert model(R=5, S=3) == 2


def test_an_idle_process_is_stopped_only_if_there_is_no_result(tmp_path, monkeypatch):
    monkeypatch.setattr("relframe.evaluation.solvers.processes.IDLE_SECONDS", 0.3)
    script = f"sleep 30 & echo $! > {tmp_path}/pid; [ ${{R%.*}} -ge 100 ] || {SUBTRACT}"
    model = case_folder(tmp_path, script, numbers("out"))
    assert model(R=5, S=3) == 2
    psutil.Process(int((tmp_path / "pid").read_text())).kill()
    with pytest.raises(rf.ModelError, match="in the background"):
        model(R=100, S=3)
    pid = int((tmp_path / "pid").read_text())
    wait_until(lambda: not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie")
