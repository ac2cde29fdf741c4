import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from unittest import mock

import psutil
import pytest
from catalogue.design import D2
from helpers import r_minus_s, unwarned, wait_until
from pytest import approx

import relframe as rf


def answer(result):
    return result.pf, result.n_evals, result.history.g.tolist()


def dying_once(marker):
    def limit_state(R, S):
        if R > 220 and not os.path.exists(marker):
            open(marker, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
        return R - S

    return r_minus_s(limit_state)


SAMPLING = {"method": "mcs", "level": 50, "samples": 60, "seed": 0}


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "sorm"},
        {"method": "subset", "samples": 100},
        {"method": "active_kriging", "batch": 3},
        {"method": "kriging_is"},
    ],
)
def test_any_number_of_workers_gives_the_same_answer(options, vectorized):
    problem = r_minus_s(lambda R, S: R / S - 1, vectorized=vectorized)
    with unwarned():
        alone, together = (rf.analyze(problem, seed=1, workers=n, **options) for n in (1, 3))
    assert answer(alone) == answer(together)


def test_difference_points_run_at_the_same_time():
    both = threading.Barrier(2, timeout=20)

    def limit_state(R, S):
        if (R == 200) != (S == 150):  # the two difference points at the mean
            both.wait()
        return R - S

    with ThreadPoolExecutor(2) as executor:
        assert rf.analyze(r_minus_s(limit_state), "mv", executor=executor).beta == approx(5**0.5)


def test_a_lambda_on_the_standard_process_pool():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as executor:
        problem = rf.Problem(D2.problem.variables, lambda x1, x2: x1 * x2 - 9)
        assert (
            rf.optimize(problem, D2.objective, beta=3, executor=executor).design
            == rf.optimize(problem, D2.objective, beta=3).design
        )


def test_a_driver_needs_no_main_guard(tmp_path):
    (tmp_path / "driver.py").write_text(
        "import relframe as rf\n"
        "print(rf.analyze(rf.Problem({'x': rf.Normal(3, 1)}, lambda x: x), workers=2).beta)"
    )
    done = subprocess.run([sys.executable, tmp_path / "driver.py"], capture_output=True, text=True)
    assert float(done.stdout) == approx(3) and not done.stderr


def test_a_killed_worker_changes_nothing(tmp_path):
    found = rf.analyze(dying_once(str(tmp_path / "died")), workers=2, **SAMPLING)
    assert (tmp_path / "died").exists() and answer(found) == answer(
        rf.analyze(r_minus_s(), **SAMPLING)
    )


def test_a_point_that_always_kills_its_worker_is_the_only_one_lost():
    worst = rf.analyze(r_minus_s(), **SAMPLING).history.x[:, 0].max()
    problem = r_minus_s(lambda R, S: os._exit(1) if worst == R else R - S, on_error="invalid")
    with pytest.warns(rf.ReliabilityWarning, match="1 of 60 runs"):
        assert rf.analyze(problem, workers=3, **SAMPLING).n_invalid == 1


def test_errors_cross_from_the_workers():
    with pytest.raises(rf.ModelError, match="ZeroDivisionError"):
        rf.analyze(r_minus_s(lambda R, S: 1 / 0), workers=2)
    lock = threading.Lock()
    with pytest.raises(rf.InputError, match="cannot be sent to other processes"):
        rf.analyze(r_minus_s(lambda R, S: lock and R), workers=2)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A real scheduler and two worker processes on loopback, in a folder of their own."""
    pytest.importorskip("distributed", reason="the cluster extra is not installed")
    from distributed import Client

    folder = tmp_path_factory.mktemp("dask")
    common = [
        "--scheduler-file",
        folder / "scheduler.json",
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *command, *common], cwd=folder, stderr=subprocess.DEVNULL
        )
        for command in commands
    ]
    try:
        with Client(
            scheduler_file=str(folder / "scheduler.json"), timeout=90, set_as_default=False
        ) as client:
            client.wait_for_workers(2, timeout=90)
            yield client
    finally:
        for process in processes:
            process.kill()
            process.wait()


def interrupt_a_solver_on(cluster, folder):
    """Ctrl-C while a worker is running a solver must stop that solver."""
    pid_file = folder / "pid"
    command = [
        "sh",
        "-c",
        f"echo $$ > '{pid_file}.new'; mv '{pid_file}.new' '{pid_file}'; exec sleep 99",
    ]
    problem = r_minus_s(rf.ExternalModel(command, {}, lambda folder, R: R, workdir=folder))

    def ctrl_c(*_):
        wait_until(pid_file.exists)
        raise KeyboardInterrupt

    with (
        mock.patch("relframe.evaluation.execution.executor.futures.wait", ctrl_c),
        pytest.raises(KeyboardInterrupt),
    ):
        rf.analyze(problem, executor=cluster)
    wait_until(lambda: not psutil.pid_exists(int(pid_file.read_text())))


def test_dask_from_the_command_line_interrupted_and_with_a_killed_worker(cluster, tmp_path):
    (tmp_path / "beside.py").write_text("def margin(x):\n    return x")
    (tmp_path / "driver.py").write_text(
        "import beside, relframe as rf\n"
        "rf.analyze(rf.Problem({'x': rf.Normal(3, 1)}, beside.margin))"
    )
    command = ["run", "driver.py", "--scheduler", cluster.scheduler.address]
    subprocess.run([sys.executable, "-m", "relframe", *command], cwd=tmp_path, check=True)
    assert rf.load(tmp_path / "output/01-form.json").beta == approx(3)

    interrupt_a_solver_on(cluster, tmp_path)

    expected = answer(rf.analyze(r_minus_s(), **SAMPLING))
    assert (
        answer(rf.analyze(r_minus_s(), executor=cluster.get_executor(pure=False), **SAMPLING))
        == expected
    )
    assert (
        answer(rf.analyze(dying_once(str(tmp_path / "died")), executor=cluster, **SAMPLING))
        == expected
    )
    assert len(cluster.nthreads()) == 1
