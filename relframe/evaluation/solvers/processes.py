"""Running a solver so that it can always be stopped, with everything that it started."""

import concurrent.futures
import math
import os
import subprocess
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..execution.worker import STOP_SIGNAL
from .commands import on_windows, startable
from .stopping import guard, in_own_group, kill_tree

SECONDS_BETWEEN_LOOKS = 0.1  # for word that the analysis was interrupted
_RUNNING: dict[subprocess.Popen[bytes], str] = {}  # by the model that started them


def run_process(
    command: Sequence[str],
    folder: Path,
    log: Path,
    env: Mapping[str, str],
    timeout: float | None,
    owner: str,
) -> int:
    """The command's exit status. It raises `subprocess.TimeoutExpired` if time runs out."""
    env = {**os.environ, **{n.upper() if on_windows() else n: value for n, value in env.items()}}
    with log.open("wb") as output, guard() as watch:
        process = subprocess.Popen(  # type: ignore[call-overload]
            startable(command, folder, env),
            cwd=folder,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            **in_own_group(),
        )
        status = None
        try:
            watch(process.pid)
            _RUNNING[process] = owner
            status = _wait(process, timeout)
            return status
        finally:
            _RUNNING.pop(process, None)
            if status != 0:  # a script that was killed leaves its solver behind
                kill_tree(process.pid)
                process.wait()


def stop_processes(owner: str) -> None:
    """Kill a model's solvers that other threads of this process are waiting for."""
    for process, started_by in list(_RUNNING.items()):
        if started_by == owner:
            kill_tree(process.pid)


def _wait(process: subprocess.Popen[bytes], timeout: float | None) -> int:
    stop = getattr(threading.current_thread(), STOP_SIGNAL, None)
    if stop is None:
        return process.wait(timeout)
    deadline = time.monotonic() + (timeout or math.inf)
    while not stop.is_set():
        try:
            return process.wait(SECONDS_BETWEEN_LOOKS)
        except subprocess.TimeoutExpired:
            if time.monotonic() > deadline:
                raise
    raise concurrent.futures.CancelledError
