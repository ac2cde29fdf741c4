"""Kriging of a solver's outputs over its own inputs, with the cheap limit state applied exactly."""

from collections.abc import Callable, Mapping

import numpy as np

from ..arrays import Array, distinct_rows, generic_direction, typical_deviation
from ..surrogates.kriging import Kriging
from ..surrogates.training import HUGE, Training

SHIFT = 2.0  # standard deviations of the outputs. A smaller one would miss a jump in a margin
MOST_NUMBERS = 300_000  # of the outputs, in one piece of a prediction
SAME_RUN = 3  # decimals of the inputs, on the scale of u-space


class OutputKriging:
    """Kriging of values that have no level. It passes over runs that repeat, or have no value."""

    def __init__(self, blocks: Mapping[str, slice], may_wave: bool = False) -> None:
        self._blocks, self._kriging = blocks, Kriging(may_wave)

    def fit(self, inputs: Array, outputs: Array) -> None:
        rows = distinct_rows(inputs, SAME_RUN)
        rows = rows[np.isfinite(outputs[rows]).all(axis=1)]
        self.n_fitted, self._width = len(rows), outputs.shape[1]
        if not len(rows):
            return
        self._centre = np.median(outputs[rows], axis=0)
        self._scale = typical_deviation(outputs[rows])
        y = (outputs[rows] - self._centre) / self._scale
        levels = np.zeros((1, self._width))
        training = Training(inputs[rows], self._blocks, y, np.zeros(y.shape), levels)
        training = training[(np.abs(y) < HUGE).all(axis=1) | (np.abs(y) >= HUGE).any(axis=1).all()]
        self._warp = self._kriging.tune(training)
        self._kriging.fit(training.warped(self._warp))

    def predict(self, inputs: Array, shifts: Array) -> list[Array]:
        """The outputs, for each row of `shifts`, in standard deviations from their medians."""
        if not self.n_fitted:
            return [np.full((len(inputs), self._width), np.nan)] * len(shifts)
        mean, std = self._kriging.predict(inputs)
        return [self._centre + self._scale * self._warp.invert(mean + by * std) for by in shifts]


class ThroughOutputs:
    """A surrogate of the responses. Its error is theirs when the outputs are shifted by their own.

    Parameters
    ----------
    blocks
        Where the solver's inputs lie among the columns that follow the usual ones. The variables
        that `components` takes come last.
    components
        From rows of those variables and of the outputs, to the responses that g is made of.
    """

    name = "kriging of the solver's outputs"

    def __init__(
        self, blocks: Mapping[str, slice], components: Callable[[Array, Array], Array]
    ) -> None:
        self._outputs, self._components = OutputKriging(blocks), components
        self._width = max(block.stop for block in blocks.values())

    def fit(self, training: Training) -> None:
        assert training.outputs is not None and training.warp is not None
        self._first, self._warp = training.n_inputs, training.warp
        self._outputs.fit(self._parts(training.inputs)[0], training.outputs)
        # Two patterns of signs, so that neither a sum nor a difference of outputs hides its error
        count = training.outputs.shape[1]
        mixed = np.r_[1, -1, np.sign(generic_direction(count))][:count]
        self._shifts = SHIFT * np.array([np.zeros(count), np.ones(count), -mixed][: count + 1])

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        size = max(MOST_NUMBERS // self._shifts.shape[1], 32)
        pieces = np.array_split(inputs, len(inputs) // size + 1)
        mean, std = zip(*(self._predict(rows) for rows in pieces), strict=True)
        return np.vstack(mean), np.vstack(std)

    def _predict(self, inputs: Array) -> tuple[Array, Array]:
        own, variables = self._parts(inputs)
        mean, *shifted = (
            self._warp(np.nan_to_num(self._components(variables, y), nan=-1e30).clip(-1e30, 1e30))
            for y in self._outputs.predict(own, self._shifts)
        )
        return mean, np.sqrt(np.mean((np.array(shifted) - mean) ** 2, axis=0)) / SHIFT + 1e-6

    def _parts(self, inputs: Array) -> list[Array]:
        return np.split(inputs[:, self._first :], [self._width], axis=1)
