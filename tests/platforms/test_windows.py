"""What Windows does otherwise. `.ci/windows` runs this there; most of it can run anywhere."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from helpers import ROOT5, U, r_minus_s, unwarned, wait_until
from pytest import approx

import relframe as rf
from relframe.cli import main
from relframe.evaluation.journal.reader import read_journal

WINDOWS = sys.platform == "win32"
windows_only = pytest.mark.skipif(not WINDOWS, reason="it needs Windows: run .ci/windows")
PYTHON = [sys.executable, "-S"]
SIGMA = "\N{GREEK SMALL LETTER SIGMA}"


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("relframe.report.page.render_report", lambda *_: "report")


def solver(code, deck="{{ x }}", output="out", **options):
    def read(folder):  # in here, it travels to workers that cannot import the tests
        return float((folder / output).read_text())

    Path("deck.j2").write_text(deck)
    templates = {"deck": "deck.j2"}
    workdir = Path("runs").absolute()
    return rf.ExternalModel([*PYTHON, "-c", code], templates, read, workdir=workdir, **options)


def four_points(g):
    return rf.Estimate(pf=(g([[0.0], [1.0], [2.0], [3.0]]) <= 0).mean())


@windows_only
@pytest.mark.parametrize("workers", [1, 2])
def test_form_on_a_program(workers):
    code = "R, S = map(float, open('deck').read().split()); print(R - S, file=open('out', 'w'))"
    model = solver(code, "{{ R }} {{ S }}")
    assert rf.analyze(r_minus_s(model), workers=workers).beta == approx(ROOT5)
    assert not os.listdir("runs")


@windows_only
@pytest.mark.parametrize("passing_on", ["%*", '"%~1" %2 %3 %4 %5 %6 %7'])
def test_arguments_pass_through_a_batch_file(passing_on):
    words = ["C:\\my work\\", "C:\\work\\", "a b\\\\", "a&b", "a,b;c", "(x)!", ""]
    Path("my tools").mkdir()
    Path("my tools/show.py").write_text("import sys; print(sys.argv[1:])")
    Path("my tools/job.bat").write_text(f'@"{sys.executable}" "%~dp0show.py" {passing_on}\n')

    def arrived(folder):
        assert (folder / "solver.log").read_text().strip() == str(words)
        return 1.0

    assert rf.ExternalModel(["my tools/job", *words], {}, arrived)() == 1


@windows_only
def test_a_time_out_ends_the_whole_tree():
    child = [*PYTHON, "-c", "import time; time.sleep(99)"]
    code = f"import subprocess as s; p = s.Popen({child}); print(p.pid, flush=True); p.wait()"
    with pytest.raises(rf.ModelError, match="timed out") as caught:
        solver(code, timeout=10)(x=1.0)
    wait_until(lambda: not psutil.pid_exists(int(str(caught.value).split()[-1])))


STOPPED = """
import ctypes, os, sys, threading, time, relframe as rf
from relframe.cli import main

def stop():
    while not os.path.exists("pid"):
        time.sleep(0.05)
    {stop}

ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)  # a test runner may ignore Ctrl-C
threading.Thread(target=stop, daemon=True).start()
sys.exit(main(["run", "driver.py", "--journal", "j.db", "--workers", "{workers}"]))
"""
HANGING = """
import sys, relframe as rf
code = '''
import os, time
if float(open("deck").read()) > 0:
    open("../../new", "w").write(str(os.getpid()))
    os.rename("../../new", "../../pid")
    time.sleep(600)
'''
model = rf.ExternalModel(
    [sys.executable, "-c", code], {"deck": "deck.j2"}, lambda folder: 1, workdir="runs"
)
rf.analyze(rf.Problem({"x": rf.Normal(0, 1)}, model))
"""
CTRL_C = "ctypes.windll.kernel32.GenerateConsoleCtrlEvent(0, 0)"


@windows_only
@pytest.mark.parametrize(
    ("stop", "workers", "status"), [(CTRL_C, 1, 130), (CTRL_C, 2, 130), ("os._exit(9)", 1, 9)]
)
def test_the_solver_stops_with_the_driver_and_finished_runs_are_kept(stop, workers, status):
    Path("deck.j2").write_text("{{ x }}")
    Path("driver.py").write_text(HANGING)
    done = subprocess.run(
        [sys.executable, "-c", STOPPED.format(stop=stop, workers=workers)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=200,
        creationflags=subprocess.CREATE_NO_WINDOW,  # a console of its own, for Ctrl-C to stay in
    )
    assert done.returncode == status, done.stderr
    wait_until(lambda: not psutil.pid_exists(int(Path("pid").read_text())))
    assert read_journal("j.db").errors == [""]
    assert workers > 1 or stop != CTRL_C or not os.listdir("runs")


ENDED_AT_ONE = """
import os, subprocess, sys
x = float(open("deck").read())
if x == 1 and os.path.exists("../../trouble"):
    {ending}
print(x + 1, file=open("out", "w"))
"""


@pytest.fixture
def statuses_of_windows(monkeypatch):
    monkeypatch.setattr(
        "relframe.evaluation.execution.outage.sys", SimpleNamespace(platform="win32")
    )


def restarted(model, **options):
    problem = rf.Problem({"x": U}, model, on_error="invalid")
    with unwarned():
        result = rf.analyze(problem, four_points, journal="j.db", **options)
    return result.n_made, result.n_invalid


TASKKILL = "subprocess.run(['taskkill', '/f', '/pid', str(os.getpid())])"


@pytest.mark.usefixtures("statuses_of_windows")
@pytest.mark.parametrize(
    ("ending", "workers"),
    [
        ("sys.exit(1)", 1),
        ("sys.exit(0)", 1),
        pytest.param("sys.exit(-1)", 1, marks=windows_only),
        pytest.param("os.kill(os.getpid(), 15)", 1, marks=windows_only),
        pytest.param(TASKKILL, 1, marks=windows_only),
        pytest.param(TASKKILL, 2, marks=windows_only),
    ],
)
def test_a_restart_repeats_a_run_that_may_have_been_killed(ending, workers):
    model = solver(ENDED_AT_ONE.format(ending=ending))
    Path("trouble").touch()
    assert restarted(model, workers=workers) == (4, 1)
    Path("trouble").unlink()
    assert restarted(model) == (1, 0)


@pytest.mark.usefixtures("statuses_of_windows")
@pytest.mark.parametrize(("status", "repeats"), [(1, 1), (3, 0)])
def test_a_crash_is_repeated_once_at_most(status, repeats):
    def model(x):
        if x == 1:
            raise subprocess.CalledProcessError(status, "solver")
        return x

    assert [restarted(model) for _ in range(3)] == [(4, 1), (repeats, 1), (0, 1)]


def test_read_only_files_go_with_their_folder():
    Path("case").mkdir()
    for name in ("case/mesh", "out", "library"):
        Path(name).write_text("7")
        Path(name).chmod(0o444)
    Path("case").chmod(0o555)
    code = "import os; print(2, file=open('new', 'w')); os.chmod('new', 0o444)"
    if not WINDOWS:
        code += "; os.symlink('../../../library', 'new_link'); os.symlink('../../case', 'link')"
    model = solver(code, output="new", files=["case"])
    assert model(x=1.0) == 2 and not os.listdir("runs")
    assert not any(Path(name).stat().st_mode & 0o200 for name in ("case/mesh", "library"))
    with pytest.raises(rf.ModelError, match=r"no result.*FileNotFoundError"):
        solver("pass", files=["out"])(x=1.0)


@contextlib.contextmanager
def held_open(name):
    """As a spreadsheet holds it on Windows: it can be read, but neither moved nor replaced."""

    def guarded(move):
        def attempt(source, target):
            if Path(name).resolve() in (Path(source).resolve(), Path(target).resolve()):
                raise PermissionError(13, "It is being used by another process")
            return move(source, target)

        return attempt

    with open(name, "rb"), pytest.MonkeyPatch.context() as patch:
        for function in [] if WINDOWS else ["rename", "replace"]:
            patch.setattr(os, function, guarded(getattr(os, function)))
        yield


def run(mean):
    Path("driver.py").write_text(
        f"import relframe as rf\nproblem = rf.Problem({{'x': rf.Normal({mean}, 1)}}, lambda x: x)\n"
        f"print(rf.analyze(problem))\nprint('The end, {SIGMA}')",
        encoding="utf-8",
    )
    return main(["run", "driver.py"])


@pytest.mark.parametrize("name", ["01-form.csv", "01-form.json", "report.html"])
def test_a_result_that_is_open_elsewhere_costs_nothing(name, capsys):
    assert run(3) == 0
    held, beside = Path("output", name), Path("output", name.replace(".", ".2."))
    before = held.read_bytes()
    with held_open(held):
        assert run(4) == 0
    printed = capsys.readouterr()
    assert printed.out.count("The end") == 2 and beside.name in printed.err
    assert held.read_bytes() == Path("output/earlier-1", name).read_bytes() == before
    assert rf.load(beside if "json" in name else "output/01-form.json").beta == approx(4)
    assert run(5) == 0 and Path("output/earlier-2", beside.name).exists()
    assert sorted(p.name for p in Path("output").glob("*.*")) == [
        "01-form.csv",
        "01-form.json",
        "report.html",
    ]


def test_a_result_that_cannot_be_saved_is_printed_and_the_driver_goes_on(monkeypatch, capsys):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert run(3) == 1
    printed = capsys.readouterr()
    assert printed.out.count("1.350e-03") == 2 and "The end" in printed.out
    assert "01-form.json: No space left" in printed.err and not os.listdir("output")


def test_a_file_that_is_open_elsewhere_is_named_and_left_whole():
    Path("mine.csv").write_text("mine")
    Path("mine.csv").chmod(0o444)  # and so is its draft, which must go all the same
    with held_open("mine.csv"), pytest.raises(PermissionError, match=r"another program.*mine\.csv"):
        rf.analyze(r_minus_s()).to_csv("mine.csv")
    assert os.listdir() == ["mine.csv"] and Path("mine.csv").read_text() == "mine"


@contextlib.contextmanager
def redirected(encoding):
    with open("log", "w", encoding=encoding) as log, contextlib.redirect_stdout(log):
        yield log


@pytest.mark.parametrize(("encoding", "shown"), [("cp1252", "\\u03c3"), ("utf-8", SIGMA)])
def test_a_result_prints_in_any_encoding(encoding, shown):
    problem = rf.Problem({SIGMA: rf.Normal(3, 1), "\xe9": U}, lambda **x: sum(x.values()))
    result = rf.analyze(problem)
    with redirected(encoding) as log:
        print(result)
        assert log.errors == "strict" and SIGMA in repr(result)
    lines = Path("log").read_text(encoding).splitlines()
    rows = [line for line in lines if line.startswith((f"  {shown} ", "  \xe9 "))]
    assert len(rows) == 2 and len(rows[0]) == len(rows[1])


def test_the_command_prints_in_any_encoding():
    with redirected("cp1252"):
        assert run(3) == main(["new", f"{SIGMA}.py"]) == 0
    assert "The end, \\u03c3" in Path("log").read_text("cp1252")
