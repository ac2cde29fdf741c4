"""Ending as tidily on SIGTERM and SIGHUP as on Ctrl-C: a queue's time limit, a closed terminal."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from typing import Any

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    """The process was told to end, by the signal `number`."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


@contextlib.contextmanager
def ending_tidily(then_die: bool) -> Iterator[None]:
    """In this block, a signal that would kill the process raises `Terminated` instead.

    A handler that is already there is left alone, as is `nohup`.

    Parameters
    ----------
    then_die
        Once the block has been left, the signal does what it would have done.
    """
    received: list[int] = []
    pid = os.getpid()

    def interrupt(number: int, _: Any) -> None:
        if os.getpid() != pid:  # a pool that was forked in the block, and is now being ended
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        received.append(number)
        if len(received) == 1:  # a closed terminal sends two, and the second must not cut in
            raise Terminated(number)

    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [n for n in _SIGNALS if in_main_thread and signal.getsignal(n) is signal.SIG_DFL]
    try:
        for number in taken:
            signal.signal(number, interrupt)
        yield
    finally:
        for number in taken:
            if signal.getsignal(number) is interrupt:
                signal.signal(number, signal.SIG_DFL)
        if received and then_die:
            signal.raise_signal(received[0])
