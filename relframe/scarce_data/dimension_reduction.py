"""The dimension-reduction model, a sum of one-variable cuts, and its check off the axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..adaptive.forecast import LEAST_PROBABILITY, Event, Forecast, Population
from ..adaptive.runs import Runs
from ..arrays import Array, resample
from ..errors import InputError, NotConverged
from ..estimate import Target
from ..evaluation.limit_state import LimitState
from ..model.distributions.base import Distribution
from ..model.distributions.families import Normal
from ..results.posterior import Moments
from ..sampling.statistics import moments_of
from ..sampling.streams import sobol_normals
from ..surrogates.covariance import interpolant
from ..surrogates.warp import Warp, plain

GRID = np.linspace(-9, 9, 1801)  # in standard normal units, where each cut is tabulated
SPAN = 3.6
MOST_CHANGE = 0.3  # in the probability, that the error at the check points may amount to


class Additive:
    """g(x) = g(mean) + the sum of what each variable alone changes, for each response.

    The cuts follow the physical axes, as in the paper. Correlation enters only when the model is
    integrated, so a g that is additive in x stays exact.
    """

    has_values = True

    def __init__(self, g: LimitState, points: int) -> None:
        self.g = g.tolerant()
        self.runs = Runs([self.g], in_u_alone=True)
        transform = g.transform
        if not transform.is_continuous:
            raise InputError(
                f"Dimension reduction needs continuous variables, and {transform.discrete[0]!r} "
                'is discrete. Use method="auto" or "active_kriging".'
            )
        # A field's modes are standard normal
        self._marginals = [transform.marginals.get(name, Normal(0, 1)) for name in transform.random]
        self._axes = np.flatnonzero(g.active).tolist()
        self._centre = np.array([_centre(marginal) for marginal in self._marginals])
        self._nodes = {i: np.empty(0) for i in self._axes}
        self.lost = np.empty((0, g.dim))  # points of the cuts at which the model was invalid
        self._changes: dict[int, Array] = {}
        self._tables: dict[int, Array] = {}
        centre = transform.from_z(self._centre[None])
        self.runs.add(self.g, centre, g.of_solver.components(centre))
        self._base = self.runs.values[0]
        if not np.isfinite(self._base).all():
            raise NotConverged("The model is invalid at the mean.")
        self._add({i: _nodes(self._marginals[i], self._centre[i], points) for i in self._axes})

    def reach(self, u: Array) -> bool:
        """Lengthen the cuts to take in these points. True if any was too short."""
        z, wanted = self.g.transform.to_z(u), {}
        for i in self._axes:
            low, high = np.quantile(z[:, i], [0.1, 0.9])
            ends = [
                end + 0.3 * np.sign(end)
                for end in (low, high)
                if not self._nodes[i].min() <= end <= self._nodes[i].max()
            ]
            if ends:
                wanted[i] = np.clip(ends, -8.5, 8.5)
        return bool(wanted) and self._add(wanted)

    def _add(self, nodes: dict[int, Array]) -> bool:
        axes = np.concatenate([np.full(len(z), i) for i, z in nodes.items()])
        z = np.tile(self._centre, (len(axes), 1))
        z[np.arange(len(axes)), axes] = np.concatenate(list(nodes.values()))
        u = self.g.transform.from_z(z)
        self.runs.add(self.g, u, self.g.of_solver.components(u))
        values = self.runs.values[len(self.runs) - len(u) :]
        changes = values - self._base
        valid = np.isfinite(changes).all(axis=1)
        self.lost = np.vstack([self.lost, u[~valid]])
        for i in nodes:
            rows = valid & (axes == i)
            if i not in self._changes:
                self._nodes[i], self._changes[i] = self._centre[[i]], np.zeros_like(changes[:1])
            self._nodes[i] = np.append(self._nodes[i], z[rows, i])
            self._changes[i] = np.vstack([self._changes[i], changes[rows]])
            if len(self._nodes[i]) < 3:
                raise NotConverged(
                    f"The model is invalid along most of {self.g.transform.random[i]}."
                )
            cuts = [_cut(self._marginals[i], self._nodes[i], y) for y in self._changes[i].T]
            self._tables[i] = np.array(cuts)
        spread = np.sqrt(sum((c**2).mean(axis=0) for c in self._changes.values()))
        self.warp = Warp.of([plain(np.array([size]), 0.0) for size in spread])
        return bool(valid.any())

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        """As a surrogate would, but with no variance."""
        u = np.zeros((len(inputs), self.g.dim))
        u[:, self.g.active] = inputs
        mean = self.warp(self.values(u))
        return mean, np.broadcast_to(1e-12, mean.shape)

    def values(self, u: Array) -> Array:
        z, total = self.g.transform.to_z(u), np.tile(self._base, (len(u), 1))
        for i, table in self._tables.items():
            total += np.column_stack([np.interp(z[:, i], GRID, cut) for cut in table])
        return total

    def moments(self) -> Moments:
        """By quadrature where the cuts are independent, since cumulants then add; else by Sobol."""
        g = self.g
        if len(self._base) > 1 or not g.evaluator.problem.is_independent:
            size = 2 ** min(18, int(math.log2(8e6 / g.dim)))
            return moments_of(g.join(self.values(sobol_normals(g.dim, size, g.rng))))
        cuts = [moments_of(table[0], np.exp(-(GRID**2) / 2)) for table in self._tables.values()]
        return _sum_of(float(self._base[0]), cuts)


def _sum_of(constant: float, terms: Sequence[Moments]) -> Moments:
    std = math.sqrt(sum(term.std**2 for term in terms))
    shares = [(term.std / std, term) for term in terms if term.std > 0]
    return Moments(
        mean=constant + sum(term.mean for term in terms),
        std=std,
        skewness=sum(share**3 * term.skewness for share, term in shares),
        kurtosis=3 + sum(share**4 * (term.kurtosis - 3) for share, term in shares),
    )


def _centre(marginal: Distribution) -> float:
    """The z of the mean, or of the median if there is no mean."""
    return (
        float(marginal.to_normal(np.array(marginal.mean))) if math.isfinite(marginal.mean) else 0.0
    )


def _nodes(marginal: Distribution, centre: float, points: int) -> Array:
    """Evenly spread either side of the centre, and less far into a very heavy tail."""
    median, slope = marginal.from_normal(np.zeros(1)), marginal.slope(np.zeros(1))
    z = np.linspace(2, SPAN, 17)
    sides = []
    for sign, count in ((-1, (points - 1) // 2), (1, points // 2)):
        tame = np.abs(marginal.from_normal(sign * z) - median) <= 3 * SPAN * slope
        sides.append(np.linspace(centre, sign * z[tame].max(initial=2), count + 1)[1:])
    return np.concatenate(sides)


def _cut(marginal: Distribution, nodes: Array, y: Array) -> Array:
    """The cut on GRID: kriging in x or in z, whichever fits better, continued by straight lines."""
    if not np.ptp(y) > 0:
        return np.zeros(len(GRID))
    ends = marginal.from_normal(np.array([nodes.min(), nodes.max()]))

    def physical(z: Array) -> Array:
        return (marginal.from_normal(z) - ends.mean()) * (2 * SPAN / np.ptp(ends))

    options = [(physical(nodes), physical(GRID)), (nodes, GRID)]
    fits = [interpolant(at[:, None], y, degree=4) for at, _ in options]
    k = int(fits[1][1] < fits[0][1] - 1)
    (at, grid), mean = options[k], fits[k][0]
    # Kriging sags back to its trend, so it is trusted only a little beyond its last points
    low, high = at.min() - 0.2 * np.ptp(at), at.max() + 0.2 * np.ptp(at)
    a, b, c, d = mean(np.array([[low], [low + 0.1], [high - 0.1], [high]]))
    beyond = np.minimum(grid - low, 0) * (b - a) / 0.1 + np.maximum(grid - high, 0) * (d - c) / 0.1
    return mean(grid.clip(low, high)[:, None]) + beyond


@dataclass(frozen=True)
class Reduction:
    """The additive model and its answers.

    Attributes
    ----------
    error
        The relative change in the rarest probability that its errors off the axes amount to.
    complaint
        Why the answers cannot be used, if they cannot.
    checks
        The predicted and the true g at the points off the axes, for a result's details.
    """

    forecast: Forecast
    population: Population
    error: float
    complaint: str
    checks: dict[str, Array]


def reduce_dimension(model: Additive, targets: Sequence[Target], checks: int) -> Reduction:
    event = Event(model.g, targets)
    event.depth = LEAST_PROBABILITY  # the cuts are as good as they will get
    for _ in range(3):
        forecast = Forecast(event, model, model.runs)
        if not model.reach(_on_limit_state(forecast, forecast.pilot, 200)):
            break
    return _checked(model, forecast, forecast.population(0.004, adapt=True), checks)


def _rarest(population: Population) -> int:
    return int(np.where(population.rare > LEAST_PROBABILITY, population.rare, np.inf).argmin())


def _on_limit_state(forecast: Forecast, population: Population, size: int) -> Array:
    """Likely points close to the rarest level."""
    k, weights = _rarest(population), population.weights
    order = np.argsort(np.abs(population.scores[:, k]))
    count = max(np.searchsorted(np.cumsum(weights[order]), 0.3 * population.rare[k]), 20)
    return population.u[order[resample(weights[order[:count]], size, forecast.event.g.rng)]]


def _check_points(near: Array, along: int, total: int) -> Array:
    """Some of the points `near` the model's limit state, and corners where that may be missing."""
    dim = near.shape[1]
    across = np.linalg.svd(near - near.mean(axis=0), full_matrices=False)[2][0]
    evenly = ((np.arange(along) + 0.5) * len(near) / along).astype(int)
    near = near[np.argsort(near @ across)[evenly]]
    corner = 2.1 / min(dim, 4) ** 0.5 * np.where(near.mean(axis=0) > 0, -1.0, 1.0)
    turned = corner * (-1) ** np.arange(dim)
    return np.vstack([near, corner, turned, -corner, -turned])[:total]


def _checked(model: Additive, forecast: Forecast, population: Population, checks: int) -> Reduction:
    """Compare with g away from the axes. Margins are free of the responses' units."""
    g, k, levels = model.g, _rarest(population), forecast.event.levels

    def margin(values: Array) -> Array:
        return g.structure.scaled_margin(values, levels[k], model.warp.scale)

    if len(model.lost) and forecast.values(model.lost).max() > levels.min():
        complaint = "The model is invalid at a point that the additive model would take as safe."
        return Reduction(forecast, population, 1.0, complaint, {})
    along = max(checks - 4, (checks + 1) // 2)
    points = _check_points(_on_limit_state(forecast, population, 400), along, checks)
    values, expected = g.components(points), margin(model.values(points))
    errors = margin(values) - expected
    if not (valid := np.isfinite(errors)).any():
        complaint = "The model is invalid at every off-axis point, so additivity is unchecked."
        return Reduction(forecast, population, 1.0, complaint, {})
    # An infinite value says no more than on which side of the level it lies
    crossed = np.isinf(errors) & (errors * expected < 0)
    errors = np.where(crossed, -expected, np.where(valid, errors, 0.0))
    # An error of one sign along the limit state moves it; one of mixed sign mostly cancels
    shift = abs(errors[:along].mean()) + 0.3 * errors[:along].std()
    is_moved = np.abs(margin(model.values(population.u))) < shift
    change = population.weights @ is_moved / 2 / max(population.rare[k], LEAST_PROBABILITY)
    usual = margin(model.values(g.rng.standard_normal((4096, g.dim))))
    scatter = np.ptp(np.quantile(usual, [0.16, 0.84])) / 2
    complaint = ""
    if change > MOST_CHANGE or np.any(np.abs(errors[along:]) > 0.5 * scatter):
        complaint = (
            "g is not additive: at off-axis points the model is wrong by up to "
            f"{np.abs(errors).max() / max(scatter, 1e-300):.2g} times the scatter of g."
        )
    predicted, true = forecast.values(points[valid]), g.join(values[valid])
    compared = {"checked_predicted": predicted, "checked_true": true}
    return Reduction(forecast, population, change, complaint, compared)
