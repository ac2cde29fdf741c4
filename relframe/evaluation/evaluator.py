"""The one gate to the model: it counts, caches, keeps the budget and handles failed runs."""

import contextlib
import hashlib
import math
from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..errors import BudgetExhausted, ModelError, ModelOutputError
from ..model.problem import Problem
from .calls import ACROSS_POINTS, ModelCall, Outcome, may_mix_points
from .ledger import Ledger
from .progress import Progress
from .user_gradient import read_gradient

LARGEST_CACHED_BATCH = 1024  # larger batches are samples, which never come again
MOST_CACHED_POINTS = 100_000


class Evaluator:
    """Turns rows of x, with a column for every variable, into rows of responses."""

    def __init__(
        self, problem: Problem, seed: int, max_evals: int | None, progress: Progress
    ) -> None:
        self.problem = problem
        self.seed = seed
        self.rng = np.random.default_rng(seed)
        self.max_evals = max_evals
        self.progress = progress
        self.ledger = Ledger()
        self.responses: tuple[str, ...] = ()  # known once a run has succeeded
        self._ledgers = [self.ledger]
        self._kept_back = 0
        self._call = ModelCall(problem.limit_state, problem.arguments, problem.vectorized)
        column = {name: i for i, name in enumerate(problem.variables)}
        self._columns = [column[name] for name in problem.arguments]
        self._cache: dict[bytes, Array] = {}
        self._batching_in_doubt = problem.vectorized and may_mix_points(problem.limit_state)

    @property
    def remaining(self) -> float:
        """How many more points the budget allows."""
        if self.max_evals is None:
            return math.inf
        committed = self.ledger.n_evals + self._kept_back + self._batching_in_doubt
        return max(self.max_evals - committed, 0)

    @contextlib.contextmanager
    def keeping_back(self, evaluations: float) -> Iterator[None]:
        """Withhold part of the budget from this block, for the work that comes after it."""
        before = self._kept_back
        self._kept_back += int(evaluations) if math.isfinite(evaluations) else 0
        try:
            yield
        finally:
            self._kept_back = before

    @contextlib.contextmanager
    def charging(self, ledger: Ledger) -> Iterator[Ledger]:
        """Enter the evaluations made within this block in a second ledger too."""
        self._ledgers.append(ledger)
        try:
            yield ledger
        finally:
            self._ledgers.pop()

    def __call__(self, x: Array, u: Array | None = None, *, tolerant: bool = False) -> Array:
        """The responses at each row of x, with NaN for an invalid run.

        `u` is only for the history. With `tolerant`, as a search asks, an exception in the model
        counts as an invalid run provided that some run has worked.
        """
        u = np.broadcast_to(np.nan, (len(x), len(self.problem.random))) if u is None else u
        if len(x) > LARGEST_CACHED_BATCH or not len(x):
            return self._run(x, u, tolerant)
        keys = [_key(row) for row in self._arguments(x) + 0.0]
        new = list({key: i for i, key in enumerate(keys) if key not in self._cache}.items())
        fresh: dict[bytes, Array] = {}
        if new:
            rows = slice(None) if len(new) == len(x) else [i for _, i in new]
            values = self._run(x[rows], u[rows], tolerant)
            fresh = dict(zip((key for key, _ in new), values.copy(), strict=True))
            if len(self._cache) < MOST_CACHED_POINTS:
                self._cache.update(fresh)
            if len(new) == len(x):
                return values
        values = self._blank(len(x))
        for i, key in enumerate(keys):
            values[i] = fresh[key] if key in fresh else self._cache[key]
        return values

    def gradient(self, x: Array) -> Array:
        """The problem's own gradient at one point: a row a response, a column a variable."""
        for ledger in self._ledgers:
            ledger.n_gradients += 1
        return read_gradient(self.problem, x, self.responses)

    def _arguments(self, x: Array) -> Array:
        return x if len(self._columns) == x.shape[1] else x[:, self._columns]

    def _blank(self, size: int) -> Array:
        return np.full((size, len(self.responses) or 1), np.nan)

    def _run(self, x: Array, u: Array, tolerant: bool) -> Array:
        if len(x) > self.remaining:
            raise BudgetExhausted(
                f"The budget of max_evals={self.max_evals:,} evaluations ran out. Raise it."
            )
        rows = self._arguments(x)
        outcomes = list(self._outcomes(rows, tolerant))
        values = self._collect(rows, outcomes, tolerant)
        self._enter(u, x, values)
        if self._batching_in_doubt and len(x) > 1:
            self._check_batching(u, x, values)
        return values

    def _outcomes(self, rows: Array, tolerant: bool) -> Iterator[tuple[slice, Outcome]]:
        """Run the model, giving each call's rows and outcome."""
        if not len(rows):
            return
        if self.problem.vectorized:
            outcome = self._call(rows)
            if outcome.error is None or len(rows) == 1:
                self.progress.advance(len(rows))
                yield slice(0, len(rows)), outcome
                return
            for ledger in self._ledgers:  # the batch is spent; find its culprits one at a time
                ledger.n_evals += len(rows)
        failed = False
        for i in range(len(rows)):
            single = self._call(rows[i : i + 1])
            self.progress.advance(1)
            failed |= single.error is not None
            if single.error is not None and not tolerant and self.problem.on_error == "raise":
                raise self._model_error(rows[i], single.error) from single.error
            yield slice(i, i + 1), single
        if self.problem.vectorized and not failed:
            raise ModelOutputError(
                f"With vectorized=True the limit state must take arrays, but on a batch it raised "
                f"{outcome.error!r}. Use NumPy functions in it, or set vectorized=False."
            ) from outcome.error

    def _collect(self, rows: Array, outcomes: list[tuple[slice, Outcome]], tolerant: bool) -> Array:
        self.responses = self.responses or next(
            (outcome.responses for _, outcome in outcomes if outcome.error is None), ()
        )
        if len(outcomes) == 1 and outcomes[0][1].error is None:
            return self._ordered(outcomes[0][1])
        values = self._blank(len(rows))
        for where, outcome in outcomes:
            if outcome.error is None:
                values[where] = self._ordered(outcome)
                continue
            error = self._model_error(rows[where][0], outcome.error)
            if self.problem.on_error == "raise" and not (tolerant and self.responses):
                raise error from outcome.error
            for ledger in self._ledgers:
                ledger.first_error = ledger.first_error or str(error)
        return values

    def _ordered(self, outcome: Outcome) -> Array:
        assert outcome.values is not None
        if outcome.responses == self.responses:
            return outcome.values
        if len(outcome.responses) == 1 and np.isnan(outcome.values).all():
            return self._blank(len(outcome.values))  # a bare NaN stands for all responses
        if set(outcome.responses) != set(self.responses):
            raise ModelOutputError(
                f"The limit state must return the same responses every time, but it gave "
                f"{list(self.responses)} and then {list(outcome.responses)}."
            )
        return outcome.values[:, [outcome.responses.index(name) for name in self.responses]]

    def _enter(self, u: Array, x: Array, values: Array) -> None:
        invalid = np.isnan(values)
        n_invalid = int(invalid.any(axis=1).sum()) if invalid.any() else 0
        for ledger in self._ledgers:
            ledger.add(u, x, values, n_invalid)

    def _check_batching(self, u: Array, x: Array, values: Array) -> None:
        """Run one point of a batch again alone: the other points must not have changed its value."""
        self._batching_in_doubt = False
        alone = self._run(x[-1:], u[-1:], tolerant=True)[0]
        with np.errstate(invalid="ignore"):
            spread = np.nan_to_num(np.abs(values - values[-1]), posinf=0).max(axis=0)
            mixed = np.abs(alone - values[-1]) > 1e-6 * spread + 1e-11 * np.abs(alone)
        if mixed.any():
            raise ModelOutputError(
                f"With vectorized=True a point's value must not depend on its batch, but one point "
                f"gave {values[-1][mixed][0]:.10g} in a batch and {alone[mixed][0]:.10g} alone. "
                f"{ACROSS_POINTS}"
            )

    def _model_error(self, row: Array, error: Exception) -> ModelError:
        point = dict(zip(self.problem.arguments, row.tolist(), strict=True))
        shown = [f"{name}={value:.10g}" for name, value in list(point.items())[:20]]
        where = ", ".join(shown + ["..."] * (len(point) > 20))
        return ModelError(f"The model failed at {where}: {type(error).__name__}: {error}", point)


def _key(row: Array) -> bytes:
    data = row.tobytes()
    return data if len(data) <= 128 else hashlib.blake2b(data, digest_size=20).digest()
