"""Evidence that is a response of the model, and so is learnt from a few runs."""

import itertools
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import NotConverged, unknown_name
from ...evaluation.limit_state import LimitState
from ...model.evidence import Evidence
from ...surrogates.kriging import Kriging
from ...surrogates.likelihood import Likelihood
from .cheap import Function

FIRST_STEP = 1.0  # in u: a finer one would learn a solver's noise, and a wider one leave its range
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
        self._depends[:, g.active] = (self.values[1:] != self.values[0]).T
        self._fit(held_out=0)

    @property
    def n_variables(self) -> int:
        """How many components of u the responses seem to depend on."""
        return int(self._depends.any(axis=0).sum())

    def __call__(self, u: Array) -> Array:
        return np.column_stack([fit(u) for fit in self._fits])

    def run(self, u: Array, g: LimitState | None = None) -> Array:
        """The true responses, by default at the constants that they were learnt for."""
        return self._all_responses(u, g).take(self._columns, axis=1, mode="clip")

    def add(self, u: Array, values: Array) -> None:
        valid = np.isfinite(values).all(axis=1)
        self.u, self.values = np.vstack([self.u, u[valid]]), np.vstack([self.values, values[valid]])
        self._fit(held_out=int(valid.sum()))

    def doubt_dependence(self, u: Array, values: Array) -> None:
        """Run a point again without the variables that seemed idle, in case they are not."""
        seen = self._depends.any(axis=0)
        if (self._depends == self._g.active).all():
            return
        changed = self.run((u * seen)[None])[0] != values
        changed |= (self._depends != seen).any(axis=1)  # which this one run cannot vouch for
        self._depends[changed & ~self._is_exact] = self._g.active

    def _all_responses(self, u: Array, g: LimitState | None = None) -> Array:
        # Without u, since the history is in the space that the method sees
        g = g or self._g
        return g.evaluator(g.transform.to_x(u), tolerant=True)

    def _fit(self, held_out: int) -> None:
        self._fits = [
            Surrogate(self._g.transform.to_x, depends, self.u, y, held_out)
            for depends, y in zip(self._depends, self.values.T, strict=True)
        ]
        self._is_exact = np.array([held_out > 0 and fit.kriging is None for fit in self._fits])


class Surrogate:
    """A trend, and kriging of what that leaves. Unlike kriging alone, it keeps its slope far out.

    The trend is linear in x or in u, for the response or its logarithm: whichever best foretells
    the last `held_out` runs from the others.
    """

    def __init__(self, to_x: Function, depends: Array, u: Array, y: Array, held_out: int) -> None:
        self._depends = depends
        spaces: list[Function] = [lambda u: to_x(u * depends), lambda u: u[:, depends]]
        signs = [0.0, np.sign(y[0])] if (y * y[0] > 0).all() else [0.0]

        def error(form: tuple[Function, float]) -> float:
            trend = Trend(*form, u[:-held_out], y[:-held_out])
            return float(np.abs(trend.unwarp(trend(u[-held_out:])) - y[-held_out:]).sum())

        forms = list(itertools.product(spaces, signs))
        self._trend = Trend(*(min(forms, key=error) if held_out else forms[0]), u, y)
        warped = self._trend.warp(y)
        left = warped - self._trend(u)
        self.kriging = None
        if depends.any() and np.ptp(left) > EXACT * np.ptp(warped):
            inputs = u[:, depends]
            best = Likelihood(inputs, left[:, None], np.zeros(1), "squar_exp", True).maximise()
            self.kriging = Kriging(inputs, left, theta=best.theta, nugget=best.nugget)

    def __call__(self, u: Array) -> Array:
        left = 0.0 if self.kriging is None else self.kriging.mean(u[:, self._depends])
        return self._trend.unwarp(self._trend(u) + left)


class Trend:
    """A least-squares plane in some space: of y or, if `sign` is not 0, of log(sign * y)."""

    def __init__(self, space: Function, sign: float, u: Array, y: Array) -> None:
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
