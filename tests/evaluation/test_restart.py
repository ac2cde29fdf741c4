"""Real processes, stopped by real signals."""

import os
import random
import signal
import subprocess
import sys

import psutil
import pytest
from helpers import wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")

DRIVER = """
import os, time, relframe as rf

def margin(a, b):
    with open("calls", "a") as log:
        log.write(".")
    time.sleep(float(os.environ["PAUSE"]))
    return a * a * b - 20

variables = dict.fromkeys("ab", rf.Normal(3.2, 0.3))
designs = dict.fromkeys("ab", rf.Design(5, (1, 9), 0.3))
options = dict(journal="runs.db", workers={workers})
result = {call}
print(result.seed, result.n_evals, getattr(result, "pf", None) or result.design)
"""
CALLS = {
    "form": 'rf.analyze(rf.Problem(variables, margin), "form", **options)',
    "mcs": 'rf.analyze(rf.Problem(variables, margin), "mcs", 12, samples=200, **options)',
    "kriging": 'rf.analyze(rf.Problem(variables, margin), "active_kriging", **options)',
    "optimize": "rf.optimize(rf.Problem(designs, margin), lambda a, b: a + b, beta=3, **options)",
}


def start(folder, pause):
    return subprocess.Popen(
        [sys.executable, "driver.py"],
        cwd=folder,
        env=os.environ | {"PAUSE": str(pause)},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a test runner may ignore it
    )


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("name", "stop", "workers"),
    [
        ("form", "SIGKILL", 1),
        ("mcs", "SIGKILL", 2),
        ("mcs", "SIGINT", 2),
        ("kriging", "SIGINT", 1),
        ("optimize", "SIGKILL", 1),
    ],
)
def test_a_stopped_run_resumes_with_the_same_answer(name, stop, workers, tmp_path):
    source, calls = DRIVER.format(call=CALLS[name], workers=workers), tmp_path / "calls"
    (tmp_path / "driver.py").write_text(source)
    calls.touch()
    with start(tmp_path, 0.1) as first:
        moment = random.Random(name + stop).randint(3, 7)
        wait_until(lambda: calls.stat().st_size >= moment)
        family = psutil.Process(first.pid).children(recursive=True)
        first.send_signal(getattr(signal, stop))
        assert first.wait() != 0
    wait_until(lambda: not any(map(alive, family)))
    resumed = start(tmp_path, 0).communicate()[0]
    seed, n_evals = resumed.split()[:2]
    assert calls.stat().st_size <= int(n_evals) + workers

    (tmp_path / "driver.py").write_text(source.replace('journal="runs.db"', f"seed={seed}"))
    assert start(tmp_path, 0).communicate()[0] == resumed


@pytest.mark.parametrize("option", ["workers=1", "workers=2", "executor=ThreadPoolExecutor(2)"])
def test_ctrl_c_leaves_no_solver_running(option, tmp_path):
    (tmp_path / "driver.py").write_text(f"""
from concurrent.futures import ThreadPoolExecutor
import relframe as rf
command = ["sh", "-c", "sleep 99 & sleep 99"]
model = rf.ExternalModel(command, {{}}, lambda folder, x: x, workdir="runs")
rf.analyze(rf.Problem({{"x": rf.Normal(0, 1)}}, model), "mcs", {option})
""")
    with start(tmp_path, 0) as driver:
        me = psutil.Process(driver.pid)
        wait_until(
            lambda: (
                sum(p.name() == "sleep" for p in me.children(recursive=True))
                >= (2 if option == "workers=1" else 4)
            )
        )
        family = me.children(recursive=True)
        os.killpg(driver.pid, signal.SIGINT)  # as a terminal does
        assert driver.wait(30) != 0
    wait_until(lambda: not any(map(alive, family)))
