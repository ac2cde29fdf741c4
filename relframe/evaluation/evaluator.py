"""The one gate to the model: it counts, caches, keeps the budget and handles failed runs."""

import contextlib
import copy
import dataclasses
import functools
import hashlib
import time
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..model.problem import Problem
from ..results.history import History
from ..threads import USERS_THREADS
from .batch_check import BatchCheck
from .budget import Budget, Cost
from .calls import read_gradient
from .execution.runner import Batch, Runner
from .journal.journal import Journal
from .journal.schema import CHECK, RUN
from .margins import Margins
from .progress import Progress
from .replay import Replay

# Solvers mark collapse by the largest float, with which any arithmetic overflows
AS_GOOD_AS_INFINITE = 1e300
LARGEST_CACHED_BATCH = 1024  # larger batches are samples, which never come again
MOST_CACHED_POINTS = 100_000
MOST_CACHED_NUMBERS = 10_000_000  # of responses: 80 MB


class GivenRuns(Protocol):
    """What `runs=` gave, and what became of it. `earlier_runs/reuse.py` has the class."""

    note: str
    cautions: list[str]
    counts: dict[str, int]

    def usable(self, g: Any) -> tuple[Array, Array | None]: ...

    def unchecked(self, g: Any) -> tuple[Array, Array, tuple[str, ...]]: ...


class Evaluator:
    """Turns rows of x, with a column for every variable, into rows of responses.

    With a solver, what it runs, caches and records are the outputs, and `margins` does the rest.
    """

    def __init__(
        self,
        problem: Problem,
        runner: Runner,
        seed: int,
        budget: Budget,
        progress: Progress,
        earlier: GivenRuns | None = None,
    ) -> None:
        self.problem = problem
        self.seed = seed
        self.budget = budget
        self.earlier = earlier
        self.progress = progress
        self.replay = Replay()
        self._runner = runner
        self._n_repeated = 0 if runner.journal is None else runner.journal.n_repeated
        column = {name: i for i, name in enumerate(problem.variables)}
        self._columns = [column[name] for name in problem.of_solver.arguments]
        self._has_solver = problem.solver is not None
        self._start()

    def _start(self) -> None:
        problem = self.problem
        self.rng = np.random.Generator(np.random.SFC64(self.seed))  # the fastest for normal samples
        self.cost = Cost(n_evals=self._n_repeated)
        self._costs, self._cache = [self.cost], Cache()
        self._batch_check = BatchCheck(problem.of_solver)
        self.margins = Margins(problem) if self._has_solver else None
        if self.margins is not None:
            self.margins.bind(problem.of_solver.responses)

    def start_again(self) -> None:
        """After `Diverged`. The runs made so far will be replayed, and must still count as made."""
        made = self.cost.n_evals - self.cost.n_replayed - self._n_repeated
        vars(self).pop("of_solver", None)
        self._start()
        self.cost.n_replayed = 0 if self.journal is None else -made

    @functools.cached_property
    def of_solver(self) -> "Evaluator":
        """The same gate, count and cache, with the solver's outputs as its responses."""
        if self.margins is None:
            return self
        view = copy.copy(self)
        view.problem, view.margins = self.problem.of_solver, None
        return view

    @property
    def responses(self) -> tuple[str, ...]:
        """The names of the model's responses, known once a run has succeeded."""
        return self._runner.responses if self.margins is None else self.margins.responses

    def history(self, cost: Cost) -> History:
        history = cost.history(self._runner.responses)
        if self.margins is None or not (len(history) and self.responses):
            return history
        margins = self.margins
        values = margins(history.x[:, margins.columns], history.g[:, margins.taken])
        return dataclasses.replace(history, g=values, responses=self.responses)

    @property
    def max_evals(self) -> int | None:
        return self.budget.max_evals

    @property
    def journal(self) -> "Journal | None":
        return self._runner.journal

    @property
    def has_budget(self) -> bool:
        """Whether the driver set `max_evals` or `max_time`."""
        return self.budget.max_evals is not None or self.budget.max_time is not None

    @property
    def remaining(self) -> float:
        """How many more points the budget allows. Time counts only once it is up."""
        return self.budget.evaluations_left(self.cost.n_evals + (self._batch_check.due > 0))

    def affordable(self, size: int) -> int:
        """How many of `size` points to ask for at once, so that the budget lets them all finish.

        A batch that `max_time` cuts short is lost to the method, so under it this is what fits in
        half of the time that is left, and at least a point for each worker.
        """
        if self.budget.max_time is not None:
            pace = self.budget.seconds_a_point
            fitting = 0 if pace is None else self.budget.seconds_left / 2 / max(pace, 1e-9)
            size = int(min(size, max(fitting, self._runner.width)))
        return int(min(size, self.remaining))

    def keeping_back(
        self, evaluations: float, share_of_time: float = 0.0
    ) -> contextlib.AbstractContextManager[None]:
        """Withhold evaluations, and a share of the time left, for the work after this block."""
        return self.budget.keeping_back(evaluations, share_of_time)

    @contextlib.contextmanager
    def charging(self, cost: Cost) -> Iterator[Cost]:
        """Enter the evaluations made within this block in a second cost too."""
        self._costs.append(cost)
        try:
            yield cost
        finally:
            self._costs.pop()

    def __call__(self, x: Array, u: Array | None = None, *, tolerant: bool = False) -> Array:
        """The responses at each row of x, with NaN for an invalid run.

        `u` is only for the history. With `tolerant`, as a search asks, an exception in the model
        counts as an invalid run provided that some run has worked.
        """
        u = np.broadcast_to(np.nan, (len(x), len(self.problem.random))) if u is None else u
        return self.responses_from(x, self._cached_or_run(x, u, tolerant), tolerant)

    def responses_from(self, x: Array, values: Array, tolerant: bool = True) -> Array:
        """From what the model or its solver gave at x, to what methods see.

        A collapse or a huge value is infinite. An output is left as it is: it has no safe side.
        """
        if self.margins is not None:
            self.margins.bind(self._runner.responses)
            values = self.margins.of_runs(x, values, tolerant)
        elif self._has_solver:
            return values
        if self.problem.on_error == "failure":
            values = np.where(np.isnan(values), -np.inf, values)
        beyond = np.abs(values) >= AS_GOOD_AS_INFINITE
        return np.where(beyond, np.copysign(np.inf, values), values) if beyond.any() else values

    def _cached_or_run(self, x: Array, u: Array, tolerant: bool) -> Array:
        # Points that differ only in what a solver does not take are one run, in any batch
        may_repeat = self._has_solver and not self.problem.vectorized
        if (len(x) > LARGEST_CACHED_BATCH and not may_repeat) or not len(x):
            return self._run(x, u, tolerant)
        keys = [key_of(row) for row in self._arguments(x)]
        known = self._cache.find(keys)
        new = {key: i for i, key in enumerate(keys) if key not in known}
        if new:
            rows = slice(None) if len(new) == len(x) else list(new.values())
            values = self._run(x[rows], u[rows], tolerant)
            self._cache.add(list(new), values)
            if len(new) == len(x):
                return values
            known.update(zip(new, values, strict=True))
        values = np.full((len(x), len(self._runner.responses) or 1), np.nan)
        for i, key in enumerate(keys):
            values[i] = known[key]
        return values

    def gradient(self, x: Array) -> Array:
        """The problem's own gradient at one point: a row a response, a column a variable."""
        for cost in self._costs:
            cost.n_gradients += 1
        work_out = functools.partial(read_gradient, self.problem, x, self.responses)
        journal = self._runner.journal
        return work_out() if journal is None else journal.gradient(x, self.responses, work_out)

    def conclude(self) -> None:
        """Make sure that the failures with which the analysis ends, if any, are no outage."""
        batch = Batch(np.empty((0, 0)), spare=self.budget.evaluations_left(self.cost.n_evals))
        with USERS_THREADS:
            self._runner.conclude(batch)
        self.cost.n_evals += batch.n_extra
        self.cost.n_replayed += batch.n_replayed

    def _arguments(self, x: Array) -> Array:
        return x if len(self._columns) == x.shape[1] else x[:, self._columns]

    def _run(self, x: Array, u: Array, tolerant: bool, kind: bytes = RUN) -> Array:
        if len(x) > self.remaining:
            raise self.budget.exhausted()
        batch = Batch(self._arguments(x), kind, self.remaining - len(x))
        self.replay.check(batch.rows)
        started = time.monotonic()
        try:
            with USERS_THREADS:
                values = self._runner.run(batch, tolerant)
        finally:  # the runs that finished count, however the batch ended
            self._charge(batch, u, x)
        n_finished = int(np.count_nonzero(batch.finished))
        if (n_run := n_finished - int(np.count_nonzero(batch.replayed))) > 0:
            seconds = time.monotonic() - started
            self.budget.seconds_a_point = seconds / max(n_run, self._runner.width)
        if n_finished < len(x):
            raise self.budget.exhausted()
        if self._batch_check.due:
            self._check_batch(x, u, values)
        return values

    def _charge(self, batch: Batch, u: Array, x: Array) -> None:
        values = self._runner.values_of(batch)
        if not batch.finished.all():
            u, x, values = u[batch.finished], x[batch.finished], values[batch.finished]
        invalid = np.isnan(values)
        n_invalid = int(invalid.any(axis=1).sum()) if np.count_nonzero(invalid) else 0
        for cost in self._costs:
            cost.add(u, x, values, n_invalid)
            cost.n_evals += batch.n_extra
            cost.n_replayed += batch.n_replayed
            if batch.failures and not cost.first_error:
                row = min(batch.failures)
                error = self._runner.model_error(batch.rows[row], batch.failures[row])
                cost.first_error = str(error)

    def _check_batch(self, x: Array, u: Array, values: Array) -> None:
        def run_alone(k: int) -> Array:
            return self._run(x[k : k + 1], u[k : k + 1], tolerant=True, kind=CHECK)[0]

        spare = self.budget.evaluations_left(self.cost.n_evals)
        self._batch_check.observe(u, values, run_alone, spare)


class Cache:
    """Rows of responses by their point. When it is full, the oldest go."""

    def __init__(self) -> None:
        self._rows: OrderedDict[bytes, Array] = OrderedDict()

    def find(self, keys: list[bytes]) -> dict[bytes, Array]:
        return {key: self._rows[key] for key in keys if key in self._rows}

    def add(self, keys: list[bytes], values: Array) -> None:
        self._rows.update(zip(keys, values.copy(), strict=True))
        room = min(MOST_CACHED_POINTS, MOST_CACHED_NUMBERS // values.shape[1])
        while len(self._rows) > room:
            self._rows.popitem(last=False)


def key_of(point: Array) -> bytes:
    data = (point + 0.0).tobytes()  # adding 0 turns -0.0 into 0.0
    return data if len(data) <= 128 else hashlib.blake2b(data, digest_size=20).digest()
