"""Changing a file that holds the user's work, so that none of it can be lost."""

import os
import shutil
import uuid
from pathlib import Path

from ...errors import InputError
from ...model.tables.grid import MOST_BYTES
from ...model.tables.reader import contents


def read(path: Path) -> bytes | None:
    """None if there is no such file."""
    try:
        return contents(path) if path.exists() else None
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from error.__cause__


def replace(path: Path, old: bytes | None, new: bytes) -> bool:
    """Put `new` in place in one step, unless the file no longer holds `old`.

    Whenever the process is killed, or the power fails, the file is either all old or all new.
    """
    if len(new) > MOST_BYTES:
        raise InputError(f"{path} would grow past {MOST_BYTES // 10**6} MB, which is the limit.")
    target = path.resolve()  # a link stays a link
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(new)
            file.flush()
            os.fsync(file.fileno())
        if read(path) != old:
            return False
        if old is not None:
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(
            f"Cannot add rows to {path}: {error.strerror}. Is it open in a spreadsheet, or the "
            "disk full? It has been left as it was: mend that, and run again."
        ) from error
    finally:
        if draft.exists():
            draft.unlink()
    return True
