"""The evaluated points, and a kriging emulator of each response through them."""

import numpy as np
from scipy.spatial import distance

from ...arrays import Array, typical_deviation
from ...errors import BudgetExhausted, InputError, NotConverged
from ...evaluation.limit_state import LimitState
from ...surrogates.emulator import Emulator, Features

MOST_VARIABLES = 100
MOST_POINTS = 2000
REMEDY = 'Use method="subset", or "importance" if g is smooth.'


class Surrogate:
    """Stands in for g, and learns from every point that it is asked to evaluate.

    An invalid run is tried again close by. If that works, the crash was isolated and the surrogate
    bridges it. If not, the point marks a region, and wherever it is the nearest point counts as
    failing.
    """

    def __init__(self, g: LimitState, plain: bool = False) -> None:
        if g.active.sum() > MOST_VARIABLES:
            raise InputError(f"Kriging takes at most {MOST_VARIABLES} random variables. {REMEDY}")
        self.g = g.tolerant()
        self.u = np.empty((0, g.dim))
        self.values = np.empty((0, 0))
        self.invalid = np.empty((0, g.dim))
        self.emulators: list[Emulator] = []
        self.spread = np.ones(1)
        self._plain = plain
        self.n_asked = 0

    def evaluate(self, u: Array, probing: bool = False) -> Array:
        """Run the model at rows of u, keep what it gives, and return g there.

        A probe lies far from the limit state, where a small error says little about the rest.
        """
        if self.n_asked + len(u) > MOST_POINTS:
            raise BudgetExhausted(f"Kriging takes at most {MOST_POINTS:,} points. {REMEDY}")
        self.n_asked += len(u)
        values = self.g.components(u)
        lost = u[~self._keep(u, values, probing)]
        lost, known = lost[~(mapped := self.in_invalid_region(lost))], lost[mapped]
        for _ in range(2):
            if 0 < len(lost) <= self.g.remaining:
                nearby = lost + 0.1 * self.g.rng.standard_normal(lost.shape) / self.g.dim**0.5
                lost = lost[~self._keep(nearby, self.g.components(nearby), probing)]
        self.invalid = np.vstack([self.invalid, known, lost])
        return self.g.join(values)

    def _keep(self, u: Array, values: Array, probing: bool) -> Array:
        valid = np.isnan(values).sum(axis=1) == 0
        if valid.any():
            for emulator, column in zip(self.emulators, values[valid].T, strict=False):
                emulator.check(u[valid], column, leniency=0.25 * probing)
            self.u = np.vstack([self.u, u[valid]])
            self.values = np.vstack([self.values.reshape(-1, values.shape[1]), values[valid]])
        return valid

    def fit(self, levels: Array) -> None:
        if len(self.u) < 3:
            raise NotConverged("The model is invalid at nearly every point that was tried.")
        values = _without_infinities(self.values, levels)
        spaces = _spaces(self.g)
        self.emulators = self.emulators or [Emulator(spaces, self._plain) for _ in values.T]
        for emulator, column in zip(self.emulators, values.T, strict=True):
            emulator.fit(self.u, column, levels)
        self.spread = typical_deviation(values)

    def predict(self, u: Array) -> tuple[Array, Array]:
        """Means and deviations in warped units, with a column for each response."""
        mean, std = zip(*(emulator.predict(u) for emulator in self.emulators), strict=True)
        return np.column_stack(mean), np.column_stack(std)

    def unwarp(self, warped: Array) -> Array:
        pairs = zip(self.emulators, warped.T, strict=True)
        return np.column_stack([emulator.warp.invert(column) for emulator, column in pairs])

    def warp(self, level: float) -> Array:
        return np.array([emulator.warp(level) for emulator in self.emulators])

    def __call__(self, u: Array) -> Array:
        """The predicted g at rows of u."""
        return self.g.join(np.column_stack([emulator.value(u) for emulator in self.emulators]))

    def invalid_margin(self, u: Array) -> Array:
        """How much nearer a valid point is than an invalid one; negative in an invalid region."""
        if not (len(self.invalid) and len(self.u) and len(u)):
            return np.full(len(u), np.inf)
        active = self.g.active
        bad, good = (distance.cdist(u[:, active], p[:, active]) for p in (self.invalid, self.u))
        return bad.min(axis=1) - good.min(axis=1)

    def in_invalid_region(self, u: Array) -> Array:
        return self.invalid_margin(u) < 0


def _spaces(g: LimitState) -> dict[str, Features]:
    """u-space and, where it differs, the physical variables: either may make g the simpler."""
    transform = g.transform
    spaces: dict[str, Features] = {"u": lambda u: u[:, g.active]}
    used = set(g.evaluator.problem.arguments)
    columns = [c for c in transform.columns if transform.names[c] in used]
    marginals = [transform.marginals[transform.names[c]] for c in columns]
    low, centre, high = np.array([m.from_normal(np.array([-2.0, 0, 2])) for m in marginals]).T

    def physical(u: Array) -> Array:
        return ((transform.to_x(u)[:, columns] - centre) * (4 / (high - low))).clip(-1e4, 1e4)

    probe = np.linspace(2.5, 3.5, g.dim)[None]
    if len(columns) != g.active.sum() or not np.allclose(physical(probe), spaces["u"](probe)):
        spaces["x"] = physical
    return spaces


def _without_infinities(values: Array, levels: Array) -> Array:
    """An infinite response, such as an endless life, becomes one beyond all the others."""
    if np.isfinite(values).all():
        return values
    finite = np.where(np.isfinite(values), values, np.median(levels) if len(levels) else 0.0)
    reach = np.ptp(finite, axis=0) + (np.ptp(finite, axis=0) == 0)
    return values.clip(finite.min(axis=0) - reach / 2, finite.max(axis=0) + reach / 2)
