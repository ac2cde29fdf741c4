"""What the surrogate says about each target, and how far that can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...arrays import Array
from ...surrogates.base import Surrogate
from ...surrogates.informative_points import coherence
from ..estimate import Target
from .metamodel import Metamodel
from .population import Cumulative, Population

MOST_LEVELS_CHECKED = 48  # the error at the others is interpolated
UNSEEN = 1e-22  # a probability below this counts as no region found
TINY = 1e-250

# If the surrogate's error were the same all along the limit state, the mass expected to be
# misclassified on one side would be 0.4 deviations' worth, so 5 times it spans 95 %.
SPAN = 5.0

# Kriging is not trusted to know of more cancelling than this. It rounds off kinks, always one way.
LEAST_COHERENCE = {"smooth": 0.45, "rough": 0.8}
# Beyond so many variables those floors fall, since the error then comes from many small terms that
# do cancel. Held up, they cost hundreds of runs; lowered sooner, they let kinks through.
MANY_VARIABLES = 20


@dataclass(frozen=True)
class Assessment:
    """Arrays over the targets. Probabilities are of the rarer side, failure where `side` is 1.

    Attributes
    ----------
    more, less
        How much higher and lower `rare` may be for the surrogate's error, at 95 %.
    unsure
        The probability of invalid regions that the surrogate would otherwise call safe.
    doubt
        For each point and response, the misclassified mass relative to the probability at stake.
    """

    population: Population
    levels: Array
    side: Array
    rare: Array
    sampling_std: Array
    more: Array
    less: Array
    unsure: Array
    doubt: Array

    @property
    def metamodel(self) -> Metamodel:
        return self.population.metamodel

    @property
    def surrogate(self) -> Surrogate:
        return self.metamodel.surrogate

    @property
    def rng(self) -> np.random.Generator:
        return self.metamodel.g.rng

    @property
    def candidates(self) -> Array:
        return self.population.u

    def on_limit_state(self, size: int) -> Array:
        margins = self.population.margin(self.levels[self.rarest])
        return self.candidates[np.argsort(np.abs(margins))[:size]]

    @property
    def pf(self) -> Array:
        return np.where(self.side > 0, self.rare, 1 - self.rare)

    @property
    def seen(self) -> Array:
        """Whether the surrogate reaches the rare side of each level."""
        return self.rare >= UNSEEN

    @property
    def rarest(self) -> int:
        """The index of the rarest level that is seen."""
        return int(np.where(self.seen, self.rare, np.inf).argmin())

    @property
    def error(self) -> Array:
        """The relative half-width that the surrogate's error adds to the interval."""
        return np.where(self.rare > 0, (self.more + self.less) / 2 / self._scale, np.inf)

    @property
    def worst_error(self) -> float:
        return float(self.error[self.seen].max(initial=0))

    @property
    def sampling_error(self) -> Array:
        return self.sampling_std / self._scale

    @property
    def _scale(self) -> Array:
        return np.maximum(self.rare, TINY)

    def reach(self, k: int) -> float:
        """The size of beta at a target, kept to the range in which it is worth looking around."""
        return -float(special.ndtri(np.clip(self.rare[k], 1e-12, 0.3)))

    def intervals(self, floor: float = 0.0) -> Array:
        """The 95 % interval on pf, a row a target. `floor` is a relative error that is added."""
        base = np.hypot(2 * self.sampling_std, floor * self.rare)
        low = self.rare * np.exp(-np.hypot(self.less, base) / self._scale)
        high = np.where(self.rare > 0, self.rare + np.hypot(self.more, base), 1.0)
        low, high = np.where(self.side > 0, (low, high), (1 - high, 1 - low))
        # The edge of an invalid region is known only roughly
        invalid = self.population.weights @ self.population.invalid
        return np.column_stack([low - 1.5 * invalid, high + self.unsure]).clip(0, 1)


def assess(population: Population, targets: Sequence[Target], median: float) -> Assessment:
    """`median` is that of g, which decides the rarer side of each level."""
    given = np.array([target.value for target in targets])
    if targets[0].level is None:
        side = np.where(given >= 0, 1, -1)
        levels = population.distribution.level(special.ndtr(-np.abs(given)), side)
        levels = np.maximum(levels, population.value.min())
    else:
        levels, side = given, np.where(given <= median, 1, -1)
    rare, sampling_std = population.distribution.tail(levels, side)
    more, less, doubt = _surrogate_error(population, levels, side, rare)
    invalid = population.invalid
    within_invalid = Cumulative(population.value[invalid], population.weights[invalid])
    unsure = within_invalid.tail(levels, -np.abs(side))[0] if invalid.any() else 0 * rare
    return Assessment(population, levels, side, rare, sampling_std, more, less, unsure, doubt)


def _surrogate_error(
    population: Population, levels: Array, side: Array, rare: Array
) -> tuple[Array, Array, Array]:
    """`more`, `less` and `doubt`, from the mass that is expected to be misclassified."""
    order, scale = np.argsort(levels), np.maximum(rare, TINY)
    checked = order[np.unique(np.linspace(0, len(order) - 1, MOST_LEVELS_CHECKED).astype(int))]
    doubt, missed, spurious = np.zeros(population.mean.shape), [], []
    for k in checked:
        certainty, governing = population.certainty(levels[k])
        rows = np.flatnonzero((np.abs(certainty) < 6) & ~population.invalid)
        wrong = population.weights[rows] * special.ndtr(-np.abs(certainty[rows]))
        on_rare_side = (certainty[rows] <= 0) == (side[k] > 0)
        missed.append(wrong[~on_rare_side].sum() / scale[k])
        spurious.append(wrong[on_rare_side].sum() / scale[k])
        # The worse a level is known, the more it counts
        relative = wrong / (scale[k] * (1 + missed[-1]))
        doubt[rows, governing[rows]] += relative * relative.sum()
    # With several levels, errors at one do not cancel those at another
    span = SPAN * _coherence(population, doubt) if len(checked) == 1 else SPAN
    more = span * scale * np.interp(levels, levels[checked], missed)
    less = span * scale * np.interp(levels, levels[checked], spurious)
    return more, less, doubt


def _coherence(population: Population, doubt: Array) -> float:
    surrogate, g = population.metamodel.surrogate, population.metamodel.g
    found = coherence(surrogate.errors, population.u, doubt, g.rng) if surrogate.errors else 1.0
    rough = surrogate.is_rough or surrogate.was_far_off
    least = LEAST_COHERENCE["rough" if rough else "smooth"]
    return min(max(found, least * min(MANY_VARIABLES / g.active.sum(), 1)), 1)
