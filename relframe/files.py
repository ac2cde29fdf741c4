"""Writing a file so that no failure can destroy what it held."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path

FilePath = str | os.PathLike[str]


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
        if not provided():
            return False
        with contextlib.suppress(OSError):  # the file is new, or its disk keeps no modes
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()
    return True
