"""Kriging of one response that picks its own form, and checks its variance against new runs."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array
from .base import Features
from .calibration import Calibration
from .envelope import Envelope
from .kernel_selection import FormSelection
from .kriging import Kriging
from .mode_selection import ModeSelection
from .warps import Warp

SURPRISE = 4.0  # an error, in deviations, after which every form is tried again: less costs time
SHORT_LENGTH = 0.08  # a theta above it is a correlation length below 2.5, as ripples or kinks give
# A warp is trusted after so many runs beyond the number of variables. Runs on the axes show no
# interaction, so they do not count. With fewer, a cubic passes for an exponential; more are spent
# on real ones.
WARP_SPARE_RUNS = 11


class Emulator:
    """A surrogate of one response as a function of u.

    At each fit, likelihood chooses among input spaces, a smooth and a rough kernel, warps of the
    output, and noise; and between all those and an `Envelope` of several modes. `predict` is in
    warped units; `warp` maps to and from them.

    Parameters
    ----------
    spaces
        By name, the maps from u to inputs that may be used.
    plain
        Keeps to the papers' model: the first space, a Gaussian kernel, no warp and no modes.
    """

    kriging: Kriging | Envelope
    warp: Warp

    def __init__(self, spaces: Mapping[str, Features], plain: bool = False) -> None:
        self._spaces, self._plain = spaces, plain
        self.forms = FormSelection(spaces, plain)
        self.calibration = Calibration()
        self._modes = ModeSelection()
        self._levels = np.empty(0)
        self._surprised = False
        self._n_on_axes = 0

    def fit(self, u: Array, y: Array, levels: Array) -> None:
        """Fit to all the data. `levels` are the values of the response that matter."""
        if self._surprised:
            self._modes.note_surprise()
        self.warp, self.kriging = self._best_model(u, y, levels)
        self._levels, self._surprised = levels, False
        self._n_on_axes = int(np.sum(np.count_nonzero(u, axis=1) == 1))

    def _best_model(self, u: Array, y: Array, levels: Array) -> tuple[Warp, Kriging | Envelope]:
        if not np.ptp(y) > 0:
            return Warp(), Kriging(self._inputs(u), y)
        if envelope := self._modes.if_still_ahead(self._inputs(u), y, levels):
            return Warp(), envelope
        fit, warp = self.forms.select(u, y, levels, self._surprised)
        x = self._inputs(u)
        if not self._plain and (envelope := self._modes.if_better(x, y, levels, fit.evidence(y))):
            return Warp(), envelope
        return warp, Kriging(x, warp(y), self.forms.best.kernel, fit.theta, fit.nugget)

    def check(self, u: Array, y: Array) -> None:
        """Compare the present fit with new values, before they join the data."""
        mean, std = self.kriging.predict(self._inputs(u))
        std = np.maximum(np.hypot(std, np.sqrt(self.kriging.variance * self.nugget)), 1e-150)
        standardised = (self.warp(y) - mean) / std
        errors = self.calibration.record(standardised, y, self.warp.invert(mean), self._levels)
        self._surprised |= max(errors, default=0) > SURPRISE

    def value(self, u: Array) -> Array:
        """The predicted response, in its own units."""
        return self.warp.invert(self.kriging.mean(self._inputs(u)))

    def predict(self, u: Array) -> tuple[Array, Array]:
        mean, std = self.kriging.predict(self._inputs(u))
        floor = 1e-12 * (self.kriging.variance**0.5 or 1e-100)
        return mean, np.maximum(std * self.calibration.factor, floor)

    def covariance(self, a: Array, b: Array) -> Array:
        """Of the errors, as a share of the process's variance."""
        covariance = self.kriging.covariance(self._inputs(a), self._inputs(b))
        return covariance / (self.kriging.variance or 1.0)

    @property
    def nugget(self) -> float:
        return self.kriging.nugget

    @property
    def is_rough(self) -> bool:
        """Whether the fit shows signs of a kink, a jump or noise."""
        if isinstance(self.kriging, Envelope):
            return True
        form, wiggly = self.forms.best, self.kriging.theta.max() > SHORT_LENGTH
        return self.kriging.variance > 0 and (wiggly or form.noisy or form.kernel != "squar_exp")

    @property
    def needs_more_runs(self) -> bool:
        """A warp can hide a wrong slope at the level, so it needs more runs to prove it."""
        size, dim = self.kriging.x.shape
        if dim > 1:
            size -= self._n_on_axes
        return self.warp.kind != "none" and size < dim + WARP_SPARE_RUNS

    def modes(self, side: float) -> list[Array]:
        """The rows of each mode, if any one of several can take the response to this side."""
        found = self.kriging
        if not isinstance(found, Envelope) or found.sign != side:
            return []
        return [np.flatnonzero(found.labels == k) for k in np.unique(found.labels)]

    def _inputs(self, u: Array) -> Array:
        return self._spaces[self.forms.best.space](u)
