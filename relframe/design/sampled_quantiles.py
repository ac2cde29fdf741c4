"""Reliability constraints as quantiles of a weighted sample, free of first-order error."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Array, norm, resample, typical_deviation
from ..differences import derivatives
from ..errors import NotConverged
from ..model.transform import Transform
from ..sampling.mixture import Mixture, guarded
from ..sampling.splitting import tail_density
from ..sampling.streams import sobol_normals
from .constraints import SAMPLED_TOLERANCE, UNSCATTERED_MARGIN, Constraints, unscattered_scale
from .task import DesignTask, beta_of

Responses = Callable[[Transform, Array], Array]

PILOT = 512
POINTS = 128  # at each quantile: fewer leave its derivative noisy, and each costs a run
NEAR = 2.0  # in beta: a constraint with a wider margin gets no sample of its own
SETTLED = 0.01  # once the design moves less than this, the sample is kept, so that cycles converge


@dataclass(frozen=True)
class _QuantilePoints:
    """Points around a constraint's target quantile, which moves as their mean does."""

    u: Array
    offset: float
    slope: float


class SampledQuantiles(Constraints):
    """Margins from the model or from a surrogate: `model` gives all its responses at rows of u.

    The derivative of a quantile is the mean derivative of the points that lie at it. So between
    refreshes each constraint follows a few such points, held fixed in u-space.
    """

    def __init__(self, task: DesignTask, model: Responses, samples: int) -> None:
        self.tol = SAMPLED_TOLERANCE
        self._task, self._model, self.samples = task, model, samples
        self.scales: Array | float = 1.0  # so that no response sways the system by its units
        self._pilot = sobol_normals(task.dim, PILOT, task.rng)
        self._drawn_at: Array | None = None
        self._drawn_for = task.targets[-1]
        self._latest: tuple[Transform, Array, Array] | None = None  # the values of the sample
        self._near: set[int] = set()
        self._points: list[_QuantilePoints] = []
        self._margins: dict[bytes, Array] = {}
        self.density = Mixture.around(np.zeros((1, task.dim)))
        self.u, self.weights = self._pilot, np.full(PILOT, 1 / PILOT)

    def forget(self) -> None:
        """Draw a new sample at the next refresh."""
        self._drawn_at = None

    def refresh(self, s: Array) -> Array:
        task, transform = self._task, self._task.space.transform(s)
        self._latest = None
        if task.system is not None:
            self.scales = typical_deviation(self._model(transform, self._pilot))
        pilot = self._values(transform, self._pilot)
        groups = [
            _extrapolated(self._pilot, g, beta)
            for g, beta in zip(pilot.T, task.targets, strict=True)
        ]
        # A surrogate shows a trace of scatter where there is none
        scales = np.array([unscattered_scale(gradient) for gradient in self._at_median(s)])
        rigid = {j for j, group in enumerate(groups) if group.slope < 0.01 * scales[j]}
        for j in rigid:
            offset = groups[j].offset + UNSCATTERED_MARGIN * scales[j]
            groups[j] = _QuantilePoints(groups[j].u, offset, scales[j])
        self._points, self._margins = groups, {}
        # The first cycle leaves the start far behind, so a large sample there would be wasted
        near = set(np.flatnonzero(~(self.margins(s) > NEAR)).tolist()) if task.path else set()
        moved = self._drawn_at is not None and norm(s - self._drawn_at) > SETTLED
        moved = moved or abs(task.targets[-1] - self._drawn_for) > 0.3
        stale = moved or self._drawn_at is None or near - self._near
        self._near = near if moved else near | self._near
        if stale and self._near:
            self._draw(s)
        if self._near:
            values = self._values(transform, self.u)
            self._latest = transform, self.u, values
            for j in self._near - rigid:
                groups[j] = self._at_quantile(values[:, j], task.targets[j]) or groups[j]
        self._margins = {}
        return task.targets + self.margins(s)

    def margins(self, s: Array) -> Array:
        if s.tobytes() not in self._margins:
            distinct = {group.u.tobytes(): group.u for group in self._points}
            values = self._responses(
                self._task.space.transform(s), np.vstack(list(distinct.values()))
            )
            blocks = np.split(values, np.cumsum([len(u) for u in distinct.values()])[:-1])
            means = {key: block.mean(axis=0) for key, block in zip(distinct, blocks, strict=True)}
            margins = [
                (means[c.u.tobytes()][j] - c.offset) / c.slope for j, c in enumerate(self._points)
            ]
            self._margins[s.tobytes()] = np.array(margins)
        return self._margins[s.tobytes()]

    def jacobian(self, s: Array) -> Array:
        return derivatives(self.margins, s, step=1e-3)  # wide enough for rounded output

    def betas(self, transform: Transform) -> Array:
        if not (self._latest and self._latest[0] is transform and self._latest[1] is self.u):
            self._latest = transform, self.u, self._values(transform, self.u)
        fails = self._latest[2] <= 0
        pf, safe = self.weights @ fails, self.weights @ ~fails
        return np.where(pf <= 0.5, beta_of(pf), -beta_of(safe))

    def confirm(self, s: Array) -> bool:
        """The final check: a constraint that was taken as far must look so in the sample too."""
        task = self._task
        if not self._near:
            self._draw(s)
        betas = self.betas(task.space.transform(s))
        missed = set(np.flatnonzero(betas < task.targets + 0.5).tolist()) - self._near
        if missed:
            self._near |= missed
            self.forget()
        return not missed

    def _responses(self, transform: Transform, u: Array) -> Array:
        return self._task.constraints_of(self._model(transform, u), self.scales)

    def _at_median(self, s: Array) -> Array:
        """Each response's gradient over the design, at the median point."""
        space, origin = self._task.space, np.zeros((1, self._task.dim))
        return derivatives(lambda t: self._responses(space.transform(t), origin)[0], s, 1e-3)

    def _values(self, transform: Transform, u: Array) -> Array:
        values = np.vstack(
            [self._responses(transform, part) for part in np.array_split(u, -(-len(u) // 8192))]
        )
        return np.where(np.isnan(values), -np.inf, values)  # an invalid run is never safe

    def _draw(self, s: Array) -> None:
        task, transform = self._task, self._task.space.transform(s)
        parts = [(1.0, self._tail_density(transform, j)) for j in sorted(self._near)]
        self.density = guarded(
            Mixture.blend(parts) if parts else None, task.dim, task.targets.max()
        )
        size = self.samples * math.ceil(max(len(parts), 1) / 4)
        self.u = self.density.draw(size, task.rng, even=True)
        self.weights, self._drawn_at = self.density.ratio(self.u) / size, s
        self._drawn_for = task.targets[-1]

    def _tail_density(self, transform: Transform, j: int) -> Mixture:
        def margin(u: Array) -> Array:
            return self._values(transform, u)[:, j]

        return tail_density(margin, self._pilot, self._task.targets[j], self._task.rng)

    def _at_quantile(self, values: Array, beta: float) -> _QuantilePoints | None:
        order = np.argsort(values if beta >= 0 else -values)
        reached = np.cumsum(self.weights[order])
        shares = special.ndtr(-abs(beta) + np.array([-0.2, -0.06, 0, 0.06, 0.2]))
        outer_low, low, middle, high, outer_high = np.searchsorted(reached, shares).clip(
            max=len(order) - 2
        )
        with np.errstate(invalid="ignore"):
            slope = abs(values[order[outer_high]] - values[order[outer_low]]) / 0.4
        if not 1e-9 * abs(values[order[middle]]) < slope < math.inf:
            return None
        rows = self._thinned(order[low : high + 1])
        return _QuantilePoints(self.u[rows], values[rows].mean() - values[order[middle]], slope)

    def _thinned(self, window: Array) -> Array:
        """Of several draws from the window, the one centred most nearly as the window is."""
        rng, weights = np.random.default_rng(0), self.weights
        centre = np.average(self.u[window], axis=0, weights=weights[window])
        shuffled = (rng.permutation(window) for _ in range(32))
        draws = (rows[resample(weights[rows], POINTS, rng)] for rows in shuffled)
        return min(draws, key=lambda rows: norm(self.u[rows].mean(axis=0) - centre))


def _extrapolated(u: Array, values: Array, beta: float) -> _QuantilePoints:
    """Rough points for a far constraint: the first pilot points, less a linear allowance."""
    finite = values[np.isfinite(values)]
    if len(finite) < len(values) / 2:
        raise NotConverged("The model is invalid for most samples at a design. Narrow the bounds.")
    low, middle = np.quantile(finite, [special.ndtr(-2), 0.5])
    slope = (middle - low) / 2 or (finite.std() if np.ptp(finite) else 0.0)
    rows = np.flatnonzero(np.isfinite(values))[:16]
    return _QuantilePoints(u[rows], values[rows].mean() - (middle - beta * slope), slope)
