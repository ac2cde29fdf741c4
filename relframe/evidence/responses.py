"""Evidence that is a response of the model, and so is learnt from a few runs."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..differences import RowFunction
from ..errors import NotConverged, unknown_name
from ..evaluation.limit_state import LimitState
from ..model.evidence import Evidence, Survived
from ..surrogates.covariance import interpolant
from ..surrogates.modes import Modes
from ..surrogates.training import Training

FIRST_STEP = 1.0  # in u: a finer one would learn a solver's noise, and a wider one leave its range
RUNS_TO_SORT = range(8, 150)  # into modes: fewer cannot tell them apart, and more take too long
EXACT = 1e-9  # a trend that leaves less than this share of the spread needs nothing added


class LearntResponses:
    """The runs made for the evidence, and a surrogate of each response that it names.

    Points are rows of the prior's u. It begins with the median and a step along each axis.
    """

    def __init__(self, g: LimitState, pieces: Sequence[Evidence]) -> None:
        self._g = g
        median = np.zeros((1, g.dim))
        self._all_responses(median)  # a misspelt name costs just this run
        names = g.evaluator.responses
        taken = [[i for i, n in enumerate(names) if piece.takes_response(n)] for piece in pieces]
        for piece, columns in zip(pieces, taken, strict=True):
            if names and not columns:
                raise unknown_name("response in the evidence", piece.quantity, names)
        self._columns = sorted(set().union(*taken))
        self.places = {
            piece: np.searchsorted(self._columns, columns)
            for piece, columns in zip(pieces, taken, strict=True)
        }
        self.u = np.vstack([median, FIRST_STEP * np.eye(g.dim)[g.active]])
        self.values = self.run(self.u)
        if not names or not np.isfinite(self.values).all():
            raise NotConverged("The responses that are evidence are invalid near the medians.")
        self._depends = np.zeros((len(self._columns), g.dim), dtype=bool)
        self._depends[:, g.active] = self._differ(self.values[1:], self.values[0]).T
        margins = {i for p, at in self.places.items() if isinstance(p, Survived) for i in at}
        self._is_margin = [i in margins for i in range(len(self._columns))]
        self._fits = [self._candidates(i, held_out=0) for i in range(len(self._columns))]
        self._best = [0] * len(self._fits)

    @property
    def n_variables(self) -> int:
        """How many components of u the responses seem to depend on."""
        return int(self._depends.any(axis=0).sum())

    def __call__(self, u: Array) -> Array:
        return np.column_stack([fits[k](u) for fits, k in zip(self._fits, self._best, strict=True)])

    def run(self, u: Array, g: LimitState | None = None) -> Array:
        """The true responses, by default at the constants that they were learnt for."""
        return self._all_responses(u, g).take(self._columns, axis=1, mode="clip")

    def add(self, u: Array, values: Array) -> None:
        """Learn from more runs, and keep to the kind of surrogate that foretold them best."""
        valid = np.isfinite(values).all(axis=1)
        u, values = u[valid], values[valid]
        self.u, self.values = np.vstack([self.u, u]), np.vstack([self.values, values])
        for i, y in enumerate(values.T):
            errors = [np.abs(fit(u) - y).sum() for fit in self._fits[i]]
            self._fits[i] = self._candidates(i, held_out=len(u))
            self._best[i] = int(np.argmin(errors[: len(self._fits[i])]))

    def recheck_dependence(self, u: Array, values: Array, wrong: Array) -> None:
        """Run a point again without the variables that seemed idle, in case they are not.

        `wrong` are the responses whose surrogates missed its `values`.
        """
        masks, kinds = np.unique(self._depends[wrong], axis=0, return_inverse=True)
        again = self.run(u * masks)  # which costs nothing where no variable seemed idle
        changed = self._differ(again, values)[kinds.ravel(), wrong]
        self._depends[wrong[changed]] = self._g.active

    def _differ(self, a: Array, b: Array) -> Array:
        """By more than the rounding, which in a vectorised model may depend on the batch."""
        return ~(np.abs(a - b) <= 1e-12 * np.abs(self.values).max(axis=0))

    def _all_responses(self, u: Array, g: LimitState | None = None) -> Array:
        # Without u, since the history is in the space that the method sees
        g = g or self._g
        return g.evaluator(g.transform.to_x(u), tolerant=True)

    def _candidates(self, i: int, held_out: int) -> list[RowFunction]:
        data = (self._g.transform.to_x, self._depends[i].copy(), self.u, self.values[:, i])
        smooth = Smooth(*data, held_out)
        may_have_kinks = self._is_margin[i] and smooth.kriging is not None
        return (
            [smooth, Least(*data)] if may_have_kinks and len(self.u) in RUNS_TO_SORT else [smooth]
        )


class Least:
    """The least of several smooth margins, as that of a whole structure is."""

    def __init__(self, to_x: RowFunction, depends: Array, u: Array, y: Array) -> None:
        self._to_x, self._depends = to_x, depends
        x = to_x(u * depends)
        self._varying = np.ptp(x, axis=0) > 0
        self._centre, self._scale = x.mean(axis=0)[self._varying], x.std(axis=0)[self._varying]
        self._modes, inputs = Modes(signs=[1]), self._inputs(u)
        blocks = {"x": slice(0, inputs.shape[1])}
        self._modes.fit(
            Training(inputs, blocks, y[:, None], np.zeros((len(y), 1)), np.zeros((1, 1)))
        )

    def __call__(self, u: Array) -> Array:
        return self._modes.predict(self._inputs(u))[0][:, 0]

    def _inputs(self, u: Array) -> Array:
        return (self._to_x(u * self._depends)[:, self._varying] - self._centre) / self._scale


class Smooth:
    """A trend, and kriging of what that leaves.

    The trend is linear in x or in u, for the response or its logarithm: whichever best foretells
    the last `held_out` runs from the others.
    """

    def __init__(
        self, to_x: RowFunction, depends: Array, u: Array, y: Array, held_out: int
    ) -> None:
        self._depends = depends
        spaces: list[RowFunction] = [lambda u: to_x(u * depends), lambda u: u[:, depends]]
        signs = [0.0, np.sign(y[0])] if (y * y[0] > 0).all() else [0.0]

        def error(form: tuple[RowFunction, float]) -> float:
            trend = ResponseTrend(*form, u[:-held_out], y[:-held_out])
            return float(np.abs(trend.unwarp(trend(u[-held_out:])) - y[-held_out:]).sum())

        forms = list(itertools.product(spaces, signs))
        space, sign = min(forms, key=error) if held_out else forms[0]
        self._trend = ResponseTrend(space, sign, u, y)
        warped = self._trend.warp(y)
        left = warped - self._trend(u)
        self.kriging = None
        if depends.any() and np.ptp(left) > EXACT * np.ptp(warped):
            self.kriging = interpolant(u[:, depends], left)[0]

    def __call__(self, u: Array) -> Array:
        left = 0.0 if self.kriging is None else self.kriging(u[:, self._depends])
        return self._trend.unwarp(self._trend(u) + left)


class ResponseTrend:
    """A least-squares plane in some space: of y or, if `sign` is not 0, of log(sign * y)."""

    def __init__(self, space: RowFunction, sign: float, u: Array, y: Array) -> None:
        self._space, self._sign = space, sign
        inputs, warped = space(u), self.warp(y)
        self._centre, self._mean = inputs.mean(axis=0), warped.mean()
        scale = np.where(np.ptp(inputs, axis=0) > 0, inputs.std(axis=0), np.inf)
        scaled = (inputs - self._centre) / scale
        self._slopes = np.linalg.lstsq(scaled, warped - self._mean, rcond=1e-9)[0] / scale

    def __call__(self, u: Array) -> Array:
        return self._mean + (self._space(u) - self._centre) @ self._slopes

    def warp(self, y: Array) -> Array:
        return np.log(self._sign * y) if self._sign else y

    def unwarp(self, warped: Array) -> Array:
        return self._sign * np.exp(np.minimum(warped, 700)) if self._sign else warped
