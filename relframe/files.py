"""Writing a file so that no failure can destroy what it held, and removing read-only ones."""

import contextlib
import errno
import os
import shutil
import stat
import time
import uuid
from collections.abc import Callable
from pathlib import Path

FilePath = str | os.PathLike[str]
# On Windows an open file cannot be replaced or removed, and a virus scanner opens each new one
_PAUSES = (0.0, 0.02, 0.1, 0.4)


def write_atomically(
    path: FilePath, contents: str | bytes, provided: Callable[[], bool] = lambda: True
) -> bool:
    """Whenever the process is killed, or the power fails, the file is all old or all new.

    `provided` is asked at the last moment. If it says no, so does this, and the file stays.
    """
    target = Path(path).resolve()  # a link stays a link
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(contents.encode() if isinstance(contents, str) else contents)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):  # the file is new, or its disk keeps no modes
            shutil.copymode(target, draft)
        for pause in _PAUSES:
            time.sleep(pause)
            if not provided():
                return False
            with contextlib.suppress(PermissionError):
                draft.replace(target)
                return True
        raise PermissionError(errno.EACCES, "It is open in another program, or read-only")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        remove(draft)


def remove(path: Path) -> bool:
    """Removes a file or a whole folder, read-only or not. Returns whether it has gone."""
    for pause in _PAUSES:
        if not os.path.lexists(path):
            break
        time.sleep(pause)
        if os.path.isdir(path) and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            with contextlib.suppress(OSError):
                path.unlink()
        _make_writable(path)
    return not os.path.lexists(path)


def _make_writable(path: Path) -> None:
    with contextlib.suppress(OSError):
        status = path.lstat()
        # What a link or a Windows junction leads to is not ours to change
        if not stat.S_ISLNK(status.st_mode) and not getattr(status, "st_reparse_tag", False):
            path.chmod(status.st_mode | stat.S_IRWXU)
            for inner in path.iterdir():
                _make_writable(inner)
