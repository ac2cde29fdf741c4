"""Running a solver so that it can always be stopped, with everything that it started."""

import contextlib
import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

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
    with log.open("wb") as output:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env={**os.environ, **env},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # its own process group, which can be killed as one
        )
        try:
            _RUNNING[process] = owner
            return process.wait(timeout)
        except BaseException:
            _kill_tree(process)
            process.wait()
            raise
        finally:
            _RUNNING.pop(process, None)


def stop_processes(owner: str) -> None:
    """Kill a model's solvers that other threads of this process are waiting for."""
    for process, started_by in list(_RUNNING.items()):
        if started_by == owner:
            _kill_tree(process)


def _kill_tree(process: subprocess.Popen[bytes]) -> None:
    import psutil

    # The tree finds children that left the group, and the group finds those whose parent has gone
    family = []
    with contextlib.suppress(psutil.Error):
        family = psutil.Process(process.pid).children(recursive=True)
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    for member in [process, *family]:
        with contextlib.suppress(psutil.Error, OSError):
            member.kill()
