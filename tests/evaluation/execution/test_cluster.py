"""A real Dask scheduler on loopback, with worker processes of 16 threads."""

import os
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pytest
from helpers import U, r_minus_s, wait_until
from pytest import approx

import relframe as rf
from relframe.cli import main
from relframe.evaluation.budget import Budget
from relframe.evaluation.journal.reader import read_journal

distributed = pytest.importorskip("distributed", reason="the cluster extra is not installed")


@pytest.fixture
def dask(tmp_path):
    processes = []

    def start(*command):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *command, "--scheduler-file", "dask.json", *local]
        folder = tmp_path / "cluster"  # from where the driver's modules cannot be imported
        folder.mkdir(exist_ok=True)
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def sixteen_points(g):
    return rf.Estimate(pf=np.mean(g(np.arange(16.0)[:, None]) <= 0))


def check_a_failure_loses_no_other_run(client, folder):
    arrivals = str(folder / "arrivals")

    def margin(x):
        with open(arrivals, "a") as file:
            file.write(".")
        deadline = time.monotonic() + 20
        while os.path.getsize(arrivals) < 16:  # so every thread must be busy at once
            assert time.monotonic() < deadline
            time.sleep(0.01)
        time.sleep(0.3 * (x > 0))
        return 1 / x

    problem = rf.Problem({"x": U}, margin)
    with pytest.raises(rf.ModelError, match="ZeroDivisionError"):
        rf.analyze(problem, sixteen_points, executor=client, journal=folder / "j.db")
    assert read_journal(folder / "j.db").errors.count("") == 15


def check_max_time_ends_the_wait_for_a_worker(client):
    for vectorized in (False, True):
        problem = rf.Problem({"x": U}, lambda x: x, vectorized=vectorized)
        with pytest.warns(rf.ReliabilityWarning, match="max_time"):
            assert rf.analyze(problem, sixteen_points, executor=client, max_time=0.2).n_evals == 0


def check_no_queued_run_starts_once_time_is_up(client, folder):
    """With runs sent for 32 threads, of which 16 are left."""
    (begun := folder / "begun").touch()

    def margin(x):
        with open(begun, "a") as file:
            file.write(".")
        models, deadline = sys.modules["_relframe_worker"].models, time.monotonic() + 20
        while not any(kept.is_withheld for kept in models.values()):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return x

    def once_all_have_begun(_):
        return begun.stat().st_size >= 16

    problem = rf.Problem({"x": U}, margin)
    with (
        mock.patch.object(Budget, "is_out_of_time", once_all_have_begun),
        pytest.warns(rf.ReliabilityWarning, match="max_time"),
    ):
        result = rf.analyze(problem, "mcs", executor=client, workers=32, max_time=1e6)
    assert result.n_evals == begun.stat().st_size == 16


def check_the_model_is_sent_once_and_blocks_fill_the_threads(client):
    data = np.random.default_rng(0).random(125_000)
    problem = rf.Problem({"x": U}, lambda x: x * 0 + len(x) + 0 * data[0], vectorized=True)

    def block_size(g):
        return rf.Estimate(pf=g(np.arange(64.0)[:, None])[0] / 100)

    with mock.patch.object(client, "submit", wraps=client.submit) as submit:
        assert rf.analyze(problem, block_size, executor=client).pf == 0.04
    sizes = [len(distributed.protocol.pickle.dumps(c.args[0])) for c in submit.call_args_list]
    assert len(sizes) == 16 and max(sizes) < 20_000


def check_ctrl_c_stops_the_solver(client, folder):
    pid_file = folder / "pid"
    script = f"echo $$ > '{pid_file}.new'; mv '{pid_file}.new' '{pid_file}'; exec sleep 99"
    model = rf.ExternalModel(["sh", "-c", script], {}, lambda folder, R: R, workdir=folder)

    def ctrl_c(*_):
        wait_until(pid_file.exists)
        raise KeyboardInterrupt

    with (
        mock.patch("relframe.evaluation.execution.executor.futures.wait", ctrl_c),
        pytest.raises(KeyboardInterrupt),
    ):
        rf.analyze(r_minus_s(model), executor=client)
    wait_until(lambda: not psutil.pid_exists(int(pid_file.read_text())))


def check_a_killed_worker_changes_nothing(client, folder):
    died, victim = str(folder / "died"), max(client.run(os.getpid).values())

    def margin(x):
        if os.getpid() == victim:
            open(died, "w").close()
            os.kill(victim, 9)
        return x

    result = rf.analyze(rf.Problem({"x": U}, margin), sixteen_points, executor=client)
    assert os.path.exists(died) and result.history.g[:, 0].tolist() == list(range(16))


DRIVER = """
import beside, relframe as rf
rf.analyze(rf.Problem({"x": rf.Normal(3, 1)}, beside.margin), "mv")
rf.analyze(rf.Problem({"x": rf.Normal(3, 1)}, beside.losing_the_scheduler, on_error="invalid"))
"""
BESIDE = """
import os, time
def margin(x):
    return x
def losing_the_scheduler(x):
    os.kill({pid}, 9)
    time.sleep(1)
"""


def test_a_cluster_from_its_start_to_the_loss_of_its_scheduler(dask, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("relframe.report.page.render_report", lambda *_: "")
    scheduler, file = dask("scheduler", "--port", "0"), "cluster/dask.json"
    Path("driver.py").write_text(DRIVER)
    Path("beside.py").write_text(BESIDE.format(pid=scheduler.pid))
    wait_until(lambda: Path(file).exists() and Path(file).stat().st_size)
    assert main(["run", "driver.py", "--scheduler", file, "--wait", "0.3"]) == 1
    said = capsys.readouterr().err
    assert "for a worker to join" in said and "no workers for 0.3 s" in said

    with distributed.Client(scheduler_file=file, timeout=60, set_as_default=False) as client:
        check_max_time_ends_the_wait_for_a_worker(client)
        for _ in range(2):
            dask("worker", "--nthreads", "16", "--no-nanny")
        client.wait_for_workers(2, timeout=60)
        check_a_killed_worker_changes_nothing(client, tmp_path)
        check_a_failure_loses_no_other_run(client, tmp_path)
        check_no_queued_run_starts_once_time_is_up(client, tmp_path)
        check_the_model_is_sent_once_and_blocks_fill_the_threads(client)
        if sys.platform != "win32":  # its solver is a shell script
            check_ctrl_c_stops_the_solver(client, tmp_path)

    monkeypatch.setattr("relframe.evaluation.execution.cluster.SECONDS_TO_CONNECT", 3)
    assert main(["run", "driver.py", "--scheduler", file]) == 1
    del sys.modules["beside"]
    assert "scheduler was lost" in capsys.readouterr().err
    assert rf.load("output/01-mv.json").beta == approx(3)


def test_a_scheduler_file_that_never_comes(tmp_path, capsys):
    command = ["run", __file__, "--scheduler", str(tmp_path / "none.json"), "--wait", "0.01"]
    assert main(command) == 2 and "no scheduler file" in capsys.readouterr().err
