"""A digest of what a model does, by which a journal notices that the model has changed.

It covers the bytecode of the function and of the user's code that it can reach, and all data that
this code reads and does not alter. Comments, layout and the names of files do not count.
"""

import contextlib
import hashlib
from collections.abc import Iterator
from typing import Any

from .alterations import Alterations
from .traversal import FileContents, Traversal

# A model may alter its data in ways that its bytecode does not show, as when a library fills a
# cache. For each state that a run has left a model in, this has the state that it began in.
_BEGAN_AS: dict[bytes, bytes] = {}


def fingerprint(model: Any) -> str:
    state, files = _survey(model)
    return _combined(state, files)


@contextlib.contextmanager
def fingerprint_while_running(model: Any) -> Iterator[str]:
    """The model's fingerprint, which whatever it does to itself in this block will not change."""
    before, files = _survey(model)
    try:
        yield _combined(before, files)
    finally:
        with contextlib.suppress(RuntimeError):  # an interrupted thread is still altering it
            _BEGAN_AS.setdefault(_survey(model)[0], _BEGAN_AS[before])


def _combined(state: bytes, files: list[FileContents]) -> str:
    digests = "".join(file.digest() for file in files).encode()
    return hashlib.sha256(_BEGAN_AS.setdefault(state, state) + digests).hexdigest()


def _survey(model: Any) -> tuple[bytes, list[FileContents]]:
    """A digest of all that the model has in memory, and the files that are part of it."""
    alterations = Alterations()
    Traversal(alterations, running=True).digest(model)
    traversal = Traversal(alterations, running=False)
    return traversal.digest(model), traversal.files
