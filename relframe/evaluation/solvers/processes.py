"""Starting a solver, on Windows too, so that it can be stopped with all that it left running."""

import concurrent.futures
import contextlib
import math
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import InputError
from ..execution.worker import STOP_SIGNAL
from .leftovers import stamps
from .stopping import guard, in_own_group, kill_tree

if TYPE_CHECKING:
    from psutil import Process

_BATCH_FILES = (".bat", ".cmd")
_NEEDS_QUOTES = re.compile(r"[\s&|<>^(),;]|^$")  # not `=`: abaqus.bat takes job=name
_CANNOT_BE_QUOTED = re.compile(r'["%\r\n]')
MARK = "RELFRAME_RUN"  # in the environment of all that a run starts, however it detaches itself
SECONDS_BETWEEN_LOOKS = 0.1  # for word that the analysis was interrupted
IDLE_SECONDS = 20.0  # with no computing and no writing, after which a process is no solver


def on_windows() -> bool:
    return sys.platform == "win32"


def find_file(program: Path, env: Mapping[str, str]) -> Path | None:
    """The file that a path stands for. On Windows it may leave out `.exe`, `.bat` and the like."""
    endings = env.get("PATHEXT", ".COM;.EXE;.BAT;.CMD").lower().split(";") if on_windows() else []
    # Beside `solver.bat` there is often a script `solver` for other systems
    candidates = [Path(f"{program}{ending}") for ending in endings if ending] + [program]
    return next((path for path in candidates if os.path.isfile(path)), None)


def startable(command: Sequence[str], folder: Path, env: Mapping[str, str]) -> list[str] | str:
    """The command for Popen, with its program found on `env`'s PATH or in the run's folder.

    Left to itself, Windows would search the driver's folder and PATH, and for an `.exe` only.
    """
    program, *arguments = command
    found = _on_path(program, env) or find_file(folder / program, env)
    whole = [str(found or program), *arguments]
    if on_windows() and whole[0].lower().endswith(_BATCH_FILES):
        shell = subprocess.list2cmdline([env.get("COMSPEC", "cmd.exe")])
        return f'{shell} /d /v:off /s /c "{" ".join(map(_quoted_for_cmd, whole))}"'
    return whole


def _on_path(program: str, env: Mapping[str, str]) -> Path | None:
    if os.path.dirname(program):
        return None
    if not on_windows():
        found = shutil.which(program, path=env.get("PATH"))
        return Path(found).absolute() if found else None
    folders = [Path(folder.strip('"')) for folder in env.get("PATH", "").split(";") if folder]
    return next(filter(None, (find_file(folder / program, env) for folder in folders)), None)


def _quoted_for_cmd(word: str) -> str:
    """A batch file is run by cmd.exe, which would take `&` and the like as its own."""
    if _CANNOT_BE_QUOTED.search(word):
        raise InputError(
            f"A batch file cannot be given {word!r} as it stands: cmd.exe would act on its "
            "quotes, percent signs or line ends. Pass it in a template or through env=."
        )
    # To the program that it is passed on to, a single backslash would escape the closing quote
    backslashes = word[len(word.rstrip("\\")) :]
    return f'"{word}{backslashes}"' if _NEEDS_QUOTES.search(word) else word


class Background:
    """Those of one run: the solver itself, or a helper such as a licence daemon."""

    def __init__(self, group: int, folder: Path) -> None:
        self._group, self._folder = group, folder

    def processes(self) -> list["Process"]:
        import psutil

        found = []
        for pid in psutil.pids():
            with contextlib.suppress(psutil.Error, OSError):
                process = psutil.Process(pid)
                in_group = hasattr(os, "getpgid") and os.getpgid(pid) == self._group
                ours = in_group or process.environ().get(MARK) == self._folder.name
                if ours and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def activity(self) -> object:
        """Something that changes while they work, and None once they have all ended."""
        import psutil

        if not (processes := self.processes()):
            return None
        seconds = {}
        for process in processes:
            with contextlib.suppress(psutil.Error):
                seconds[process.pid] = int(sum(process.cpu_times()[:2]) / 0.2)
        return seconds, stamps(self._folder)

    def kill(self) -> bool:
        """Whether there was anything to kill."""
        import psutil

        for process in (processes := self.processes()):
            with contextlib.suppress(psutil.Error):
                process.kill()
        return bool(processes)


_RUNNING: dict[subprocess.Popen[bytes], tuple[str, Background]] = {}  # with the model's id


def run_process(
    command: Sequence[str],
    folder: Path,
    log: Path,
    env: Mapping[str, str],
    timeout: float | None,
    owner: str,
) -> tuple[int, Background]:
    """The exit status, and what is left. It raises `subprocess.TimeoutExpired` if time runs out."""
    env = {**env, MARK: folder.name}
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
        status, background = None, Background(process.pid, folder)
        try:
            watch(process.pid)
            _RUNNING[process] = owner, background
            status = _wait(process, background, timeout)
            return status, background
        finally:
            _RUNNING.pop(process, None)
            if status != 0:  # a script that was killed leaves its solver behind
                kill_tree(process.pid)
                background.kill()
                process.wait()


def stop_processes(owner: str) -> None:
    """Kill a model's solvers that other threads of this process are waiting for."""
    for process, (started_by, background) in list(_RUNNING.items()):
        if started_by == owner:
            kill_tree(process.pid)
            background.kill()


def _wait(process: subprocess.Popen[bytes], background: Background, timeout: float | None) -> int:
    """Waits for the command, and then for what it left running, unless that falls idle."""
    stop = getattr(threading.current_thread(), STOP_SIGNAL, None)
    deadline = time.monotonic() + (timeout or math.inf)
    latest, idle_since = None, math.inf
    while True:
        if stop is not None and stop.is_set():
            raise concurrent.futures.CancelledError
        if process.returncode is None:
            with contextlib.suppress(subprocess.TimeoutExpired):  # Ctrl-C ends no wait on Windows
                process.wait(SECONDS_BETWEEN_LOOKS)
        else:
            time.sleep(SECONDS_BETWEEN_LOOKS)
        now = time.monotonic()
        if process.returncode is not None:
            if process.returncode or (activity := background.activity()) is None:
                return process.returncode
            if activity != latest:
                latest, idle_since = activity, now
            if now - idle_since > min(IDLE_SECONDS, (timeout or math.inf) / 2):
                return 0
        if now > deadline:
            raise subprocess.TimeoutExpired(process.args, timeout or 0)
