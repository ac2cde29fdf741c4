"""A constraint's true beta, from a few runs of the model on the limit state of its planes.

The points are drawn along that surface as probability is spread along it. The run at each shows
where the true limit state lies there, as a value of the planes' margin. The planes' distribution,
which is sampled for free, turns each such value into a pf. Their mean is the estimate, and their
scatter gives an interval that owes nothing to the planes being right. It is line sampling with the
planes as a control variate: the better they are, the fewer runs it takes.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special, stats
from scipy.spatial import distance

from ...arrays import Array, norm, resample
from ..task import DesignTask
from .exploration import NotPlanar
from .joined_modes import JoinedModes, JoinedQuantile, Sample
from .mode import is_steep, out_to_failure, physical_margins
from .tracker import ModeTracker

PLANE_SAMPLES = 16_384  # they leave a CoV of about 1.5 % in pf, which the interval includes
BAND = 0.1  # in beta: points this close to the planes' limit state count as on it
SPREAD = 0.35  # with less, rare points of large error go unseen; with more, typical ones do
FIRST_RUNS = 16  # fewer say too little about the scatter for an interval to rest on it
FURTHER_RUNS = 4  # at each later design, so that the last one is run too
OFF_THE_SCALE = 1e9  # standard deviations: such a value marks collapse, and has no slope to go by
MOST_RUNS = 4000  # for an error of 10 %: past this, sampling the model itself costs no more
# In beta. Where the model is further than this from the planes, their slope may be wrong too, so
# each point gets a second run, where the first one says that the limit state is.
CLOSE = 0.12
LARGEST_SURPRISE = 0.3  # in beta: a fit that is further from the runs' estimate has extrapolated
SAME_DESIGN = 0.12  # in beta: over a longer move, earlier runs would vouch for what has changed
Terms = Callable[[Array], Array]  # from rows of u, less the runs' centre, to a column for each term

RIDGE = 0.02  # the runs lie on a surface, across which they say next to nothing
RUNS_FOR_A_TERM = 1.5
MOST_BUMPS = 24  # more would make the sample of the planes slow
WORTHWHILE = 0.6  # the share of the scatter that a fit may leave, since new runs must then check it


@dataclass(frozen=True)
class CheckedBeta:
    """With the 95 % interval on beta, and the relative half-width of that on pf."""

    beta: float
    interval: tuple[float, float]
    error: float
    runs: int


class TrueBeta:
    """The check of one constraint. It keeps its runs while the planes and the design hardly change.

    Attributes
    ----------
    points
        Where the model was run in the latest check.
    """

    _planes: JoinedQuantile
    _joined: JoinedModes

    def __init__(
        self, task: DesignTask, modes: ModeTracker, name: str, target_error: float
    ) -> None:
        self.points = np.empty((0, task.dim))
        self._task, self._modes, self._name, self._target_error = task, modes, name, target_error
        self._sample: Sample | None = None
        self._gradients: list[Array] = []
        self._forget()

    def begin(self, joined: JoinedModes, guess: float) -> None:
        """Make the first runs at the present design, whose beta should be about `guess`."""
        self._joined, self.points = joined, np.empty((0, self._task.dim))
        if self._has_new_gradients() or self._travel() > 5 * SAME_DESIGN:
            self._forget()
        elif self._travel() > SAME_DESIGN:
            self._forget_roots()
        self._gradients = [mode.plane.gradient for mode in joined.modes]
        self._sample_planes(guess)
        self._run(FURTHER_RUNS if len(self._roots) else self._first_runs)

    def refine(self, decided_outside: tuple[float, float]) -> CheckedBeta:
        """Run until pf is known to the target error, or beta to lie outside the given range."""
        most = MOST_RUNS * max((0.1 / self._target_error) ** 2, 1)
        while True:
            found, count = self._estimate(), len(self._roots)
            low, high = found.interval
            wanted = int(count * min(found.error / self._target_error, 100) ** 2)
            if wanted > count + 2 * self._first_runs and self._fit_residuals(found.beta):
                self._run(self._first_runs)
            elif (
                found.error <= self._target_error
                or high < decided_outside[0]
                or low > decided_outside[1]
            ):
                return found
            elif found.runs >= most or 2 * self._planes.cov > 0.9 * self._target_error:
                raise NotPlanar(self._name, "is too curved or too rough for tangent planes")
            else:
                self._run(int(np.clip(wanted - count, count // 4, count)))

    @property
    def _first_runs(self) -> int:
        return int(np.clip(2 * len(self._joined.modes), FIRST_RUNS, 4 * FIRST_RUNS))

    def _forget(self) -> None:
        self._forget_roots()
        self._u, self._errors = np.empty((0, self._task.dim)), np.empty(0)  # of the bare planes
        self._fit: ResidualFit | None = None
        self._runs_at_fit = 0

    def _forget_roots(self) -> None:
        self._sizes = self._modes.sizes.at(self._modes.s)
        self._roots = np.empty(0)  # the planes' margin on the true limit state
        self._weights = np.empty(0)

    def _has_new_gradients(self) -> bool:
        modes = self._joined.modes
        least = min(mode.excess for mode in modes)
        gradients = [mode.plane.gradient for mode in modes if mode.excess < least + 0.5]
        return not all(any(new is old for old in self._gradients) for new in gradients)

    def _travel(self) -> float:
        """How far the design has moved since the first root, in beta, with no cancelling."""
        now, then = self._modes.sizes.at(self._modes.s), self._sizes
        modes = self._joined.modes
        return max(
            np.abs(m.law.terms(now) - m.law.terms(then)).sum() / m.plane.slope for m in modes
        )

    def _fit_residuals(self, beta: float) -> bool:
        """Bend the planes to the runs so far, if that helps. New runs must then check them."""
        if len(self._u) < 1.5 * self._runs_at_fit:
            return False
        valid = np.isfinite(self._errors)
        fit = ResidualFit.fitted(self._u[valid], self._errors[valid], self._roots.std())
        if fit is None:
            return False
        before = self._fit, self._sample, self._planes
        self._fit, self._runs_at_fit = fit, len(self._u)
        self._sample_planes(beta)
        bent = self._planes.beta(0 * self._joined.betas)
        if abs(bent - beta) > LARGEST_SURPRISE:
            self._fit, self._sample, self._planes = before
            return False
        self._sample_planes(bent)
        self._forget_roots()
        return True

    def _sample_planes(self, target: float) -> None:
        """Closely enough that the runs are left with most of the error that is allowed."""
        joined, rng = self._joined, self._task.rng
        sample = joined.sample(self._margins, target, PLANE_SAMPLES, rng, self._sample)
        planes = joined.quantile(self._margins(sample.u), sample, target)
        most = 8 * PLANE_SAMPLES * max((0.1 / self._target_error) ** 2, 1)
        for attempt in range(4):
            if (surplus := planes.cov / (self._target_error / 4)) <= 1:
                break
            size = len(sample.u) * min(1.2 * surplus**2, 2 + 6 * attempt)
            sample = sample.improved(planes.in_tail, int(min(size, most)), rng)
            planes = joined.quantile(self._margins(sample.u), sample, target)
        self._sample, self._planes = sample, planes

    def _margins(self, u: Array) -> Array:
        return physical_margins(self._joined.modes, self._modes.transform, u) + self._residual(u)

    def _residual(self, u: Array) -> Array:
        return np.zeros((len(u), 1)) if self._fit is None else self._fit(u)[:, None]

    def _run(self, count: int) -> None:
        drawn, weights = self._on_the_limit_state(count)
        u = self._unmasked(drawn)
        planes, true = self._compare(u)
        roots = planes - true
        spread = np.append(self._roots, roots) - self._planes.quantile
        if (u != drawn).any() or not np.sqrt(np.mean(spread**2)) < CLOSE:
            roots = self._by_secant(u, planes, true)
        if not np.isfinite(roots).all():
            raise NotPlanar(self._name, "is invalid next to its limit state")
        self._roots = np.append(self._roots, roots)
        self._weights = np.append(self._weights, weights)

    def _on_the_limit_state(self, count: int) -> tuple[Array, Array]:
        """Points, and their weights. Those far from their design point are drawn more often than
        they occur, since the planes err most there, and stratified by that distance and by mode."""
        assert self._sample is not None
        planes, rng = self._planes, self._task.rng
        height = np.abs(planes.joined - planes.quantile)
        rows = np.flatnonzero(height <= max(BAND * planes.scale, np.sort(height)[200]))
        u, governing = self._sample.u[rows], self._governing(self._sample.u[rows])
        centres = np.array([mode.plane.u for mode in self._joined.modes])
        squares = ((u - centres[governing]) ** 2).sum(axis=1)
        unusual = squares - np.average(squares, weights=planes.weights[rows])
        favour = np.exp((SPREAD * unusual / max(u.shape[1] - 1, 1) ** 0.5).clip(-1, 4))
        favour /= np.average(favour, weights=planes.weights[rows])
        order = np.lexsort((squares, governing))
        chosen = order[resample((planes.weights[rows] * favour)[order], count, rng)]
        return u[chosen], 1 / favour[chosen]

    def _unmasked(self, u: Array) -> Array:
        """The points of a steep mode, moved out until it fails: short of that, a run gives the
        value of a shallower one."""
        u, governing = u.copy(), self._governing(u)
        for k, mode in enumerate(self._joined.modes):
            if is_steep(mode, self._modes.rivals(mode)):
                response = functools.partial(self._response, mode.column)
                u[governing == k] = out_to_failure(response, u[governing == k], mode.plane.alpha)
        return u

    def _response(self, column: int, u: Array) -> Array:
        return self._task.run(self._modes.transform, u)[:, column]

    def _governing(self, u: Array) -> Array:
        margins = self._margins(u)
        return np.abs(margins - self._joined.join(margins)[:, None]).argmin(axis=1)

    def _compare(self, u: Array) -> tuple[Array, Array]:
        """The constraint's margin by the planes, and by the model."""
        margins, values = self._margins(u), self._task.run(self._modes.transform, u)
        planes, true = self._joined.join(margins), self._joined.join_runs(values, margins)
        true = np.where(np.abs(true) > OFF_THE_SCALE, np.copysign(np.inf, true), true)
        self.points, self._u = np.vstack([self.points, u]), np.vstack([self._u, u])
        self._errors = np.append(self._errors, true - planes + self._residual(u)[:, 0])
        return planes, true

    def _by_secant(self, u: Array, planes: Array, true: Array) -> Array:
        directions = np.array([mode.plane.alpha for mode in self._joined.modes])[self._governing(u)]
        steps = np.nan_to_num(true, nan=-0.5, neginf=-0.5).clip(-2, 2)  # these have failed
        planes_there, true_there = self._compare(u + steps[:, None] * directions)
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = np.nan_to_num((true_there - true) / (planes_there - planes), nan=1.0)
        slopes[np.isinf(true) | np.isinf(true_there)] = 1.0
        roots = planes_there - true_there / slopes.clip(0.2, 50)
        roots = np.where(np.isinf(true_there), planes - true, roots)
        # With a run on either side, even the root of a jump lies between them
        low, high = np.sort([planes, planes_there], axis=0)
        return np.where((true > 0) != (true_there > 0), roots.clip(low, high), roots)

    def _estimate(self) -> CheckedBeta:
        planes, count = self._planes, len(self._roots)
        shares, weights = planes.rare_share(self._roots), self._weights / self._weights.sum()
        share = min(max(float(weights @ shares), 1e-300), 1 - 1e-9)
        of_runs = norm(weights * (shares / share - 1)) * math.sqrt(count / (count - 1))
        # The shares are skewed, so a sample that lacks the large ones understates their scatter too
        of_runs *= stats.t.ppf(0.975, count - 1) * (1 + 2 * of_runs)
        error = math.hypot(of_runs, 2 * planes.cov)
        bounds = special.expit(special.logit(share) + np.array([error, 0, -error]) / (1 - share))
        side = 1 if planes.target >= 0 else -1
        low, beta, high = sorted(-side * special.ndtri(bounds))
        return CheckedBeta(beta, (low, high), error, len(self._u))


@dataclass(frozen=True)
class ResidualFit:
    """A function of u, held within `limits`, since far from the runs it means little."""

    centre: Array
    basis: Terms
    coefficients: Array
    limits: tuple[float, float]

    @classmethod
    def fitted(cls, u: Array, errors: Array, scatter: float) -> "ResidualFit | None":
        """The best by leave-one-out error, if that is well below the present `scatter`."""
        best, least, centre = None, WORTHWHILE * scatter, u.mean(axis=0)
        limits = 2 * errors.min() - np.median(errors), 2 * errors.max() - np.median(errors)
        for basis in _bases(u - centre):
            terms = basis(u - centre)
            solver = np.linalg.solve(terms.T @ terms + RIDGE * np.eye(terms.shape[1]), terms.T)
            coefficients, leverage = solver @ errors, (terms * solver.T).sum(axis=1)
            left = np.sqrt(np.mean(((errors - terms @ coefficients) / (1 - leverage)) ** 2))
            if left < least:
                best, least = cls(centre, basis, coefficients, limits), left
        return best

    def __call__(self, u: Array) -> Array:
        pieces = np.array_split(u - self.centre, 1 + len(u) * len(self.coefficients) // 5_000_000)
        values = [self.basis(piece) @ self.coefficients for piece in pieces]
        return np.concatenate(values).clip(*self.limits)


def _bases(runs: Array) -> Iterator[Terms]:
    """Those that so many runs can pay for."""
    most, dim = len(runs) / RUNS_FOR_A_TERM, runs.shape[1]
    sites = runs[:: -(-len(runs) // MOST_BUMPS)]

    def with_bumps(v: Array) -> Array:
        bumps = np.exp(-distance.cdist(v, sites, "sqeuclidean") / dim)
        return np.column_stack([_radial(v), 3 * bumps])

    yield _radial
    if 2 * dim + 1 < most:
        yield from (_squares, with_bumps)
    if (dim + 1) * (dim + 2) / 2 < most:
        yield _quadratic


def _radial(v: Array) -> Array:
    return np.column_stack([np.ones(len(v)), (v**2).sum(axis=1)])


def _squares(v: Array) -> Array:
    return np.column_stack([np.ones(len(v)), v, v**2])


def _quadratic(v: Array) -> Array:
    rows, columns = np.triu_indices(v.shape[1])
    return np.column_stack([np.ones(len(v)), v, v[:, rows] * v[:, columns]])
