"""The set-up and the close of one run, shared by all three entry points."""

import contextlib
import secrets
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TypeVar

from .. import checks
from ..errors import InputError, ReliabilityWarning
from ..model.problem import Problem
from ..results.record import Record
from ..results.storage import FilePath
from .evaluator import Evaluator
from .progress import Progress

R = TypeVar("R", bound=Record)


@dataclass(frozen=True)
class RunOptions:
    """The options that `analyze`, `sweep` and `optimize` all take."""

    seed: int | None = None
    max_evals: int | None = None
    workers: int | None = None
    executor: Executor | None = None
    journal: FilePath | None = None
    progress: bool = True


@contextlib.contextmanager
def start_run(problem: Problem, label: str, options: RunOptions) -> Iterator[Evaluator]:
    """An evaluator for the problem, with everything that it opens closed afterwards."""
    seed = secrets.randbelow(2**32) if options.seed is None else _checked_seed(options.seed)
    max_evals = None if options.max_evals is None else checks.count("max_evals", options.max_evals)
    with contextlib.closing(Progress(label, checks.flag("progress", options.progress))) as progress:
        yield Evaluator(problem, seed, max_evals, progress)


def finish_run(result: R) -> R:
    """Emit a result's warnings at the driver's line. Call it from the entry point itself."""
    for text in result.warnings:
        warnings.warn(text, ReliabilityWarning, stacklevel=3)
    return result


def _checked_seed(seed: int) -> int:
    if not checks.is_number(seed) or not seed >= 0 or seed % 1:
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.")
    return int(seed)
