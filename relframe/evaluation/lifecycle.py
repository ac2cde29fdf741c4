"""The set-up and the close of one analysis, shared by all the entry points."""

import contextlib
import os
import secrets
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextvars import ContextVar
from dataclasses import dataclass, fields
from typing import Any, Protocol, TypeVar

from .. import checks
from ..arrays import Array
from ..errors import BudgetExhausted, ClusterError, InputError, ModelError, ReliabilityWarning
from ..files import FilePath
from ..model.problem import Problem
from ..results.record import Record
from ..threads import ONE_THREAD
from .budget import Budget
from .calls import Outcome
from .earlier_runs.reuse import EarlierRuns
from .evaluator import Evaluator
from .execution.cluster import OnCluster
from .execution.engine import BatchModel, Engine
from .execution.executor import OnExecutor, OnLocalWorkers
from .execution.runner import Runner
from .fingerprint.digest import fingerprint_while_running
from .journal.journal import Journal
from .kept_answers import KeptAnswers
from .progress import Progress
from .replay import Diverged
from .solvers.external import ExternalModel

R = TypeVar("R", bound=Record)
MOST_WORKERS = 512
_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@dataclass(frozen=True)
class RunOptions:
    """The options that `analyze`, `sweep` and `optimize` all take.

    `may_run` is not for users: it is False where the model must never be called.
    """

    seed: int | None = None
    max_evals: int | None = None
    max_time: float | None = None
    runs: Any = None
    columns: Any = None
    workers: int | None = None
    executor: Executor | None = None
    journal: FilePath | None = None
    trust_journal: bool = False
    progress: bool = True
    retry_failed: bool = False
    may_run: bool = True


RUN_OPTIONS = [field.name for field in fields(RunOptions) if field.name != "may_run"]


class Supervisor(Protocol):
    """Something that runs a whole driver, as the command line does."""

    def adjust(self, problem: Problem, options: RunOptions) -> RunOptions: ...

    def collect(self, result: Record) -> None: ...


SUPERVISOR: ContextVar[Supervisor | None] = ContextVar("supervisor", default=None)


@contextlib.contextmanager
def start_run(problem: Problem, label: str, options: RunOptions) -> Iterator[Evaluator]:
    """An evaluator for the problem, with everything that it opens closed afterwards."""
    supervisor = SUPERVISOR.get()
    options = options if supervisor is None else supervisor.adjust(problem, options)
    seed = None if options.seed is None else _checked_seed(options.seed)
    max_evals = None if options.max_evals is None else checks.count("max_evals", options.max_evals)
    max_time = None if options.max_time is None else checks.positive("max_time", options.max_time)
    budget = Budget(max_evals, max_time)
    dear, earlier = problem.of_solver, None
    if options.runs is not None:
        earlier = EarlierRuns(options.runs, dear, options.journal, options.columns)
    with contextlib.ExitStack() as stack:
        stack.enter_context(ending_tidily(then_die=True))
        progress = Progress(label, checks.flag("progress", options.progress))
        stack.callback(progress.close)
        timed = max_time is not None
        engine = choose_engine(dear, options.workers, options.executor, timed, progress)
        # An analysis that the model itself makes is none of the supervisor's business
        stack.callback(SUPERVISOR.reset, SUPERVISOR.set(None))
        # Closed after the engine, so that solvers are stopped first
        files = stack.enter_context(contextlib.ExitStack())
        stack.push(lambda kind, *_: engine.close(interrupted=kind is not None))
        journal = files.enter_context(_open_journal(dear, options, engine))
        stack.enter_context(ONE_THREAD)
        if isinstance(dear.limit_state, BatchModel):
            seed = dear.limit_state.kept_seed(seed)
        elif seed is None:
            seed = secrets.randbelow(2**32) if journal is None else journal.seed
        runner = Runner(dear, engine, journal, budget, progress)
        evaluator = Evaluator(problem, runner, seed, budget, progress, earlier)
        try:
            yield evaluator
        except ModelError:
            runner.record_fatal_failures()
            raise
        evaluator.conclude()


def carry_out(
    problem: Problem,
    label: str,
    options: RunOptions,
    question: object,
    analyse: Callable[[Evaluator], Callable[[], R]],
) -> R:
    """An analysis that pays for no stored run again.

    `analyse` makes the runs. What it returns builds the result, once the last run is counted.
    """
    with start_run(problem, label, options) as evaluator:
        answers = KeptAnswers(evaluator, (label, question))
        if (kept := answers.recall()) is not None:
            return kept
        while True:
            try:
                build_result = analyse(evaluator)
                break
            except Diverged:
                evaluator.start_again()
    return answers.keep(build_result())


def finish_run(result: R) -> R:
    """Emit a result's warnings at the driver's line. Call it from the entry point itself."""
    hand_over(result)
    for text in result.warnings:
        warnings.warn(text, ReliabilityWarning, stacklevel=3)
    return result


def hand_over(result: Record) -> None:
    """Give a result, even an unfinished one, to the supervisor once `start_run` has closed."""
    if (supervisor := SUPERVISOR.get()) is not None:
        supervisor.collect(result)


@contextlib.contextmanager
def _open_journal(
    problem: Problem, options: RunOptions, engine: Engine
) -> Iterator[Journal | None]:
    path, trust = options.journal, checks.flag("trust_journal", options.trust_journal)
    retry = checks.flag("retry_failed", options.retry_failed)
    if path is None:
        yield None
        return
    if not isinstance(path, str | os.PathLike) or os.path.isdir(path or "."):
        raise InputError(f"journal must be the path of a file, not {path!r}.")
    if not problem.has_limit_state:
        raise InputError("The problem has no model to keep a journal of. Give the file as runs=.")
    if not options.may_run and not os.path.isfile(path):
        raise InputError(f"There is no journal {path}.")

    def run_again(row: Array) -> Outcome:
        why = f"It takes one run to tell if the journal {path} is of this model"
        if not options.may_run:
            raise InputError(f"{why}, and max_evals is 0. Allow one, or give the journal as runs=.")
        runner = Runner(problem, engine, None, Budget(None, options.max_time), Progress("", False))
        try:
            return runner.run_one(row)
        except BudgetExhausted:
            raise ClusterError(f"{why}, and no worker came within max_time.") from None

    with (
        fingerprint_while_running(problem.limit_state) as fingerprints,
        contextlib.closing(
            Journal(path, problem, fingerprints, trust, retry, run_again)
        ) as journal,
    ):
        yield journal


def _checked_seed(seed: int) -> int:
    if not checks.is_number(seed) or not seed >= 0 or seed % 1:
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.")
    return int(seed)


def choose_engine(
    problem: Problem, workers: int | None, executor: Any, timed: bool, progress: Progress
) -> Engine:
    model = problem.limit_state
    workers = None if workers is None else checks.count("workers", workers)
    if isinstance(model, ExternalModel) and problem.vectorized:
        raise InputError("An ExternalModel runs one point at a time: set vectorized=False.")
    if isinstance(model, BatchModel) and (executor is not None or (workers or 1) > 1):
        raise InputError(
            f"The runs of this {type(model).__name__} are made elsewhere, so workers= and "
            "executor= have nothing to do. To be asked for several runs at a time, give batch=."
        )
    if executor is not None:
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if not callable(getattr(executor, "submit", None)):
            raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
        if hasattr(getattr(executor, "_client", None), "nthreads"):
            return OnCluster(model, executor, workers, timed, progress)
        return OnExecutor(model, executor, workers, timed)
    if workers is not None and workers > MOST_WORKERS:
        raise InputError(f"workers is limited to {MOST_WORKERS}. For more, pass an executor.")
    return OnLocalWorkers(model, workers) if workers and workers > 1 else Engine(model)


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
