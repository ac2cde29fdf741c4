"""Surrogates of a response that is evidence. They keep their slope far from the runs."""

import itertools

import numpy as np

from ...arrays import Array
from ...surrogates.covariance import interpolant
from ...surrogates.modes import Modes
from ...surrogates.training import Training
from .numerics import RowFunction

EXACT = 1e-9  # a trend that leaves less than this share of the spread needs nothing added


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
            trend = Trend(*form, u[:-held_out], y[:-held_out])
            return float(np.abs(trend.unwarp(trend(u[-held_out:])) - y[-held_out:]).sum())

        forms = list(itertools.product(spaces, signs))
        space, sign = min(forms, key=error) if held_out else forms[0]
        self._trend = Trend(space, sign, u, y)
        warped = self._trend.warp(y)
        left = warped - self._trend(u)
        self.kriging = None
        if depends.any() and np.ptp(left) > EXACT * np.ptp(warped):
            self.kriging = interpolant(u[:, depends], left)[0]

    def __call__(self, u: Array) -> Array:
        left = 0.0 if self.kriging is None else self.kriging(u[:, self._depends])
        return self._trend.unwarp(self._trend(u) + left)


class Trend:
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
