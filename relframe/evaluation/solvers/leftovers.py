"""Telling a run's own output from that of a trial run, which was copied in with the side files."""

import contextlib
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...files import remove

LOG = "solver.log"
Stamps = dict[Path, tuple[int, int]]


def stamps(folder: Path) -> Stamps:
    """The time and size of each file, by its path inside the folder."""
    found = {}
    for path in folder.rglob("*"):
        with contextlib.suppress(OSError):  # a solver at work removes files
            if path.is_file():
                status = path.stat()
                found[path.relative_to(folder)] = status.st_mtime_ns, status.st_size
    return found


class Leftovers:
    """Keeps old output from `read`, which may all the same need a side file such as a mesh.

    A copied file that the solver has once rewritten is output, and is removed from any run that
    leaves it as it was. Until a run has shown which those are, the result is read again with some
    files hidden, to see where it comes from.
    """

    def __init__(self) -> None:
        self._outputs: set[Path] = set()
        self._has_seen_own_result = False

    def read(self, folder: Path, copied: Stamps, inputs: Stamps, read: Callable[[], Any]) -> Any:
        """`inputs` are all the files that the run began with, and `copied` the side files."""
        now = stamps(folder)
        written = {name for name, stamp in now.items() if inputs.get(name) != stamp}
        self._outputs |= written & copied.keys()
        untouched = (copied.keys() & now.keys()) - written
        _remove(folder, untouched & self._outputs)
        untouched -= self._outputs
        result = read()
        if self._has_seen_own_result or not untouched:
            return result
        if _reads_without(folder, untouched, read, result) or not _reads_without(
            folder, written, read, result
        ):
            self._has_seen_own_result = bool(written & copied.keys()) or len(written) > 1
            return result
        _remove(folder, untouched)
        return read()


def _remove(folder: Path, names: Iterable[Path]) -> None:
    for name in names:
        if not remove(folder / name):
            (folder / name).unlink()  # for its error: old output must not be read


def _reads_without(folder: Path, names: set[Path], read: Callable[[], Any], result: Any) -> bool:
    """Whether `read` gives the same result when these files are not there."""
    try:
        with _hidden(folder, names):
            return _same(read(), result)
    except Exception:
        return False


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[k], other[k]) for k in one)
    return np.array_equal(one, other)


@contextlib.contextmanager
def _hidden(folder: Path, names: set[Path]) -> Iterator[None]:
    """Moves the files away for a while. The log is there in every run, so it is left empty."""
    with tempfile.TemporaryDirectory(prefix="relframe-aside-", dir=folder.parent) as aside:
        moved = {}
        try:  # on Windows, a file that a helper of the solver has open cannot be moved
            for k, name in enumerate(names):
                moved[name] = (folder / name).replace(Path(aside, str(k)))
            (folder / LOG).touch()
            yield
        finally:
            for name, away in moved.items():
                away.replace(folder / name)
