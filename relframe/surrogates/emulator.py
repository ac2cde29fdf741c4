"""Kriging that picks its own form, and checks its own variance against each new value."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .envelope import Envelope
from .kernels import Kernel
from .kinks import KinkWatch
from .kriging import Kriging
from .likelihood import Hyperparameters, Likelihood
from .warps import Warp, candidate_warps

Features = Callable[[Array], Array]

# In units of log-likelihood: what a less usual form must gain before it is believed
WARP_PENALTY = 2.5
NOISE_PENALTY = 4.0
OUT_OF_THE_RACE = 8.0
SURPRISE = 4.0  # an error, in predicted deviations, after which every form is tried again


@dataclass(frozen=True)
class Form:
    space: str
    kernel: Kernel
    noisy: bool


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
        Keeps to the papers' model: the first space, a Gaussian kernel, and no warp.
    """

    kriging: Kriging | Envelope
    warp: Warp
    _levels: Array

    def __init__(self, spaces: Mapping[str, Features], plain: bool = False) -> None:
        self._spaces = spaces
        self._plain = plain
        variants: list[tuple[Kernel, bool]] = [
            ("squar_exp", False),
            ("matern32", False),
            ("squar_exp", True),
        ]
        forms = [Form(space, *variant) for space in spaces for variant in variants]
        self._forms = forms[:1] if plain else forms
        self._fits: dict[Form, tuple[Hyperparameters, float, int]] = {}  # with its lag and age
        self.form = forms[0]
        self._kinks, self._checks_seen = KinkWatch(), 0
        self.surprises: list[float] = []  # errors at new points, in predicted deviations

    def fit(self, u: Array, y: Array, levels: Array) -> None:
        """Fit to all the data. `levels` are the values of the response that matter."""
        self._levels = levels
        if not np.ptp(y) > 0:
            self.warp, self.kriging = Warp(), Kriging(self._inputs(u), y)
            return
        if self._plain:
            self._fit_smooth(u, y, levels)
            return
        surprised = max(self.surprises[self._checks_seen :], default=0) > SURPRISE
        self._checks_seen = len(self.surprises)
        envelope = self._kinks.fit(
            lambda: self._inputs(u), y, levels, surprised, lambda: self._fit_smooth(u, y, levels)
        )
        if envelope is not None:
            self.warp, self.kriging = Warp(), envelope

    def _fit_smooth(self, u: Array, y: Array, levels: Array) -> float:
        """Fit one process in its likeliest form, and return the log evidence for it."""
        warps = candidate_warps(y, levels)[: 1 if self._plain else None]
        outputs = np.column_stack([warp(y) for warp in warps])
        slopes = np.array([warp.log_slope(y).mean() for warp in warps])
        handicaps = WARP_PENALTY * (np.arange(len(warps)) > 0) - (len(y) - 1) * slopes
        found = {}
        for form in filter(lambda form: self._is_due(form, len(y)), self._forms):
            earlier = self._fits[form][0] if form in self._fits else None
            likelihood = Likelihood(
                self._spaces[form.space](u),
                outputs,
                handicaps + NOISE_PENALTY * form.noisy,
                form.kernel,
                form.noisy,
            )
            # One fresh start besides the warm one, a different one each time
            offsets = [(0.0, -3.0, 2.0)[len(y) % 3]] if earlier else [0.0, -3.0]
            bounds = (1e-4, 10.0) if self._plain else (1e-7, 100.0)
            found[form] = likelihood.maximise(earlier, offsets, bounds)
        self.form = min(found, key=lambda form: found[form].cost)
        best = found[self.form]
        self._fits |= {form: (fit, fit.cost - best.cost, len(y)) for form, fit in found.items()}
        self.warp = warps[best.column]
        self.kriging = Kriging(
            self._inputs(u), outputs[:, best.column], self.form.kernel, best.theta, best.nugget
        )
        return best.evidence(y)

    def _is_due(self, form: Form, size: int) -> bool:
        """Forms that lag far behind are tried again only as the data grow, or surprise."""
        if form not in self._fits or form == self.form:
            return True
        _, lag, fitted_at = self._fits[form]
        surprised = bool(self.surprises) and self.surprises[-1] > SURPRISE
        return surprised or size >= fitted_at * (1.03 if lag < OUT_OF_THE_RACE else 1.25) + 1

    def check(self, u: Array, y: Array, leniency: float = 0.0) -> None:
        """Compare the present fit with new values, before they join the data.

        An error below `leniency` times the value's distance from the levels is passed over.
        """
        mean, std = self.kriging.predict(self._inputs(u))
        noise = np.sqrt(self.kriging.variance * self.kriging.nugget)
        errors = np.abs(self.warp(y) - mean) / np.maximum(np.hypot(std, noise), 1e-150)
        clearance = np.abs(y[:, None] - self._levels).min(axis=1) if len(self._levels) else 0.0
        minor = np.abs(y - self.warp.invert(mean)) < leniency * np.nan_to_num(clearance)
        self.surprises += np.minimum(errors[~minor], 1e3).tolist()

    @property
    def inflation(self) -> float:
        """The factor on kriging's deviation that recent errors call for. It is optimistic alone."""
        recent = np.minimum(self.surprises[::-1][:12], 6.0)
        weights = 0.7 ** np.arange(len(recent))
        return max(float((1.5**2 + weights @ recent**2) / (1 + weights.sum())) ** 0.5, 1.0)

    @property
    def is_rough(self) -> bool:
        """Whether the fit shows signs of a kink, a jump or noise."""
        if isinstance(self.kriging, Envelope):
            return True
        wiggly = self.kriging.theta.max() > 0.08  # a correlation length below 2.5
        return bool(wiggly or self.form.noisy or self.form.kernel != "squar_exp")

    def modes(self, side: float) -> list[Array]:
        """The rows of each mode, if any one of several can take the response to this side."""
        found = self.kriging
        if not isinstance(found, Envelope) or found.sign != side:
            return []
        return [np.flatnonzero(found.labels == k) for k in np.unique(found.labels)]

    @property
    def is_tried(self) -> bool:
        """A logarithm can hide a wrong slope at the level, so it needs more values to prove it."""
        return self.warp.kind != "log" or len(self.kriging.y) >= self.kriging.x.shape[1] + 11

    def value(self, u: Array) -> Array:
        """The predicted response, in its own units."""
        return self.warp.invert(self.kriging.mean(self._inputs(u)))

    def predict(self, u: Array) -> tuple[Array, Array]:
        mean, std = self.kriging.predict(self._inputs(u))
        return mean, np.maximum(std * self.inflation, 1e-12)

    def covariance(self, a: Array, b: Array) -> Array:
        """Of the errors, as a share of the process's variance."""
        covariance = self.kriging.covariance(self._inputs(a), self._inputs(b))
        return covariance / (self.kriging.variance or 1.0)

    def _inputs(self, u: Array) -> Array:
        return self._spaces[self.form.space](u)
