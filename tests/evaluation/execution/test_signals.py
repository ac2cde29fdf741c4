"""Real processes, stopped by real signals."""

import contextlib
import os
import runpy
import signal
import subprocess
import sys

import psutil
import pytest
from helpers import r_minus_s, wait_until

import relframe as rf
from relframe.evaluation.journal.reader import read_journal

if sys.platform == "win32":
    pytest.skip("it sends POSIX signals", allow_module_level=True)


@contextlib.contextmanager
def started(folder, *arguments):
    def heed_signals():  # a test runner may ignore them
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)

    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=heed_signals,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


RESTARTED = """
import os, time, relframe as rf

def margin(a, b):
    with open("calls", "a") as log:
        log.write(".")
    if os.path.getsize("calls") >= 6 and os.path.exists("hang"):
        time.sleep(99)
    return a * a * b - 20

def run(**options):
    variables = dict.fromkeys("ab", rf.Normal(3.2, 0.3))
    designs = dict.fromkeys("ab", rf.Design(5, (1, 9), 0.3))
    return {call}

if __name__ == "__main__":
    run(journal="runs.db", workers={workers})
"""
CALLS = {
    "mcs": 'rf.analyze(rf.Problem(variables, margin), "mcs", 12, samples=50, **options)',
    "kriging": 'rf.analyze(rf.Problem(variables, margin), "active_kriging", **options)',
    "optimize": "rf.optimize(rf.Problem(designs, margin), lambda a, b: a + b, beta=3, **options)",
}


@pytest.mark.parametrize(
    ("name", "stop", "workers"),
    [("mcs", "SIGKILL", 2), ("kriging", "SIGINT", 1), ("optimize", "SIGKILL", 1)],
)
def test_a_stopped_run_resumes_with_the_same_answer(name, stop, workers, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "driver.py").write_text(RESTARTED.format(call=CALLS[name], workers=workers))
    calls, hang = tmp_path / "calls", tmp_path / "hang"
    calls.touch(), hang.touch()
    with started(tmp_path, "driver.py") as first:
        wait_until(lambda: calls.stat().st_size >= 6)
        family = psutil.Process(first.pid).children(recursive=True)
        first.send_signal(getattr(signal, stop))
        assert first.wait() != 0
    wait_until(lambda: not any(map(alive, family)))
    hang.unlink()
    run = runpy.run_path("driver.py")["run"]
    resumed = run(journal="runs.db")
    assert resumed.n_replayed > 0 and calls.stat().st_size <= resumed.n_evals + workers
    unbroken = run(seed=resumed.seed)
    assert resumed.n_evals == unbroken.n_evals
    assert getattr(resumed, "design", 0) == getattr(unbroken, "design", 0)
    assert getattr(resumed, "pf", 0) == getattr(unbroken, "pf", 0)


SOLVING = """
from concurrent.futures import ThreadPoolExecutor
import relframe as rf
command = ["sh", "-c", "sleep 99 & sleep 99"]
solver = rf.ExternalModel(command, {{}}, lambda folder, x: x, workdir=".")
problem = rf.Problem({{"x": rf.Normal(0, 1)}}, lambda x: solver(x=x), on_error="invalid")
rf.analyze(problem, "mcs", journal="runs.db", {option})
"""


def solvers_of(driver, count):
    def found():
        with contextlib.suppress(psutil.Error):
            family = psutil.Process(driver.pid).children(recursive=True)
            return [process for process in family if process.name() == "sleep"]
        return []

    wait_until(lambda: len(found()) >= 2 * count)
    return found()


@pytest.mark.parametrize(
    ("option", "stop", "command", "status"),
    [
        ("workers=1", signal.SIGKILL, [], -signal.SIGKILL),
        ("workers=1", signal.SIGTERM, ["-m", "relframe", "run"], 143),
        ("executor=ThreadPoolExecutor(2)", signal.SIGINT, [], -signal.SIGINT),
        ("executor=ThreadPoolExecutor(2)", signal.SIGHUP, [], -signal.SIGHUP),
    ],
)
def test_no_solver_outlives_the_driver(option, stop, command, status, tmp_path):
    (tmp_path / "driver.py").write_text(SOLVING.format(option=option))
    with started(tmp_path, *command, "driver.py") as driver:
        solvers = solvers_of(driver, 1 if option == "workers=1" else 2)
        os.killpg(driver.pid, stop)  # as a terminal or a queue does
        assert driver.wait(30) == status
    wait_until(lambda: not any(map(alive, solvers)))
    assert not read_journal(tmp_path / "runs.db").errors


def test_what_a_killed_worker_started_stops_too(tmp_path):
    pid_file = str(tmp_path / "pid")

    def limit_state(R, S):
        if not os.path.exists(pid_file):
            with open(pid_file, "w") as file:
                file.write(str(subprocess.Popen(["sleep", "99"]).pid))
            os.kill(os.getpid(), signal.SIGKILL)
        return R - S

    assert (
        rf.analyze(r_minus_s(limit_state), lambda g: rf.Estimate(pf=g([0, 0]) / 100), workers=2).pf
        == 0.5
    )
    pid = int((tmp_path / "pid").read_text())
    wait_until(lambda: not psutil.pid_exists(pid) or not alive(psutil.Process(pid)))


def test_signal_handlers_are_left_as_they_were():
    before = signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGHUP)
    rf.analyze(r_minus_s())
    assert (signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGHUP)) == before
