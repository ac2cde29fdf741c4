import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from helpers import r_minus_s, unwarned
from pytest import approx

import relframe as rf
from relframe.errors import ClusterError
from relframe.evaluation.journal.reader import read_journal


def answer(result):
    return result.pf, result.n_evals, result.history.g.tolist()


def dying_once(marker):
    def limit_state(R, S):
        if R > 220 and not os.path.exists(marker):
            open(marker, "w").close()
            os.kill(os.getpid(), 9)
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
    ],
)
def test_any_number_of_workers_gives_the_same_answer(options, vectorized):
    problem = r_minus_s(lambda R, S: R / S - 1, vectorized=vectorized)
    with unwarned(), ThreadPoolExecutor(3) as threads:
        alone, together = (
            rf.analyze(problem, seed=1, executor=e, **options) for e in (None, threads)
        )
    assert answer(alone) == answer(together)


def test_a_slow_run_holds_up_no_other():
    started, others_done = [], threading.Event()

    def limit_state(R, S):
        started.append(R)
        if len(started) == 60:
            others_done.set()
        assert started[0] != R or others_done.wait(20)
        return R - S

    with ThreadPoolExecutor(2) as threads:
        assert rf.analyze(r_minus_s(limit_state), executor=threads, **SAMPLING).n_evals == 60


def test_difference_points_run_at_the_same_time():
    both = threading.Barrier(2, timeout=20)

    def limit_state(R, S):
        if (R == 200) != (S == 150):  # the two difference points at the mean
            both.wait()
        return R - S

    with ThreadPoolExecutor(2) as executor:
        assert rf.analyze(r_minus_s(limit_state), "mv", executor=executor).beta == approx(5**0.5)


def test_the_standard_process_pool_is_sent_a_lambda_and_its_data_once(tmp_path):
    class Table:
        def __reduce__(self):
            return eval, (f"open({str(tmp_path / 'loads')!r}, 'ab', 0).write(b'.')",)

    table = Table()
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        problem = r_minus_s(lambda R, S: table and R - S)
        found = rf.analyze(problem, executor=pool, **SAMPLING)
        assert answer(found) == answer(rf.analyze(r_minus_s(), **SAMPLING))
        assert (tmp_path / "loads").stat().st_size <= 2
        with pytest.raises(ClusterError, match="executor failed, and not the model"):
            rf.analyze(r_minus_s(lambda R, S: os._exit(1), on_error="invalid"), executor=pool)


DRIVER = """
import functools, relframe as rf

@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1

class Rod:
    @functools.cached_property
    def strength(self):
        return factorial(3)

class Diverged(Exception):
    def __init__(self, step, residual):
        super().__init__(f"step {step}, residual {residual}")

def margin(x):
    if x < -5:
        raise Diverged(4, 0.5)
    return Rod().strength - x

print(rf.analyze(rf.Problem({"x": rf.Normal(3, 1)}, margin), "mv", workers=2).beta)
try:
    rf.analyze(rf.Problem({"x": rf.Normal(-9, 1)}, margin), workers=2)
except rf.ModelError as error:
    print(error)
"""


def test_a_driver_with_no_main_guard_caches_and_an_exception_of_its_own(tmp_path):
    (tmp_path / "driver.py").write_text(DRIVER)
    done = subprocess.run([sys.executable, tmp_path / "driver.py"], capture_output=True, text=True)
    beta, error = done.stdout.splitlines()
    assert float(beta) == approx(3) and not done.stderr
    assert error == "The model gave no answer at x=-9: Diverged: step 4, residual 0.5"


def test_a_killed_worker_changes_nothing(tmp_path):
    found = rf.analyze(dying_once(str(tmp_path / "died")), workers=2, **SAMPLING)
    assert (tmp_path / "died").exists() and answer(found) == answer(
        rf.analyze(r_minus_s(), **SAMPLING)
    )


def test_a_point_that_always_kills_its_worker_is_lost_alone_and_not_journalled(tmp_path):
    options = SAMPLING | {"samples": 8}
    with unwarned():
        worst = float(rf.analyze(r_minus_s(), **options).history.x[:, 0].max())
        problem = r_minus_s(lambda R, S: os._exit(1) if worst == R else R - S, on_error="invalid")
        result = rf.analyze(problem, workers=2, journal=tmp_path / "j.db", **options)
    assert result.n_invalid == 1 and "worker died" in result.message
    assert read_journal(tmp_path / "j.db").errors == [""] * 7


def test_a_fault_in_sending_is_not_the_models(tmp_path):
    class Unloadable:
        def __reduce__(self):
            return __import__, ("a_module_that_the_worker_lacks",)

    lock, unloadable = threading.Lock(), Unloadable()
    for model, complaint in [
        (lambda R, S: lock and R, "cannot be sent to other processes"),
        (lambda R, S: unloadable and R, "could not load the model.*a_module_that"),
        (lambda R, S: (x for x in [R]), "cannot be sent back"),
    ]:
        with pytest.raises(rf.InputError, match=complaint):
            rf.analyze(r_minus_s(model, on_error="invalid"), workers=2, journal=tmp_path / "j.db")
        assert not (tmp_path / "j.db").exists() or not read_journal(tmp_path / "j.db").errors


def test_the_models_own_exception_crosses_from_a_worker():
    with pytest.raises(rf.ModelError, match="ZeroDivisionError") as caught:
        rf.analyze(r_minus_s(lambda R, S: 1 / 0), workers=2)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
