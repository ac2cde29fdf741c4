"""Keeps relframe's own linear algebra on one thread, and leaves the model's as the user set it.

On matrices as small as kriging's, BLAS threads double the time. They also change the rounding with
the number of cores, which would lead a restarted run away from the points in its journal.
"""

import functools
import threading
from typing import Any


@functools.cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _Limit:
    """A context that holds the limit (`change` 1) or lifts it (-1). They nest, in any thread."""

    _lock = threading.Lock()
    _holders = 0
    _before: tuple[int, ...] = ()

    def __init__(self, change: int) -> None:
        self._change = change

    def __enter__(self) -> None:
        self._count(self._change, outermost=True)

    def __exit__(self, *_: object) -> None:
        self._count(-self._change)

    @classmethod
    def _count(cls, change: int, outermost: bool = False) -> None:
        with cls._lock:
            was_held = cls._holders > 0
            cls._holders += change
            if was_held == (cls._holders > 0):
                return
            if not was_held and (outermost or not cls._before):
                cls._before = tuple(library.num_threads for library in _libraries())
            for library, threads in zip(_libraries(), cls._before, strict=True):
                if threads > 1:
                    library.set_num_threads(threads if was_held else 1)


ONE_THREAD, USERS_THREADS = _Limit(1), _Limit(-1)
