"""What a surrogate expects at one level, as a large weighted sample in order of danger."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ....arrays import Array, resample
from ...active_learning.assessment import UNSEEN
from ...active_learning.estimator import ImportanceEstimator
from ...active_learning.metamodel import Metamodel
from ...active_learning.population import Population
from ...sampling.cross_entropy import fitted_density
from ...sampling.mixture import Mixture
from ..question import Question
from ..region import Region
from ..rounds import slope_by_level
from .calibration import Trust
from .likely_points import likely_points

CHUNK = 4096
INVALID_BLUR = 0.05  # the deviation of the edge of an invalid region, in u-space, at best
# The chance granted to points of a hidden region while the surrogate has not learnt it. It sets
# how many runs go there: less leaves the region to luck, and more starves the known ones.
REGION_CHANCE = 0.4


@dataclass(frozen=True)
class Forecast:
    """Points, the probability that each stands for, and `z`, which rises along them.

    Attributes
    ----------
    z
        The predicted margin in the surrogate's own deviations: at most 0 on the rare side.
    suspicion
        A chance of the rare side that hidden regions give each point, whatever the surrogate says.
    rare
        The probability of the rare side, roughly: the scale against which errors are judged.
    """

    level: float
    u: Array
    weights: Array
    z: Array
    suspicion: Array
    rare: float
    slope: float
    invalid: float

    @cached_property
    def rank(self) -> Array:
        """The logarithm of the probability up to each point, over that of the rare side."""
        return np.log((np.cumsum(self.weights) + 0.01 * self.rare) / (1.01 * self.rare))

    def chance(self, trust: Trust) -> Array:
        """Each point's chance of being on the rare side, as far as the surrogate knows."""
        by_z = self.z / trust.inflation
        return special.ndtr(-np.copysign(np.minimum(abs(by_z), abs(self.rank) / trust.blur), by_z))

    def feared(self, trust: Trust) -> Array:
        """The same, allowing for hidden regions."""
        return np.maximum(self.chance(trust), self.suspicion)

    def doubt(self, trust: Trust) -> float:
        """The coefficient of variation that a single run, at best, would leave."""
        chance = self.feared(trust)
        return float(self.weights @ np.sqrt(chance * (1 - chance))) / self.rare


class Forecaster:
    """Makes the forecasts for one question, and keeps its importance density between them."""

    def __init__(self, question: Question) -> None:
        self.question = question
        self._estimator = ImportanceEstimator([question.target])

    def __call__(
        self, metamodel: Metamodel, inflation: float, target_cov: float, most: int
    ) -> Forecast | None:
        """A forecast on at most so many points, or None if the surrogate sees no rare side."""
        question = self.question
        pilot = self._estimator(metamodel)
        question.level, population = float(pilot.levels[0]), pilot.population
        on_side = population.on_side(question.level, question.side)
        question.choose_side(float(population.weights @ on_side))
        z = certainty(population, question)
        worth = population.weights * special.ndtr(-z / inflation) ** 0.6
        if not worth.sum() > UNSEEN:
            return None
        fitted = self._estimator.own_density = self._density(population, worth, pilot.reach(0))
        density = Mixture.blend([(0.8, fitted), (0.2, self._estimator.density)])
        density = question.guarded(density, pilot.reach(0))
        # The sample's own error need only be small beside the surrogate's
        wrong = population.weights @ special.ndtr(-np.abs(z) / inflation)
        error = max(target_cov / 4, 0.04 * wrong / max(population.weights @ (z <= 0), UNSEEN))
        parts: list[tuple[Array, ...]] = []
        while len(parts) * CHUNK < most and (not parts or _sampling_error(parts) > error):
            part = Population.drawn(metamodel, density, CHUNK)
            parts.append(
                (part.u, part.weights, certainty(part, question), part.value, part.invalid)
            )
        u, weights, z, value, invalid = map(np.concatenate, zip(*parts, strict=True))
        weights /= len(parts)
        suspicion = _suspicion(question.regions, u, weights, z)
        rare = max(weights @ (z <= 0), weights @ np.maximum(special.ndtr(-z), suspicion) / 10)
        if not rare > UNSEEN:
            return None
        order = np.argsort(z)
        return Forecast(
            level=question.level,
            u=u[order],
            weights=weights[order],
            z=z[order],
            suspicion=suspicion[order],
            rare=float(rare),
            slope=slope_by_level(value, weights, question.side, rare),
            invalid=float(weights @ invalid),
        )

    def _density(self, population: Population, worth: Array, beta: float) -> Mixture:
        """Fitted to the points that are worth sampling, and about the modes' likeliest points."""
        u, rng = population.u, self.question.g.rng
        starts = u[np.unique([*resample(worth, 8, rng), *np.argsort(worth)[-8:]])]
        centres = likely_points(population.metamodel, self.question, starts, beta)
        fitted = fitted_density(u, worth, rng)
        if not len(centres):
            return fitted
        first_order = special.ndtr(-np.linalg.norm(centres, axis=1))
        about = Mixture.around(centres, first_order**0.6)
        return Mixture.blend([(1, fitted), (min(0.2 * len(centres), 1.5), about)])


def certainty(population: Population, question: Question) -> Array:
    """The predicted margin in deviations, at most 0 on the rare side."""
    valid = population.metamodel.runs.invalid_margin(population.u) / INVALID_BLUR
    return question.side * np.minimum(population.certainty(question.level)[0], valid)


def _sampling_error(parts: list[tuple[Array, ...]]) -> float:
    terms = np.concatenate([weights * (z <= 0) for _, weights, z, *_ in parts])
    return float(np.linalg.norm(terms / terms.sum())) if terms.any() else 0.0


def _suspicion(regions: list[Region], u: Array, weights: Array, z: Array) -> Array:
    suspicion = np.zeros(len(u))
    for region in regions:
        depth = region.depth(u)
        beyond = weights * (depth > 0)
        if beyond @ (z <= 0) < 0.8 * region.purity * beyond.sum():
            chance = REGION_CHANCE * region.purity * special.ndtr(depth / 0.4 + 0.5)
            suspicion = np.maximum(suspicion, chance)
    return suspicion
