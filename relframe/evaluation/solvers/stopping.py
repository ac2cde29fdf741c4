"""Stopping a solver with everything that it started, even once its own parent has been killed.

Run as a script, this is the guard that does so. It must import nothing from relframe.
"""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator

# A shell does the waiting, and starts Python only if there is something to kill
_WAIT_IN_A_SHELL = ["/bin/sh", "-c", 'read pid; read end; echo "$pid" | "$@"', "guard"]


def kill_tree(pid: int) -> None:
    import psutil

    # The tree finds children that left the group, and the group finds those whose parent has gone
    family = []
    with contextlib.suppress(psutil.Error):
        solver = psutil.Process(pid)
        family = [solver, *solver.children(recursive=True)]
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    for member in family:
        with contextlib.suppress(psutil.Error):
            member.kill()


def in_own_group() -> dict[str, object]:
    """Popen's options for a process that can be killed as a group, and that Ctrl-C passes by."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


@contextlib.contextmanager
def guard() -> Iterator[Callable[[int], object]]:
    """Gives a function that takes a solver's pid. If this process dies in the block, so does that.

    The guard reads a pipe, which the system closes however this process ends.
    """
    command = [sys.executable, "-P", __file__]
    with subprocess.Popen(  # type: ignore[call-overload]
        command if sys.platform == "win32" else [*_WAIT_IN_A_SHELL, *command],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        **in_own_group(),
    ) as process:
        try:
            yield lambda pid: process.stdin.write(b"%d\n" % pid)
        finally:
            process.kill()
            process.wait()


if __name__ == "__main__" and (pid := sys.stdin.read().strip()):
    kill_tree(int(pid))
