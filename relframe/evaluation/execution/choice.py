"""Choosing where the model runs, from the options `workers` and `executor`."""

from typing import Any

from ... import checks
from ...errors import InputError
from ...model.problem import Problem
from ..progress import Progress
from ..solvers.external import ExternalModel
from .batch_model import BatchModel
from .cluster import OnCluster
from .engine import Engine
from .executor import OnExecutor
from .local_workers import OnLocalWorkers

MOST_WORKERS = 512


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
