"""A call of the model as a worker makes it.

This module travels with each call, so that a worker need not import relframe. It must use nothing
of relframe's, and its globals are new in each call.
"""

import contextlib
import pickle
import sys
import threading
import time
import traceback
import types
from collections.abc import Callable
from typing import Any

STOP_SIGNAL = "relframe_stop"  # an Event on the thread of a call, set if its run is interrupted
MOST_MODELS_KEPT = 8  # by a worker that is never told that an analysis has ended
RETURNED, RAISED, RETURNED_PICKLED, RAISED_PICKLED, NEEDS_MODEL, NOT_LOADED, NOT_SENT = range(7)

Reply = tuple[int, Any, float]  # one of the above, what goes with it, and the seconds taken


def call_here(model: Callable[..., Any], arguments: dict[str, Any], stop: threading.Event) -> Reply:
    thread, started = threading.current_thread(), time.perf_counter()
    setattr(thread, STOP_SIGNAL, stop)
    try:
        return RETURNED, model(**arguments), time.perf_counter() - started
    except BaseException as error:
        return RAISED, error, time.perf_counter() - started
    finally:
        setattr(thread, STOP_SIGNAL, None)


def call_there(token: str, packed: bytes | None, arguments: dict[str, Any]) -> Reply:
    """Call the model that was sent under `token`. What it gives is pickled here, not by the pool.

    A pool that fails to pickle or unpickle a result blames the call, or breaks down.
    """
    if packed is not None:
        keep_model(token, packed)
    kept = _models().get(token)
    if kept is None or kept.stop.is_set() or kept.is_withheld:
        return NEEDS_MODEL, None, 0.0
    try:
        if not hasattr(kept.copies, "model"):  # one for each thread, since it may alter its data
            kept.copies.model = pickle.loads(kept.packed)
    except Exception as error:
        return NOT_LOADED, describe(error), 0.0
    what, value, seconds = call_here(kept.copies.model, arguments, kept.stop)
    import cloudpickle

    if what == RAISED:
        pickled = None
        with contextlib.suppress(Exception):
            pickled = cloudpickle.dumps(value)
        trace = "".join(traceback.format_exception(value))
        return RAISED_PICKLED, (pickled, describe(value), trace), seconds
    try:
        return RETURNED_PICKLED, cloudpickle.dumps(value), seconds
    except Exception as error:
        return NOT_SENT, describe(error), seconds


def keep_model(token: str, packed: bytes) -> None:
    kept = types.SimpleNamespace(packed=packed, copies=threading.local(), stop=threading.Event())
    kept.is_withheld = False
    models = _models()
    models.setdefault(token, kept).is_withheld = False
    for oldest in list(models)[:-MOST_MODELS_KEPT]:
        models.pop(oldest, None)


def withhold_model(token: str) -> None:
    """Let the calls that are under way finish, and start no other until the model is sent again."""
    if kept := _models().get(token):
        kept.is_withheld = True


def drop_model(token: str) -> None:
    """Free the model, stop its solvers, and refuse any call of it that is still on its way."""
    keep_model(token, b"")
    kept = _models()[token]
    kept.stop.set()
    kept.packed, kept.copies = b"", threading.local()


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _models() -> dict[str, Any]:
    store = sys.modules.setdefault("_relframe_worker", types.ModuleType("_relframe_worker"))
    return vars(store).setdefault("models", {})


def start_local_worker(driver: int) -> None:
    """Leave Ctrl-C to the driver, and let nothing that the model starts outlive either process."""
    import os
    import signal
    import subprocess

    import psutil

    def watch(guard: Any) -> None:
        me = psutil.Process()
        while me.ppid() == driver and psutil.pid_exists(driver):
            time.sleep(0.3)
        for process in [*me.children(recursive=True), me]:
            with contextlib.suppress(psutil.Error):
                if guard is None or process.pid != guard.pid:
                    process.kill()

    guard = None
    signal.signal(signal.SIGINT, lambda *_: None)
    if sys.platform != "win32":
        os.setsid()
        # The pipe closes however this process ends, and the shell then kills the whole group
        guard = subprocess.Popen(["/bin/sh", "-c", "read end; kill -9 0"], stdin=subprocess.PIPE)
    threading.Thread(target=watch, args=[guard], daemon=True).start()
