"""Running the model on a `concurrent.futures.Executor`: the user's, or loky's for `workers=`."""

import contextlib
import functools
import os
import pickle
import threading
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

from ...errors import ClusterError, InputError, ModelError, ModelOutputError, RunKilled
from . import worker
from .engine import Arguments, Engine, Finished
from .pickling import Portable, pack_model

USUAL_WIDTH = 8  # for an executor that does not tell
MOST_SUBMITTED = 512
SECONDS_BETWEEN_LOOKS = 0.5  # at the clock and at the workers, while no call finishes


class OnExecutor(Engine):
    """Runs the calls on a user's executor, which is left open.

    A worker that finishes a call takes the next at once, however uneven their times.

    Parameters
    ----------
    timed
        The run has `max_time`, so no call should be queued where it cannot be called back.
    """

    with_neighbours = True  # its workers may be on machines that lack the driver's modules
    retries = 0  # of a call whose worker was lost

    def __init__(
        self, model: Callable[..., Any], executor: Any, width: int | None, timed: bool
    ) -> None:
        super().__init__(model)
        self._executor, self._timed = executor, timed
        self._width = width or getattr(executor, "_max_workers", None)
        self._token, self._stop = uuid.uuid4().hex, threading.Event()
        self._running: dict[futures.Future[worker.Reply], int] = {}
        self._copies_to_send = self._width or USUAL_WIDTH  # then only to workers that ask
        self._packed: bytes | None = None
        if isinstance(executor, futures.ProcessPoolExecutor):
            self.packed_model()  # a model that cannot travel is refused before anything starts

    @property
    def width(self) -> int:
        return self._width or USUAL_WIDTH

    def packed_model(self) -> bytes:
        if self._packed is None:
            self._packed = pack_model(self._model, self.with_neighbours)
        return self._packed

    def run(
        self, count: int, arguments: Callable[[int], Arguments], stopping: Callable[[], bool]
    ) -> Iterator[Finished]:
        waiting, running = deque(range(count)), self._running
        losses, asked_for_model = Counter[int](), set[int]()
        fault: BaseException | None = None
        while True:
            if stopping() or fault:
                waiting.clear()
                self._call_back()
            while waiting and len(running) < self._window():
                # A call that has been in two crashes runs alone, to tell culprit from bystander
                if running and max(losses[k] for k in (waiting[0], *running.values())) > 1:
                    break
                call = waiting.popleft()
                running[self._submit(self._task(arguments(call), call in asked_for_model))] = call
            if not running:
                break
            for future in self._wait():
                call = running.pop(future)
                try:
                    finished = self._read(call, future)
                except RunKilled as error:
                    losses[call] += 1
                    again = losses[call] <= self.retries
                    finished = None if again else Finished(call, None, error, None)
                except (ClusterError, InputError) as error:  # the other calls may yet finish
                    fault = fault or error
                    continue
                if finished is None:
                    asked_for_model.add(call)
                    waiting.appendleft(call)
                else:
                    yield finished
        if fault:
            raise fault

    def close(self, interrupted: bool) -> None:
        self._stop.set()
        for future in self._running:
            future.cancel()
        super().close(interrupted)

    def _window(self) -> int:
        """How many calls to have submitted: a spare for each worker hides the time of sending."""
        if self._width is None:
            return MOST_SUBMITTED
        return self._width if self._timed else 2 * self._width

    def _task(self, arguments: Arguments, asked_for_model: bool) -> "_Task":
        self._copies_to_send -= 1
        with_model = asked_for_model or self._copies_to_send >= 0
        here = functools.partial(worker.call_here, self._model, arguments, self._stop)
        return _Task(here, self._token, self.packed_model if with_model else None, arguments)

    def _submit(self, task: "_Task") -> futures.Future[worker.Reply]:
        try:
            return self._executor.submit(task)
        except futures.BrokenExecutor as error:
            raise self._lost(error) from error

    def _call_back(self) -> None:
        """Withdraw the calls that have not begun."""
        for future in [future for future in self._running if future.cancel()]:
            del self._running[future]

    def _wait(self) -> list[futures.Future[worker.Reply]]:
        futures.wait(self._running, SECONDS_BETWEEN_LOOKS, futures.FIRST_COMPLETED)
        return [future for future in self._running if future.done()]

    def _lost(self, error: BaseException) -> Exception:
        """What it means that the executor, and not the model, ended a call with this error."""
        return ClusterError(f"The executor failed, and not the model: {worker.describe(error)}")

    def _read(self, call: int, future: futures.Future[worker.Reply]) -> Finished | None:
        """How a call ended; None if its worker must first be sent the model."""
        try:
            reply = future.result()
        except InputError:
            raise
        except Exception as error:
            raise self._lost(error) from error
        return _finished(call, reply)


class _Task:
    """One call. A thread makes it as it is, and for a process it turns into `worker.call_there`."""

    def __init__(
        self,
        here: Callable[[], worker.Reply],
        token: str,
        packed_model: Callable[[], bytes] | None,
        arguments: Arguments,
    ) -> None:
        self._here, self._token, self._arguments = here, token, arguments
        self._packed_model = packed_model

    def __call__(self) -> worker.Reply:
        return self._here()

    def __reduce__(self) -> tuple[Any, ...]:
        packed = self._packed_model() if self._packed_model else None
        return functools.partial, (
            Portable(worker.call_there),
            self._token,
            packed,
            self._arguments,
        )


def _finished(call: int, reply: worker.Reply) -> Finished | None:
    what, value, seconds = reply
    match what:
        case worker.NEEDS_MODEL:
            return None
        case worker.NOT_LOADED:
            raise InputError(
                f"A worker could not load the model ({value}). It needs the same Python and "
                "packages as the driver. Or pass a ThreadPoolExecutor as executor."
            )
        case worker.NOT_SENT:
            raise _cannot_return(value)
        case worker.RETURNED:
            return Finished(call, value, None, seconds)
        case worker.RETURNED_PICKLED:
            return Finished(call, _unpacked_output(value), None, seconds)
    error = _unpacked_error(*value) if what == worker.RAISED_PICKLED else value
    if not isinstance(error, Exception):
        raise error
    return Finished(call, None, error, seconds)


def _cannot_return(cause: str) -> ModelOutputError:
    return ModelOutputError(
        f"What the limit state returned cannot be sent back from its worker ({cause}). It must "
        "return a number, a 1-D array, or a dict of these."
    )


def _unpacked_output(pickled: bytes) -> Any:
    try:
        return pickle.loads(pickled)
    except Exception as error:
        raise _cannot_return(worker.describe(error)) from error


def _unpacked_error(pickled: bytes | None, description: str, trace: str) -> BaseException:
    """The model's own exception, or one in its words where pickle cannot rebuild that."""
    error: BaseException = ModelError(description)
    with contextlib.suppress(Exception):
        rebuilt = pickle.loads(pickled or b"")
        error = rebuilt if worker.describe(rebuilt) == description else error
    error.add_note(f"In the worker:\n{trace}")
    return error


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
