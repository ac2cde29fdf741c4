"""pf from the surrogate: subset simulation finds the regions, and importance sampling sums them."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from ...arrays import Array, resample
from ..estimate import Target
from ..sampling.mixture import Mixture
from ..sampling.splitting import Stage, reach_probability, reach_zero
from .assessment import Assessment, assess
from .importance_density import density_like
from .metamodel import Metamodel
from .population import Population

# More particles or points cost time in every round. Fewer lose small regions, and blur the error.
PARTICLES = 600
POPULATION = 4096
STAGE_PROBABILITY = 0.2
MOST_NUMBERS = 4_000_000  # in the final population, to bound its memory


class ImportanceEstimator:
    """Assesses a metamodel on a fresh population that covers wherever it fails, or might.

    Attributes
    ----------
    density
        The importance density of the last call.
    median
        The median of g, by the last call.
    own_density
        A method's own importance density, from which half of the population is then drawn.
    """

    density: Mixture
    median: float

    def __init__(self, targets: Sequence[Target], own_density: Mixture | None = None) -> None:
        self.targets = targets
        self.own_density = own_density

    def __call__(self, metamodel: Metamodel) -> Assessment:
        g = metamodel.g
        self.median = float(np.median(metamodel(g.rng.standard_normal((PARTICLES, g.dim)))))
        self.density = self._importance_density(metamodel)
        if self.own_density is not None:
            self.density = Mixture.blend([(1, self.own_density), (1, self.density)])
        size = POPULATION * (1 + (len(self.targets) > 1) + (g.dim > 10))
        return self.assess(Population.drawn(metamodel, self.density, size))

    def assess(self, population: Population) -> Assessment:
        return assess(population, self.targets, self.median)

    def refined(self, last: Assessment, sampling_error: float) -> Assessment:
        """The last assessment again, on a population large enough for this relative error."""
        population, density, g = last.population, self.density, last.metamodel.g
        rare = population.on_side(last.levels[0], last.side[0])
        if len(self.targets) == 1 and rare.sum() > 50:
            points = population.u[resample(population.weights * rare, 2000, g.rng)]
            fitted = density_like(points, 16, last.metamodel, self.targets[0].level)
            density = Mixture.blend([(1, density), (1, fitted)])
        shortfall = (last.sampling_error[last.rare > 0].max(initial=0) / sampling_error) ** 2
        most = min(MOST_NUMBERS / (g.dim + 2 * population.mean.shape[1]), 2**18)
        size = max(min(len(population.u) * shortfall / 2, most), 2**13)
        return self.assess(Population.drawn(last.metamodel, density, 2 ** round(math.log2(size))))

    def _importance_density(self, metamodel: Metamodel) -> Mixture:
        """A mixture fitted to subset stages towards the outermost target on each side."""
        g, targets = metamodel.g, self.targets
        # Positive on the side where failure is the rare event
        depths = np.array([t.value if t.level is None else self.median - t.level for t in targets])
        parts, beta = [], 0.0
        for side in (1, -1):
            own = np.flatnonzero(depths >= 0 if side > 0 else depths < 0)
            if not len(own):
                continue
            outermost = targets[own[np.argmax(side * depths[own])]]
            stages = _stages(metamodel, outermost, side)
            last = stages[-1]
            threshold = np.quantile(last.h, STAGE_PROBABILITY / 2)
            inside = last.h <= (max(threshold, 0) if outermost.beta is None else threshold)
            parts.append((1.0, density_like(last.u[inside, :-1], 8, metamodel, outermost.level)))
            # Earlier stages serve the levels in between, and guard against a region that died out
            share, passed = (0.5, stages[1:]) if len(own) > 1 else (0.3, stages[-1:])
            for stage in passed:
                parts.append((share, density_like(stage.u[:, :-1], 4, metamodel, outermost.level)))
            beta = max(beta, -special.ndtri(last.probability * inside.mean()))
        plain_share = 0.05 if len(targets) == 1 and beta > 2 else 1.0
        plain = Mixture.around(np.zeros((1, g.dim)))
        return Mixture.blend([*parts, (0.25, Mixture.wide(g.dim, beta)), (plain_share, plain)])


def _stages(metamodel: Metamodel, target: Target, side: int) -> list[Stage]:
    """The surrogate's error is sampled as one more variable, the last, so that the particles settle
    on each region in proportion to the probability that it really fails."""
    g, margin = metamodel.g, _uncertain_margin(metamodel, target.level, side)
    first = g.rng.standard_normal((PARTICLES + 20 * min(g.dim, 20), g.dim + 1))
    if target.beta is None:
        return list(reach_zero(margin, first, STAGE_PROBABILITY, g.rng))
    wanted = special.ndtr(-abs(target.beta))
    return list(reach_probability(margin, first, STAGE_PROBABILITY, g.rng, wanted))


def _uncertain_margin(
    metamodel: Metamodel, level: float | None, side: int
) -> Callable[[Array], Array]:
    def margin(points: Array) -> Array:
        u, error = points[:, :-1], points[:, -1:]
        mean, std = metamodel.surrogate.predict(u)
        values = metamodel.surrogate.unwarp(mean + std * error)
        if level is None:
            return side * metamodel.g.join(values)
        valid = metamodel.runs.invalid_margin(u)
        return side * np.minimum(metamodel.margin_of(values, level), valid)

    return margin
