"""The choice, by likelihood, of kriging's inputs, kernel, noise and warp."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .base import Features
from .kernels import Kernel
from .likelihood import Hyperparameters, Likelihood
from .warps import Warp, candidate_warps

# In log-likelihood, what a less usual form must gain before it is believed. With less, a few
# points pick it by chance; with more, it is picked late, at a cost in runs.
WARP_PENALTY = 2.5
NOISE_PENALTY = 4.0
FAR_BEHIND = 8.0  # a form that lags by more is seldom refitted, which saves most of the time


@dataclass(frozen=True)
class Form:
    space: str
    kernel: Kernel = "squar_exp"
    noisy: bool = False


@dataclass(frozen=True)
class _LastFit:
    hyperparameters: Hyperparameters
    lag: float  # behind the best form's log-likelihood
    size: int


class FormSelection:
    """Keeps each form's last fit, to start the next from. `best` is the form that leads.

    Parameters
    ----------
    plain
        Keeps to the papers' model: the first space, a Gaussian kernel, and no warp.
    """

    def __init__(self, spaces: Mapping[str, Features], plain: bool) -> None:
        self._spaces, self._plain = spaces, plain
        forms = [
            form
            for space in spaces
            for form in (Form(space), Form(space, "matern32"), Form(space, noisy=True))
        ]
        self._forms = forms[:1] if plain else forms
        self._last: dict[Form, _LastFit] = {}
        self.best = forms[0]

    def select(
        self, u: Array, y: Array, levels: Array, surprised: bool
    ) -> tuple[Hyperparameters, Warp]:
        """Update `best`, and return its hyperparameters and its warp."""
        warps = candidate_warps(y, levels)[: 1 if self._plain else None]
        outputs = np.column_stack([warp(y) for warp in warps])
        slopes = np.array([warp.log_slope(y).mean() for warp in warps])
        handicaps = WARP_PENALTY * (np.arange(len(warps)) > 0) - (len(y) - 1) * slopes
        due = [form for form in self._forms if surprised or self._is_due(form, len(y))]
        fits = {form: self._fit(form, u, outputs, handicaps) for form in due}
        self.best = min(fits, key=lambda form: fits[form].cost)
        best = fits[self.best]
        for form, fit in fits.items():
            self._last[form] = _LastFit(fit, fit.cost - best.cost, len(y))
        return best, warps[best.column]

    def _fit(self, form: Form, u: Array, outputs: Array, handicaps: Array) -> Hyperparameters:
        inputs, handicaps = self._spaces[form.space](u), handicaps + NOISE_PENALTY * form.noisy
        likelihood = Likelihood(inputs, outputs, handicaps, form.kernel, form.noisy)
        bounds = (1e-4, 10.0) if self._plain else (1e-7, 100.0)
        if form not in self._last:
            return likelihood.maximise(None, [0.0, -3.0], bounds)
        # One fresh start besides the warm one, a different one each time
        offset = (0.0, -3.0, 2.0)[len(u) % 3]
        return likelihood.maximise(self._last[form].hyperparameters, [offset], bounds)

    def _is_due(self, form: Form, size: int) -> bool:
        if form not in self._last or form == self.best:
            return True
        last = self._last[form]
        return size >= last.size * (1.03 if last.lag < FAR_BEHIND else 1.25) + 1
