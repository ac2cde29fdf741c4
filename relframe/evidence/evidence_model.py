"""All of a problem's evidence, as cheap functions of u, and the posterior that they give."""

import contextlib
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..differences import jacobian
from ..errors import BudgetExhausted, InputError, NotConverged
from ..evaluation.limit_state import LimitState
from ..model.dependence.correlation import require_few_enough
from ..model.evidence import Evidence, Likelihood, Measured, Survived
from ..sampling.streams import even_normal_sample
from .functions import EvidenceFunction
from .posterior_map import PosteriorMap
from .responses import LearntResponses

MOST_NUMBERS = 8_000_000  # of x, in one batch and in the posterior's sample
LARGEST_SAMPLE, SMALLEST_SAMPLE = 8192, 512
# How far a surrogate may misplace the evidence, in u. It moves pf by about beta times as much.
ACCURATE = 0.01
CHECKS = 4  # runs at a time: fewer may all agree by chance
# Past these a surrogate gains too slowly, and its error is left to the interval
MOST_RUNS_A_VARIABLE, MOST_RUNS = 10, 512


class EvidenceModel:
    """The evidence at one value of the problem's constants.

    `check_time` is called between short pieces of work, and raises if they must end.
    `is_weighted` is that of `PosteriorMap`.

    Attributes
    ----------
    learnt
        The surrogate of the responses that are evidence, if any are.
    error
        How far that misplaced the evidence at its last check, in u.
    """

    def __init__(
        self, prior: LimitState, check_time: Callable[[], None], is_weighted: bool = False
    ) -> None:
        self._is_weighted = is_weighted
        self._prior, self._check_time, self.error = prior, check_time, 0.0
        problem, transform = prior.evaluator.problem, prior.transform
        self._pieces = problem.given
        self._trial = np.vstack([np.zeros(prior.dim), even_normal_sample(16, prior.dim)[:12]])
        self._functions = {
            piece: EvidenceFunction(piece, problem, transform, self._trial, check_time)
            for piece in self._pieces
            if callable(piece.quantity)
        }
        named = [piece for piece in self._pieces if piece not in self._functions]
        taken = {name for function in self._functions.values() for name in function.arguments}
        self._touched = transform.reaching(taken.union(problem.arguments if named else ()))
        require_few_enough(int(self._touched.sum()), "What the evidence depends on")
        for piece, function in self._functions.items():
            if not transform.reaching(set(function.arguments)).any():
                raise InputError(f"{piece!r} takes no random variable, so it tells nothing.")
        self.learnt = LearntResponses(prior, named) if named else None
        self._rows_at_once = max(MOST_NUMBERS // len(transform.names), 1)
        self._check_lengths()
        self._remap()
        if self.learnt is not None:
            self._learn_the_posterior()

    def are_the_same_for(self, other: LimitState, run_model: bool) -> bool:
        """Whether they hold at other constants too. Responses are compared if `run_model`."""
        own, changed = (g.transform.to_x(self._trial) for g in (self._prior, other))
        if not all(np.array_equal(f(own), f(changed), True) for f in self._functions.values()):
            return False
        if self.learnt is None or not run_model:
            return True
        last = self.learnt.run(self.learnt.u[-1:], other)[0]
        return bool(np.allclose(last, self.learnt.values[-1], rtol=1e-9, atol=0))

    def check(self, v: Array) -> float:
        """The surrogate's error at the first of these points. If it is off, the rest mend it."""
        if self.learnt is None or not len(v):
            return self.error
        found = self.error
        with contextlib.suppress(BudgetExhausted):  # the last check then stands
            found = self._measure(self.posterior.forward(v[:CHECKS]))
            if found > ACCURATE:
                self._learn(lambda rows: v[CHECKS:][rows], len(v) - CHECKS)
        return found

    def _learn_the_posterior(self) -> None:
        points = even_normal_sample(MOST_RUNS, self._prior.dim)

        def spread(rows: slice) -> Array:
            v = 1.5 * points[rows]  # failure lies further out than most points do
            v[::2] = self.posterior.towards_edge(points[rows][::2])
            return v

        self._learn(spread, len(points))

    def _learn(self, points: Callable[[slice], Array], count: int) -> None:
        """Add runs until the surrogate foretells them: twice running, unless it is exact."""
        assert self.learnt is not None
        used = passed = 0
        while used < min(count, MOST_RUNS_A_VARIABLE * (self.learnt.n_variables + 1)):
            size = max(CHECKS, len(self.learnt.u) // 8)
            error = self._measure(self.posterior.forward(points(slice(used, used + size))))
            used, passed = used + size, passed + 1 if error <= ACCURATE else 0
            if passed == 2 or error < 1e-3 * ACCURATE:
                break

    def _measure(self, u: Array) -> float:
        """Run the model to find the surrogate's error, and refit it if that is too large."""
        assert self.learnt is not None
        values = self.learnt.run(u)
        shifts = self._misplacement(u, values)
        valid = np.isfinite(shifts).all(axis=1)
        if not valid.any():
            raise NotConverged("The responses that are evidence are invalid where they matter.")
        self.error = float(np.sqrt(np.mean(shifts[valid].max(axis=1) ** 2)))
        if self.error > ACCURATE:
            worst = np.nan_to_num(shifts).max(axis=1).argmax()
            wrong = np.flatnonzero(shifts[worst] > ACCURATE)
            self.learnt.recheck_dependence(u[worst], values[worst], wrong)
            self.learnt.add(u, values)
            self._remap()
        return self.error

    def _remap(self) -> None:
        size = int(
            np.clip(2 ** int(math.log2(self._rows_at_once)), SMALLEST_SAMPLE, LARGEST_SAMPLE)
        )
        self.posterior = PosteriorMap(
            self._errors, self._margins, self._touched, size, self._is_weighted
        )

    def _errors(self, touched: Array) -> Array:
        """Of each reading, in the deviations of its instrument."""
        pieces = [piece for piece in self._pieces if isinstance(piece, Likelihood)]
        readings = zip(pieces, self._values(pieces, touched), strict=True)
        with np.errstate(all="ignore"):
            return _side_by_side([p.errors(found) for p, found in readings], len(touched))

    def _margins(self, touched: Array) -> Array:
        pieces = [piece for piece in self._pieces if isinstance(piece, Survived)]
        return _side_by_side(self._values(pieces, touched), len(touched))

    def _values(self, pieces: Sequence[Evidence], touched: Array) -> list[Array]:
        """What each piece is about, at rows of the touched components of u."""
        if not pieces:
            return []
        if len(touched) > self._rows_at_once:
            halves = (self._values(pieces, half) for half in np.array_split(touched, 2))
            return [np.vstack(pair) for pair in zip(*halves, strict=True)]
        self._check_time()
        u = np.zeros((len(touched), self._prior.dim))
        u[:, self._touched] = touched
        values: dict[Evidence, Array] = {}
        with np.errstate(all="ignore"):
            if functions := [piece for piece in pieces if piece in self._functions]:
                x = self._prior.transform.to_x(u)
                values |= {piece: self._functions[piece](x) for piece in functions}
            if self.learnt is not None and len(functions) < len(pieces):
                responses = self.learnt(u)
                values |= {piece: responses[:, at] for piece, at in self.learnt.places.items()}
        return [values[piece] for piece in pieces]

    def _check_lengths(self) -> None:
        at_median = self._values(self._pieces, np.zeros((1, self._touched.sum())))
        for piece, found in zip(self._pieces, at_median, strict=True):
            if isinstance(piece, Measured) and found.size not in (1, len(piece.value)):
                raise InputError(f"{piece!r} needs a value for each of its {found.size} readings.")

    def _misplacement(self, u: Array, values: Array) -> Array:
        """How far the error of each surrogate, at each point, moves the evidence in u."""
        learnt = self.learnt
        assert learnt is not None
        axes = np.eye(self._prior.dim)[self._touched]
        slopes = np.mean(
            [np.linalg.norm(jacobian(learnt, p, 0.1, axes), axis=1) for p in u], axis=0
        )
        errors, shifts = np.abs(learnt(u) - values), np.zeros(values.shape)
        for piece, at in learnt.places.items():
            if isinstance(piece, Measured):  # a vague reading moves the posterior little
                shift = errors[:, at] / np.hypot(slopes[at], piece.std.min())
            elif isinstance(piece, Likelihood):
                shift = errors[:, at] / np.maximum(slopes[at], 1e-150)
            else:  # of a margin that is far from 0, only the sign matters
                shift = (errors - np.abs(values) / 4)[:, at] / np.maximum(slopes[at], 1e-150)
            shifts[:, at] = np.maximum(shifts[:, at], shift)
        return shifts.clip(max=10)


def _side_by_side(blocks: list[Array], rows: int) -> Array:
    return np.hstack(blocks) if blocks else np.empty((rows, 0))
