"""The ways to run calls of the model: here, on local workers, or on an executor."""

import contextlib
import functools
import os
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import Any

from ...errors import InputError
from .pickling import PickledFunction

Arguments = dict[str, Any]
Finished = tuple[int, Any, Exception | None]  # which call, and its output or its exception

MOST_WORKERS = 512
MOST_SUBMITTED = 512


class InProcess:
    """Runs the calls one after another."""

    width = 1  # into how many pieces a vectorised batch is worth cutting

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def run(self, calls: Sequence[Arguments], stopping: Callable[[], bool]) -> Iterator[Finished]:
        """Each call as it finishes. Once `stopping()`, no more are started."""
        for index, arguments in enumerate(calls):
            if stopping():
                return
            try:
                output = self._function(**arguments)
            except Exception as error:
                yield index, None, error
            else:
                yield index, output, None

    def close(self, interrupted: bool) -> None:
        """Release what was started. After an interruption, nothing may be left running."""
        if interrupted and hasattr(self._function, "stop_solvers"):
            self._function.stop_solvers()


class OnExecutor(InProcess):
    """Runs the calls on a user's executor, which is left open."""

    with_neighbours = True  # its workers may be on machines that lack the driver's modules

    def __init__(self, function: Callable[..., Any], executor: Any, width: int | None) -> None:
        super().__init__(function)
        self._executor = executor
        self._shipped = PickledFunction(function, self.with_neighbours)
        self._window = MOST_SUBMITTED
        self._running: dict[futures.Future[Any], int] = {}
        self.width = width or getattr(executor, "_max_workers", None) or 8
        if isinstance(executor, futures.ProcessPoolExecutor) or hasattr(executor, "_client"):
            self._shipped.pack()  # a model that cannot travel is refused before anything starts

    def run(self, calls: Sequence[Arguments], stopping: Callable[[], bool]) -> Iterator[Finished]:
        waiting, losses, running = deque(range(len(calls))), Counter[int](), self._running
        while running or (waiting and not stopping()):
            if stopping():
                for future in [future for future in running if future.cancel()]:
                    del running[future]
            while waiting and len(running) < self._window and not stopping():
                # A call that has been in two crashes runs alone, to tell culprit from bystander
                if running and max(losses[waiting[0]], *(losses[k] for k in running.values())) > 1:
                    break
                index = waiting.popleft()
                running[self._submit(functools.partial(self._shipped, **calls[index]))] = index
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                index, error = running.pop(future), future.exception()
                if error is not None and not isinstance(error, Exception):
                    raise error
                if self._is_lost_worker(error) and losses[index] < 3:
                    losses[index] += 1
                    waiting.appendleft(index)
                else:
                    yield index, None if error else future.result(), error

    def _submit(self, call: Callable[[], Any]) -> futures.Future[Any]:
        return self._executor.submit(call)

    def _is_lost_worker(self, error: BaseException | None) -> bool:
        if isinstance(error, futures.BrokenExecutor):  # no fault of this point, and no way on
            raise error
        return False

    def close(self, interrupted: bool) -> None:
        for future in self._running:
            future.cancel()
        super().close(interrupted)
        client = getattr(self._executor, "_client", None)
        if interrupted and client is not None and hasattr(self._function, "stop_solvers"):
            with contextlib.suppress(Exception):  # the cluster may have gone with the interruption
                client.run(PickledFunction(self._function.stop_solvers, with_neighbours=True))


class OnWorkers(OnExecutor):
    """Runs the calls in loky processes, started when first needed and replaced if killed."""

    with_neighbours = False

    def __init__(self, function: Callable[..., Any], workers: int) -> None:
        super().__init__(function, None, workers)
        self._window = workers
        self._shipped.pack()

    def _submit(self, call: Callable[[], Any]) -> futures.Future[Any]:
        import loky

        with contextlib.suppress(futures.BrokenExecutor):
            if self._executor is not None:
                return self._executor.submit(call)
        self._shut_down(kill=True)
        self._executor = loky.ProcessPoolExecutor(
            self.width, initializer=PickledFunction(_watchdog(os.getpid()))
        )
        return self._executor.submit(call)

    def _is_lost_worker(self, error: BaseException | None) -> bool:
        return isinstance(error, futures.BrokenExecutor)

    def close(self, interrupted: bool) -> None:
        self._shut_down(kill=interrupted or bool(self._running))

    def _shut_down(self, kill: bool) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=kill)
            self._executor = None


def _watchdog(parent: int) -> Callable[[], None]:
    """A worker's start-up: it leaves Ctrl-C to the driver, and never outlives the driver."""

    def start() -> None:  # nested, so that it travels as code and the worker imports no relframe
        import signal
        import threading

        import psutil

        def watch() -> None:
            me = psutil.Process()
            while me.ppid() == parent and psutil.pid_exists(parent):
                threading.Event().wait(0.3)
            for process in [*me.children(recursive=True), me]:
                with contextlib.suppress(psutil.Error):
                    process.kill()

        signal.signal(signal.SIGINT, lambda *_: None)
        threading.Thread(target=watch, daemon=True).start()

    return start


def choose_engine(function: Callable[..., Any], workers: int | None, executor: Any) -> InProcess:
    if executor is not None:
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if not callable(getattr(executor, "submit", None)):
            raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
        return OnExecutor(function, executor, workers)
    if workers is not None and workers > MOST_WORKERS:
        raise InputError(f"workers is limited to {MOST_WORKERS}. For more, pass an executor.")
    return OnWorkers(function, workers) if workers and workers > 1 else InProcess(function)
