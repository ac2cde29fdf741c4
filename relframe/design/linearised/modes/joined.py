"""The modes that make up one constraint, and a sample of their planes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ....arrays import Array
from ....model.system import System
from ....model.transform import Transform
from ....reliability.sampling.mixture import Mixture
from ....reliability.sampling.streams import sobol_normals
from ...sampled.densities import adapted, tail_density
from ...sampled.joined_quantile import JoinedQuantile
from .mode import Mode

MarginsOfPlanes = Callable[[list[Mode], Transform, Array], Array]

MOST_NUMBERS = 10_000_000  # in a sample of the margins
OUTDATED = 0.3  # a sample is drawn again once a design point has moved this far in u
REMOTE = 1.5  # in beta: a remoter mode is sampled as if it were this near, in case it comes nearer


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
