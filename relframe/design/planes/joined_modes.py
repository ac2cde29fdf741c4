"""The modes that make up one constraint, and its beta as a smooth function of theirs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ...arrays import Array
from ...model.system import System
from ...model.transform import Transform
from ...sampling.mixture import Mixture, adapted
from ...sampling.splitting import tail_density
from ...sampling.streams import sobol_normals
from .mode import Mode

# In beta. A narrower kernel leaves derivatives noisy, and a wider one blurs which margin governs.
BANDWIDTH = 0.15
SPAN = 0.2  # in beta, to either side: over it the quantile's slope is measured
MarginsOfPlanes = Callable[[list[Mode], Transform, Array], Array]

MOST_NUMBERS = 10_000_000  # in a sample of the margins
OUTDATED = 0.3  # a sample is drawn again once a design point has moved this far in u
REMOTE = 1.5  # in beta: a remoter mode is sampled as if it were this near, in case it comes nearer


class JoinedQuantile:
    """From a weighted sample of margins, a column for each, about the quantile at a `target` beta.

    The quantile at a fixed probability is well defined however far the margins move, where pf
    itself would soon be 0 or 1.

    Attributes
    ----------
    joined
        The joined margin at each point.
    quantile, scale
        Its quantile, and how much that changes for a unit of beta.
    """

    def __init__(
        self, margins: Array, weights: Array, join: Callable[[Array], Array], target: float
    ) -> None:
        self.target, self.weights, self.joined = target, weights, join(margins)
        self._margins, self._join = np.asfortranarray(margins), join  # joins run down columns
        self._side = 1.0 if target >= 0 else -1.0  # weights are only good on the rarer side
        order = np.argsort(self._side * self.joined)
        self._sorted = self._side * self.joined[order]
        self._cumulative = np.cumsum(weights[order]) - weights[order] / 2
        shares = special.ndtr(-abs(target) + np.array([-SPAN, 0, SPAN]))
        low, middle, high = np.interp(shares, self._cumulative, self._sorted)
        self.quantile, self.scale = self._side * middle, max((high - low) / (2 * SPAN), 1e-3)
        self._share = self._smooth_share(self.joined, weights, self.quantile)
        self._latest = np.zeros(margins.shape[1]), self.joined, self.quantile

    def beta(self, shifts: Array) -> float:
        return self.target + self._shifted(shifts)[1] / self.scale

    def gradient(self, shifts: Array) -> Array:
        """Each margin counts by how often it governs among the points at the quantile."""
        if len(shifts) == 1:
            return np.array([1 / self.scale])
        joined, quantile = self._shifted(shifts)
        distance = np.abs(joined - quantile) / (BANDWIDTH * self.scale)
        near = distance < distance.min() + 4
        governing = np.abs(self._margins[near] + shifts - joined[near, None]).argmin(axis=1)
        weights = self.weights[near] * np.exp((distance.min() ** 2 - distance[near] ** 2) / 2)
        return np.bincount(governing, weights, len(shifts)) / (weights.sum() * self.scale)

    @property
    def in_tail(self) -> Array:
        """Which points lie on the rarer side of the quantile."""
        return self._side * (self.joined - self.quantile) <= 0

    @property
    def cov(self) -> float:
        """Of the tail's probability. It is on the safe side for Sobol points."""
        terms = self.weights * self.in_tail
        return float(terms.std() * len(terms) ** 0.5 / (terms.sum() or 1.0))

    def rare_share(self, bounds: Array) -> Array:
        """The probability that the joined margin lies on the rarer side of each bound."""
        return np.interp(self._side * bounds, self._sorted, self._cumulative)

    def _shifted(self, shifts: Array) -> tuple[Array, float]:
        """The joined margin, and its quantile."""
        if len(shifts) == 1:
            return self.joined, self.quantile + shifts[0]
        if not np.array_equal(shifts, self._latest[0]):
            joined = self._join(self._margins + shifts)
            # No join moves further than all its margins do
            change, last = shifts - self._latest[0], self._latest[2]
            low, high = last + change.min() - 1e-6, last + change.max() + 1e-6
            quantile = self._smooth_quantile(joined, low, high)
            self._latest = shifts.copy(), joined, quantile
        return self._latest[1:]

    def _smooth_quantile(self, joined: Array, low: float, high: float) -> float:
        near = np.abs(joined - (low + high) / 2) < (high - low) / 2 + 7 * BANDWIDTH * self.scale
        beyond = self.weights @ (~near & (self._side * (joined - low) < 0))
        margins, weights = joined[near], self.weights[near]

        def surplus(bound: float) -> float:
            share = beyond + self._smooth_share(margins, weights, bound)
            return np.log((share + 1e-300) / self._share)

        if surplus(low) * surplus(high) > 0:  # rounding, where the share is all but level
            return min(low, high, key=lambda bound: abs(surplus(bound)))
        return optimize.brentq(surplus, low, high, xtol=1e-9)

    def _smooth_share(self, joined: Array, weights: Array, bound: float) -> float:
        return weights @ special.ndtr(self._side * (bound - joined) / (BANDWIDTH * self.scale))


@dataclass(frozen=True)
class Sample:
    """Weighted points around the design points `centres`, for the quantile at a `target` beta."""

    u: Array
    weights: Array
    density: Mixture
    centres: Array
    target: float

    @classmethod
    def drawn(
        cls, density: Mixture, size: int, centres: Array, target: float, rng: np.random.Generator
    ) -> "Sample":
        size = min(size, max(MOST_NUMBERS // max(centres.shape), 2048))
        u = density.draw(size, rng, even=True)
        return cls(u, density.ratio(u) / size, density, centres, target)

    def improved(self, tail: Array, size: int, rng: np.random.Generator) -> "Sample":
        """A new one, from a density that has learnt from the rows in the tail."""
        density = adapted(self.density, self.u[tail], self.weights[tail])
        return self.drawn(density, size, self.centres, self.target, rng)


class JoinedModes:
    """A response fails if any of its modes does. `system` joins the responses, if it is given."""

    def __init__(self, modes: list[Mode], system: System | None = None) -> None:
        self.modes = sorted(modes, key=lambda mode: mode.column)
        self.is_series = system is None or system.is_series
        self._system = system
        self._columns, self._firsts = np.unique([m.column for m in self.modes], return_index=True)

    def with_modes(self, modes: list[Mode]) -> "JoinedModes":
        return JoinedModes(modes, self._system)

    @property
    def betas(self) -> Array:
        return np.array([mode.beta for mode in self.modes])

    def join(self, margins: Array) -> Array:
        """The constraint's margin, from a column for each mode."""
        if self._system is None or self.is_series:
            return margins.min(axis=1)
        responses = np.zeros((len(margins), self._system.size))
        responses[:, self._columns] = np.minimum.reduceat(margins, self._firsts, axis=1)
        return self._system.join(responses)

    def join_runs(self, values: Array, margins: Array) -> Array:
        """The same from runs of the model, where the planes give `margins`. Each response is taken
        in the units of the mode that governs it there."""
        found = np.full(margins.shape, np.inf)
        slopes, rows = np.array([mode.plane.slope for mode in self.modes]), np.arange(len(values))
        ends = [*self._firsts[1:], len(self.modes)]
        for column, first, end in zip(self._columns, self._firsts, ends, strict=True):
            governing = first + margins[:, first:end].argmin(axis=1)
            found[rows, governing] = values[:, column] / slopes[governing]
        return self.join(found)

    def sample(
        self,
        margins: Callable[[Array], Array],
        target: float,
        size: int,
        rng: np.random.Generator,
        earlier: Sample | None = None,
    ) -> Sample:
        """Points for the quantile at `target`. The earlier ones are kept while they serve, so that
        the cycles converge."""
        radii = self._radii(target)
        centres = radii[:, None] * np.array([mode.plane.alpha for mode in self.modes])
        if earlier is not None and earlier.centres.shape == centres.shape:
            moved = np.linalg.norm(centres - earlier.centres, axis=1).max()
            if max(moved, abs(target - earlier.target)) < OUTDATED:
                return earlier
        if len(self.modes) == 1 or (self.is_series and target > 1):
            density = Mixture.around(centres, special.ndtr(-np.abs(radii)) ** 0.5)
        else:
            pilot = sobol_normals(centres.shape[1], 1024, rng)
            density = tail_density(lambda u: self.join(margins(u)), pilot, target, rng)
        return Sample.drawn(density, size, centres, target, rng)

    def quantile(self, margins: Array, sample: Sample, target: float) -> JoinedQuantile:
        return JoinedQuantile(margins, sample.weights, self.join, target)

    def _radii(self, target: float) -> Array:
        """The modes' betas, all shifted alike until their probabilities add up to the target's."""
        above = self.betas - self.betas.min()

        def surplus(least: float) -> float:
            return special.logsumexp(special.log_ndtr(-above - least)) - special.log_ndtr(-target)

        least = (
            optimize.brentq(surplus, target - 1, max(target, 0) + 10) if len(above) > 1 else target
        )
        return least + (above.clip(max=REMOTE) if self.is_series else above.clip(max=10))
