"""Reliability constraints as quantiles of a weighted sample, free of first-order error."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Array, norm, resample
from ..errors import NotConverged
from ..model.nataf import Nataf
from ..reliability.sampling.mixture import Mixture
from ..reliability.sampling.splitting import descend
from ..reliability.sampling.streams import sobol_normals
from .outer import SAMPLED_TOLERANCE, UNSCATTERED_MARGIN, Outer, unscattered_scale
from .space import derivatives
from .task import DesignTask, beta_of

Responses = Callable[[Nataf, Array], Array]

PILOT = 512
CLOUD = 128
NEAR = 2.0  # in beta
SETTLED = 0.01  # once the design moves less than this, the sample is kept, so that cycles converge


@dataclass(frozen=True)
class _Cloud:
    """Points around a constraint's target quantile, which moves as their mean does."""

    u: Array
    offset: float
    slope: float


class Clouds:
    """Margins for `Outer`, from the model or from a surrogate of it.

    The derivative of a quantile is the mean derivative of the points that lie at it. So between
    refreshes each constraint follows a small cloud of such points, held fixed in u-space.
    """

    def __init__(self, task: DesignTask, responses: Responses, samples: int) -> None:
        self._task, self._responses, self.samples = task, responses, samples
        self._pilot = sobol_normals(task.dim, PILOT, task.rng)
        self._drawn_at: Array | None = None
        self._near: set[int] = set()
        self._clouds: list[_Cloud] = []
        self._margins: dict[bytes, Array] = {}
        self.density = Mixture.around(np.zeros((1, task.dim)))
        self.u, self.weights = self._pilot, np.full(PILOT, 1 / PILOT)

    def outer(self, tol: float = SAMPLED_TOLERANCE) -> Outer:
        """The optimization on these margins."""
        return Outer(self._task, self, tol, accept=self._holds_for_all)

    def forget(self) -> None:
        """Draw a new sample at the next refresh."""
        self._drawn_at = None

    def refresh(self, s: Array) -> Array:
        task, transform = self._task, self._task.space.transform(s)
        pilot = self._values(transform, self._pilot)
        clouds = [
            _extrapolated(self._pilot, g, beta)
            for g, beta in zip(pilot.T, task.targets, strict=True)
        ]
        # A surrogate shows a trace of scatter where there is none
        scales = np.array([unscattered_scale(gradient) for gradient in self._at_median(s)])
        rigid = {j for j, cloud in enumerate(clouds) if cloud.slope < 0.01 * scales[j]}
        for j in rigid:
            offset = clouds[j].offset + UNSCATTERED_MARGIN * scales[j]
            clouds[j] = _Cloud(clouds[j].u, offset, scales[j])
        self._clouds, self._margins = clouds, {}
        # The first cycle leaves the start far behind, so a large sample there would be wasted
        near = set(np.flatnonzero(~(self.margins(s) > NEAR)).tolist()) if task.path else set()
        moved = self._drawn_at is not None and norm(s - self._drawn_at) > SETTLED
        stale = moved or self._drawn_at is None or near - self._near
        self._near = near if moved else near | self._near
        if stale and self._near:
            self._draw(s)
        if self._near:
            values = self._values(transform, self.u)
            for j in self._near - rigid:
                clouds[j] = self._at_quantile(values[:, j], task.targets[j]) or clouds[j]
        self._margins = {}
        return task.targets + self.margins(s)

    def margins(self, s: Array) -> Array:
        if s.tobytes() not in self._margins:
            distinct = {cloud.u.tobytes(): cloud.u for cloud in self._clouds}
            values = self._responses(
                self._task.space.transform(s), np.vstack(list(distinct.values()))
            )
            blocks = np.split(values, np.cumsum([len(u) for u in distinct.values()])[:-1])
            means = {key: block.mean(axis=0) for key, block in zip(distinct, blocks, strict=True)}
            margins = [
                (means[c.u.tobytes()][j] - c.offset) / c.slope for j, c in enumerate(self._clouds)
            ]
            self._margins[s.tobytes()] = np.array(margins)
        return self._margins[s.tobytes()]

    def jacobian(self, s: Array) -> Array:
        return derivatives(self.margins, s, step=1e-3)  # wide enough for rounded output

    def betas(self, transform: Nataf) -> Array:
        fails = self._values(transform, self.u) <= 0
        pf, safe = self.weights @ fails, self.weights @ ~fails
        return np.where(pf <= 0.5, beta_of(pf), -beta_of(safe))

    def _holds_for_all(self, s: Array) -> bool:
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

    def _at_median(self, s: Array) -> Array:
        """Each response's gradient over the design, at the median point."""
        space, origin = self._task.space, np.zeros((1, self._task.dim))
        return derivatives(lambda t: self._responses(space.transform(t), origin)[0], s, 1e-3)

    def _values(self, transform: Nataf, u: Array) -> Array:
        values = np.vstack(
            [self._responses(transform, part) for part in np.array_split(u, -(-len(u) // 8192))]
        )
        return np.where(np.isnan(values), -np.inf, values)  # an invalid run is never safe

    def _draw(self, s: Array) -> None:
        task, transform = self._task, self._task.space.transform(s)
        parts = [(1.0, self._failure_density(transform, j)) for j in sorted(self._near)]
        self.density = guarded(Mixture.blend(parts) if parts else None, task)
        size = self.samples * math.ceil(max(len(parts), 1) / 4)
        self.u = self.density.draw(size, task.rng, even=True)
        self.weights, self._drawn_at = self.density.ratio(self.u) / size, s

    def _failure_density(self, transform: Nataf, j: int) -> Mixture:
        """A density for a response's lowest values, down to its target probability."""
        beta, rng = self._task.targets[j], self._task.rng
        share, wanted = 0.2, 2 * special.ndtr(-abs(beta))

        def margin(u: Array) -> Array:
            return math.copysign(1, beta) * self._values(transform, u)[:, j]

        for stage in descend(margin, self._pilot, share, rng):
            if stage.probability * share < wanted:
                break
        cut = np.quantile(stage.h, min(wanted / stage.probability, 1), method="higher")
        return Mixture.fitted(stage.u[stage.h <= cut], 3, rng)

    def _at_quantile(self, values: Array, beta: float) -> _Cloud | None:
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
        return _Cloud(self.u[rows], values[rows].mean() - values[order[middle]], slope)

    def _thinned(self, window: Array) -> Array:
        """The rows for a cloud: of several draws, the one centred most nearly as the window is."""
        rng, weights = np.random.default_rng(0), self.weights
        centre = np.average(self.u[window], axis=0, weights=weights[window])
        shuffled = (rng.permutation(window) for _ in range(32))
        draws = (rows[resample(weights[rows], CLOUD, rng)] for rows in shuffled)
        return min(draws, key=lambda rows: norm(self.u[rows].mean(axis=0) - centre))


def _extrapolated(u: Array, values: Array, beta: float) -> _Cloud:
    """A rough cloud for a far constraint: the first pilot points, less a linear allowance."""
    finite = values[np.isfinite(values)]
    if len(finite) < len(values) / 2:
        raise NotConverged("The model is invalid for most samples at a design. Narrow the bounds.")
    low, middle = np.quantile(finite, [special.ndtr(-2), 0.5])
    slope = (middle - low) / 2 or (finite.std() if np.ptp(finite) else 0.0)
    rows = np.flatnonzero(np.isfinite(values))[:16]
    return _Cloud(u[rows], values[rows].mean() - (middle - beta * slope), slope)


def guarded(density: Mixture | None, task: DesignTask) -> Mixture:
    """The density with plain and wide parts added, so that every constraint is seen."""
    plain = Mixture.around(np.zeros((1, task.dim)))
    wide = Mixture.wide(task.dim, task.targets.max() + 1)
    return Mixture.blend([(0.1, plain), (0.15, wide), *([(0.75, density)] if density else [])])
