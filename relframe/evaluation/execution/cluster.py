"""Running the model on a Dask cluster."""

import contextlib
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from pathlib import Path
from typing import Any

from ...errors import ClusterError, InputError, RunKilled
from ..progress import Progress
from . import worker
from .executor import OnExecutor
from .pickling import Portable

SECONDS_TO_CONNECT = 10
SECONDS_WITHOUT_WORKERS = 600  # long enough for a queue to replace them
SECONDS_BETWEEN_COUNTS = 2  # of the workers, which come and go
SMALL_BATCH = 16  # it is submitted whole, even to fewer threads


class OnCluster(OnExecutor):
    """Runs the calls through a Dask client's executor. Dask itself retries after a lost worker."""

    def __init__(
        self,
        model: Callable[..., Any],
        executor: Any,
        width: int | None,
        timed: bool,
        progress: Progress,
    ) -> None:
        super().__init__(model, executor, width, timed)
        self._client, self._progress = executor._client, progress
        self._threads, self._counted, self._had_workers = 0, 0.0, time.monotonic()
        self._copies_to_send = 0
        packed = self.packed_model()
        self._count_threads()
        with self._scheduler_errors():  # a worker that misses this will ask for the model
            self._client.run(Portable(worker.keep_model), self._token, packed, on_error="ignore")

    @property
    def width(self) -> int:
        return self._width or max(self._threads, 1)

    def close(self, interrupted: bool) -> None:
        super().close(interrupted)
        if self._client.status == "running":
            with contextlib.suppress(Exception):  # the cluster may have gone with the interruption
                drop = Portable(worker.drop_model)
                self._client.run(drop, self._token, on_error="ignore")

    def _window(self) -> int:
        return self.width if self._timed else max(2 * self.width, SMALL_BATCH)

    def _submit(self, task: Any) -> futures.Future[worker.Reply]:
        with self._scheduler_errors():
            return self._executor.submit(task)

    def _call_back(self) -> None:
        """Dask would cancel a call that is under way too, so the workers turn the others down."""
        if not self._threads:
            self._count_threads()
        if not self._threads:
            super()._call_back()
        elif self._timed and len(self._running) > self._threads:  # some workers have been lost
            with contextlib.suppress(Exception):  # `_wait` tells of a lost scheduler
                self._client.run(Portable(worker.withhold_model), self._token, on_error="ignore")

    def _wait(self) -> list[futures.Future[worker.Reply]]:
        done = super()._wait()
        if not done or time.monotonic() - self._counted > SECONDS_BETWEEN_COUNTS:
            try:
                self._count_threads()
            except ClusterError:
                if not done:  # or else those come first, to reach the journal
                    raise
        return done

    def _count_threads(self) -> None:
        with self._scheduler_errors():
            self._threads = sum(self._client.nthreads().values())
        self._counted = time.monotonic()
        if self._threads:
            self._had_workers = self._counted
        self._progress.wait_for("" if self._threads else "a Dask worker")
        # A cluster object may have asked a queue for workers, and that can take any time
        is_hopeless = self._counted - self._had_workers > SECONDS_WITHOUT_WORKERS
        if is_hopeless and self._client.cluster is None:
            raise _no_workers(self._client, SECONDS_WITHOUT_WORKERS)

    def _lost(self, error: BaseException) -> Exception:
        if type(error).__name__ == "KilledWorker":
            return RunKilled("Its worker died each time that it was run.")
        return ClusterError(
            f"The Dask scheduler was lost, or dropped the work ({worker.describe(error)}). "
            "The runs that had finished are in the journal, if there is one."
        )

    @contextlib.contextmanager
    def _scheduler_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise self._lost(error) from error


@contextlib.contextmanager
def connect(scheduler: str, patience: float, say: Callable[[str], None]) -> Iterator[Any]:
    """A client of the scheduler at an address or in a file, once that has a worker."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install relframe with its [cluster] extra."
        ) from None
    file = Path(scheduler)
    is_file = "://" not in scheduler and (file.is_file() or file.suffix == ".json")
    if is_file and not _comes(file.is_file, f"the scheduler file {file}", patience, say):
        raise InputError(f"There is no scheduler file {file}, after {patience:g} s.")
    try:
        where = {"scheduler_file" if is_file else "address": scheduler}
        client = Client(**where, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        stale = " Is the file left from an earlier job?" * is_file
        raise InputError(f"Cannot reach the scheduler {scheduler}: {error}.{stale}") from None
    with client:
        if not _comes(client.nthreads, f"a worker to join {scheduler}", patience, say):
            raise _no_workers(client, patience)
        yield client


def _comes(is_there: Callable[[], Any], what: str, patience: float, say: Callable) -> bool:
    deadline = time.monotonic() + patience
    if not is_there():
        say(f"Waiting up to {patience:g} s (--wait) for {what}.")
    while not is_there():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True


def _no_workers(client: Any, seconds: float) -> ClusterError:
    return ClusterError(
        f"The Dask scheduler {client.scheduler.address} has had no workers for {seconds:g} s. "
        "Start some with `dask worker`, and run again."
    )
