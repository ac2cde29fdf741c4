"""Running the model in processes on this machine, for `workers=`."""

import contextlib
import os
from collections.abc import Callable
from concurrent import futures
from typing import Any

from ...errors import RunKilled
from . import worker
from .executor import OnExecutor
from .pickling import Portable


class OnLocalWorkers(OnExecutor):
    """Runs the calls in loky processes, started when first needed and replaced if killed."""

    with_neighbours = False
    retries = 3  # one crash breaks every call of the pool, so a bystander needs more than one

    def __init__(self, model: Callable[..., Any], workers: int) -> None:
        super().__init__(model, None, workers, timed=False)
        self.packed_model()

    def close(self, interrupted: bool) -> None:
        self._shut_down(kill=interrupted or bool(self._running))

    def _window(self) -> int:
        return self.width

    def _submit(self, task: Any) -> futures.Future[worker.Reply]:
        import loky

        with contextlib.suppress(futures.BrokenExecutor):
            if self._executor is not None:
                return self._executor.submit(task)
        self._shut_down(kill=True)
        self._executor = loky.ProcessPoolExecutor(
            self.width, initializer=Portable(worker.start_local_worker), initargs=(os.getpid(),)
        )
        return self._executor.submit(task)

    def _lost(self, error: BaseException) -> Exception:
        if isinstance(error, futures.BrokenExecutor):
            return RunKilled(f"Its worker died each time that it was run. {error}")
        return super()._lost(error)

    def _shut_down(self, kill: bool) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=kill)
            self._executor = None
