"""What a surrogate expects: each point's chance of failing, and a population that sums it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import takewhile
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy import special

from ..arrays import Array
from ..estimate import Target
from ..evaluation.limit_state import LimitState
from ..sampling.mixture import Mixture, fitted_density
from ..sampling.rare_event import blame
from ..sampling.splitting import last_stage, reach_probability, reach_zero
from ..surrogates.training import Training
from ..surrogates.warp import Warp
from .runs import Runs

PARTICLES = 600  # of each stage of subset simulation
PILOT, PILOT_COV = 3000, 0.12
MOST_MODES = 100
MOST_NUMBERS = 20_000_000  # in one array of a population
LEAST_PROBABILITY = 1e-25  # a probability below which the surrogate is taken to see nothing
FLIP_ABOVE = 0.7  # a probability at which the other side becomes the rare one; 0.5 would flutter
# The error variance is taken as 0 at the surest points, up to this share of pf. With none, the
# tails of the surrogate's error draw most runs; with more, a wrong forecast there goes unnoticed.
TAIL = 0.03
# Doublings of the runs in which a level is only weakly foreseen, or rounds in which it is not at
# all, before it is left to probes. More spends runs on models that cannot fail.
PATIENCE = 3
NEAR = 0.2  # of pf: the probability in the band sampled on either side of the limit state
GUESSED = 0.3  # of pf, in a region known only by direction. More takes many runs to rule out
BLUR = 0.4  # in u: how well a traced region's edge is known, out to a beta of 4
RULED_OUT = 0.97  # a chance of safety that the forecast's own variance does not allow for
ENOUGH_RUNS_NEAR = 40  # runs near a region in one round. Fewer may all miss a narrow one by chance


@dataclass
class Region:
    """A failure region (a safe one, if `side` is -1) that the surrogate had missed.

    `missed` over `tried` is the share of the runs near it that the forecast has lately got wrong.
    If it `is_guess`, only its direction is known, and it is kept just where it would matter.
    It is taken as all that lies beyond its point. Under an exposure that `is_rough`, and may hold
    many times pf, so each failure that is foreseen there halves the doubt.
    """

    point: Array
    side: int
    is_guess: bool = False
    is_rough: bool = False
    missed: Array | float = 1.0
    tried: float = 0.0
    prior: float = 0.25  # misses assumed besides. It fades, or a thin region would never settle

    def nearness(self, u: Array) -> Array:
        beta = np.linalg.norm(self.point) + 1e-12
        return special.ndtr((u @ self.point / beta - beta) / BLUR * max(beta / 4, 1))

    def squared_error(self, u: Array) -> Array:
        return np.outer(self.nearness(u), (self.missed + self.prior) / (self.tried + 4))

    def learn(self, u: Array, weights: Array, occurs: Array, chance: Array) -> None:
        errors, near = occurs - chance, self.nearness(u) * weights
        near *= near.sum() / (near @ near + 1e-300)  # so that they sum to the effective number
        if self.is_rough:  # what is left to fear is a failure that the forecast rules out
            fading = 0.5 ** (self.nearness(u) @ (occurs * chance).max(axis=1))
            self.missed, self.prior = fading * self.missed, fading * self.prior
            errors = errors * (errors > RULED_OUT)
        self.missed = 0.3 * self.missed + near @ errors**2
        self.tried = 0.5 * self.tried + near.sum()
        self.prior /= 4 if near.sum() > ENOUGH_RUNS_NEAR else 1


class Event:
    """g <= level, for each target of one limit state.

    Attributes
    ----------
    levels
        Each target's own, or the latest guess at the level that has its beta.
    wanted
        The probabilities of the rarer sides, if those are given and the levels are sought.
    sides
        +1 where failure is the rarer side of a level, and -1 where safety is.
    proposal, own_density
        The latest forecast's, and one that a method would have points drawn from as well.
    depth
        The probability down to which a forecast looks for regions. It falls with each forecast, so
        that the first rough surrogates do not send runs far out.
    stalled_for
        For each level, for how long its rarer side has not shown itself. See `PATIENCE`.
    exposure
        For rows of u, how much a failure there counts, if not all alike. It is mostly below 1.
    """

    def __init__(
        self,
        g: LimitState,
        targets: Sequence[Target],
        exposure: Callable[[Array], Array] | None = None,
    ) -> None:
        self.g, self.exposure = g, exposure
        values = np.array([target.value for target in targets], float)
        seeks_levels = targets[0].level is None
        self.wanted = special.ndtr(-np.abs(values)) if seeks_levels else None
        self.levels = 0 * values if seeks_levels else values
        self.sides = np.where(seeks_levels & (values < 0), -1, 1)
        self.regions: list[Region] = []
        self.proposal: Mixture | None = None
        self.own_density: Mixture | None = None
        self.depth, self._n_watched = 1e-5, 0
        self.has_occurred, self.stalled_for = np.zeros(len(values), bool), np.zeros(len(values))

    @property
    def is_pursued(self) -> Array:
        """For each level, whether its rarer side is in sight, or may yet be."""
        return self.stalled_for <= PATIENCE

    def watch(self, forecast: "Forecast") -> None:
        """Update `stalled_for` and the guessed regions from a new forecast."""
        pilot, count = forecast.pilot, forecast.runs.n_learnt
        self.has_occurred = self.occurs_among(forecast.runs)
        is_shown = self.has_occurred | (pilot.uncertain_share < 0.25)
        growth, self._n_watched = np.log2(count / (self._n_watched or count)), count
        self.stalled_for = np.where(
            pilot.scale > LEAST_PROBABILITY,
            (self.stalled_for + growth) * ~is_shown,
            self.stalled_for + 1,
        )
        for region in self.regions:
            if region.is_guess:
                share = GUESSED * pilot.rare[self.sides == region.side].min(initial=0.5)
                beta = min(-special.ndtri(share), 6)
                region.point = region.point * beta / np.linalg.norm(region.point)

    def occurs(self, values: Array) -> Array:
        """Whether each run is on the rarer side of each level. An invalid one has failed."""
        return (self.g.join(values)[:, None] > self.levels) == (self.sides < 0)

    def occurs_among(self, runs: Runs) -> Array:
        return self.occurs(runs.values[runs.owners == self.g]).sum(axis=0) > 0

    def training(self, runs: Runs) -> Training:
        """What the surrogates learn from. Levels that are sought start at the runs' median."""
        inputs, y = runs.learnt()
        if self.wanted is not None and self.proposal is None:
            values = self.g.join(runs.values)
            self.levels[:] = np.median(values[np.isfinite(values)].tolist() or 0.0)
        levels = np.broadcast_to(self.levels[:, None], (len(self.levels), y.shape[1]))
        one_level = len(levels) == 1 and self.wanted is None
        blocks, join = runs.inputs.blocks, runs.structure.join
        outputs = runs.learnt_outputs()
        return Training(inputs, blocks, y, np.zeros(y.shape), levels, one_level, join, outputs)

    def outermost(self, among: Array | bool = True) -> list[int]:
        """For each side, which of these levels is the rarest."""
        rarity = self.sides * self.levels if self.wanted is None else self.wanted
        groups = [np.flatnonzero(among & (self.sides == side)) for side in (1, -1)]
        return [int(group[rarity[group].argmin()]) for group in groups if len(group)]


@dataclass(frozen=True)
class Population:
    """Independent points from the proposal, and what is forecast there: a column for each level.

    Attributes
    ----------
    weights
        The probability that each point stands for.
    scores
        How many standard deviations the point is clear of the rarer side.
    chance, squared_error
        That it is on that side; and the expected square of that chance's error.
    """

    u: Array
    weights: Array
    scores: Array
    chance: Array
    squared_error: Array

    @cached_property
    def rare(self) -> Array:
        """The probability of each rarer side."""
        return self.weights @ self.chance

    @cached_property
    def variance(self) -> Array:
        """That sampling leaves in `rare`."""
        return len(self.u) * (self.weights[:, None] * self.chance).var(axis=0)

    @cached_property
    def uncertain_share(self) -> Array:
        """The expected squared error of the chances, as a share of each probability."""
        return self.weights @ self.squared_error / self.scale

    @cached_property
    def nearness(self) -> Array:
        """1 on the predicted limit state, decaying with the probability in between."""
        order, held = np.argsort(self.scores, axis=0), np.empty(self.scores.shape)
        np.put_along_axis(held, order, np.cumsum(self.weights[order], axis=0), axis=0)
        return np.exp(-np.abs(held - self.rare) / (NEAR * self.scale))

    @cached_property
    def scale(self) -> Array:
        """The probability that errors are relative to."""
        lesser = np.minimum(self.rare, np.maximum(1 - self.rare, 1 - FLIP_ABOVE))
        return np.maximum(np.maximum(lesser, self.weights @ self.squared_error), LEAST_PROBABILITY)


class Predictor(Protocol):
    """A fitted surrogate. If it has no values, it predicts only on which side a point lies."""

    warp: Warp

    @property
    def has_values(self) -> bool: ...

    def predict(self, inputs: Array) -> tuple[Array, Array]: ...


P = TypeVar("P", bound=Predictor, covariant=True)


class Forecast(Generic[P]):
    """An event as the surrogate sees it now. Making one adapts the event's sides and levels.

    Subset simulation on the surrogate finds its regions afresh, wherever they are. Two steps of the
    cross-entropy method then fit the proposal to them. None of this costs a run.
    """

    def __init__(self, event: Event, surrogate: P, runs: Runs) -> None:
        self.event, self.surrogate, self.runs, self._rng = event, surrogate, runs, event.g.rng
        self.join = runs.structure.join
        self.level_slopes = np.zeros(len(event.levels))  # by the log of the rarer probability
        self.fitted_proposal = self._by_subsets()
        self.pilot = self._population(PILOT, adapt=True)
        for _ in range(2):
            self.fitted_proposal = self._by_cross_entropy(self.pilot)
            size = min(self._size_for(PILOT_COV), 4 * PILOT)
            self.pilot = self._population(size, adapt=True)
        event.proposal, event.depth = self.fitted_proposal, event.depth / 100

    def predict(self, u: Array) -> tuple[Array, Array]:
        """Each response's mean and standard deviation, in warped units."""
        return self.surrogate.predict(self.inputs(u))

    def inputs(self, u: Array) -> Array:
        return self.runs.inputs_at(u, self.event.g.transform.to_x(u))

    def values(self, u: Array) -> Array:
        """The median of g."""
        pieces = np.array_split(u, len(u) // PILOT + 1)
        invert = self.surrogate.warp.invert
        return np.concatenate([self.join(invert(self.predict(rows)[0])) for rows in pieces])

    def margins(self, mean: Array, k: int) -> Array:
        """From means: how far each response is above level k."""
        return mean - self.surrogate.warp(self.event.levels[k])

    def score(self, mean: Array, std: Array, k: int) -> Array:
        return self.event.sides[k] * self.join(self.margins(mean, k) / std)

    def chance_to_fail(self, population: Population, k: int) -> Array:
        return special.ndtr(-self.event.sides[k] * population.scores[:, k])

    def blame_by_runs(self, k: int) -> Array:
        """For each response, its part in the runs that failed at level k."""
        g, values = self.event.g, self.runs.values[self.runs.owners == self.event.g]
        failed = ~(values[~(g.join(values) > self.event.levels[k])] > self.event.levels[k])
        return blame(g.structure, failed).sum(axis=0)

    def population(self, cov: Array | float, least: int = 0, adapt: bool = False) -> Population:
        """Large enough to give each probability this CoV, if memory allows."""
        size = max(self._size_for(cov), least)
        return self.pilot if size <= len(self.pilot.u) else self._population(size, adapt)

    def _size_for(self, cov: Array | float) -> int:
        size = len(self.pilot.u) * np.max(self.pilot.variance / (cov * self.pilot.scale) ** 2)
        width = max(self.event.g.dim, len(self.event.levels), self.runs.n_modelled, 100)
        return int(min(max(size, PILOT), MOST_NUMBERS / width))

    @property
    def proposal(self) -> Mixture:
        """With a wide part, which bounds every weight, and a part at each traced region."""
        beta = min(float(np.linalg.norm(self.fitted_proposal.centres, axis=1).min()), 8)
        wide = Mixture.wide(self.event.g.dim, beta)
        parts = [(0.75, self.fitted_proposal), (0.15, self.fitted_proposal.spread()), (0.1, wide)]
        if self._modes is not None:
            parts.append((0.4, self._modes))
        if self.event.own_density is not None:
            parts.append((1.0, self.event.own_density))
        if regions := self.event.regions:
            parts.append((0.1, Mixture.around(np.array([region.point for region in regions]))))
        return Mixture.blend(parts)

    def _population(self, size: int, adapt: bool = False) -> Population:
        u = self.proposal.draw(size, self._rng, even=True)
        weights, exposure = self.proposal.ratio(u) / size, self.event.exposure
        return self.at(u, weights if exposure is None else weights * exposure(u), adapt)

    def at(self, u: Array, weights: Array, adapt: bool = False) -> Population:
        """The population of these points."""
        event = self.event
        pieces = map(self.predict, np.array_split(u, -(-len(u) // PILOT)))
        mean, std = map(np.vstack, zip(*pieces, strict=True))
        if adapt:
            self._adapt(mean, std, weights)
        scores = np.column_stack([self.score(mean, std, k) for k in range(len(event.levels))])
        chance = special.ndtr(-scores)
        squared_error = _without_tail(chance * special.ndtr(scores), weights, weights @ chance)
        for region in event.regions:
            squared_error = np.maximum(
                squared_error, region.squared_error(u) * (event.sides == region.side)
            )
        return Population(u, weights, scores, chance, squared_error)

    def _adapt(self, mean: Array, std: Array, weights: Array) -> None:
        """Turn to whichever side is the rarer, or move each level to the probability wanted."""
        event = self.event
        if event.exposure is not None:
            return
        if event.wanted is None:
            for k in range(len(event.levels)):
                rare = weights @ special.ndtr(-self.score(mean, std, k))
                event.sides[k] *= -1 if rare > FLIP_ABOVE * weights.sum() else 1
            return
        errors = self._rng.standard_normal((len(mean), 1))
        values = self.join(self.surrogate.warp.invert(mean + std * errors))
        for side in np.unique(event.sides):
            order, own = np.argsort(side * values), event.sides == side
            wanted = np.outer([1, 0.8, 1.25], event.wanted[own])
            level, low, high = np.interp(wanted, np.cumsum(weights[order]), values[order])
            event.levels[own], self.level_slopes[own] = level, (high - low) / np.log(1.25 / 0.8)

    def _by_subsets(self) -> Mixture:
        event = self.event
        dim = event.g.dim
        first = self._rng.standard_normal((PARTICLES, dim + 1 + (event.exposure is not None)))
        mean, std = self.predict(first[:, :dim])
        self._adapt(mean, std, np.full(PARTICLES, 1 / PARTICLES))
        self._modes = self._by_planes(first[:, :dim], mean) if mean.shape[1] > 1 else None
        parts = [] if event.proposal is None else [(0.5, event.proposal)]
        for k in event.outermost():
            score = partial(self._with_error, k)
            if event.wanted is None:
                stages = reach_zero(score, first, 0.2, self._rng)
                stage = last_stage(takewhile(lambda s: s.probability > event.depth, stages))
            else:
                stage = last_stage(reach_probability(score, first, 0.2, self._rng, event.wanted[k]))
            deepest = stage.u[stage.h <= np.quantile(stage.h, 0.3), :dim]
            parts.append((1.0, fitted_density(deepest, np.ones(len(deepest)), self._rng)))
        return Mixture.blend(parts)

    def _by_planes(self, u: Array, mean: Array) -> Mixture:
        """A Gaussian at each leading response's linearised design point, lest sampling miss it."""
        k, u = self.event.outermost()[0], u - u.mean(axis=0)
        margins = self.event.sides[k] * self.margins(mean, k)
        slopes = np.linalg.solve(u.T @ u + np.eye(u.shape[1]), u.T @ margins).T
        steepness = np.linalg.norm(slopes, axis=1) + 1e-300
        betas = (margins.mean(axis=0) / steepness).clip(0, 30)
        nearest = np.argsort(betas)[:MOST_MODES]
        nearest = nearest[betas[nearest] < betas.min() + 2]
        centres = -(slopes / steepness[:, None] * betas[:, None])[nearest]
        return Mixture.around(centres, special.ndtr(-betas[nearest]) ** 0.3)

    def _with_error(self, k: int, points: Array) -> Array:
        """The score, where the last coordinate stands for the surrogate's error.

        With an exposure, the one before it decides whether a point counts, and that comes first.
        """
        u, exposure = points[:, : self.event.g.dim], self.event.exposure
        score = self.score(*self.predict(u), k) + points[:, -1]
        if exposure is None:
            return score
        unexposed = points[:, -2] - special.ndtri(exposure(u).clip(1e-30, 0.999))
        return np.where(unexposed > 0, 1e12 * (1 + unexposed), score.clip(max=1e12))

    def _by_cross_entropy(self, pilot: Population) -> Mixture:
        """To where the rarer sides lie or may lie, with each level counting alike.

        Uncertain points get at most half, or they could crowd out a region with few points.
        """
        spread = np.sqrt(pilot.squared_error)
        spread /= np.maximum(pilot.weights @ spread / (pilot.rare + 1e-300), 1)
        interest = pilot.weights[:, None] * (pilot.chance + spread)
        totals = interest.sum(axis=0)
        if not totals.max() > LEAST_PROBABILITY:
            return self.fitted_proposal
        weights = interest @ (1 / np.maximum(totals, LEAST_PROBABILITY))
        weights[weights < 1e-3 * weights.mean()] = 0
        return fitted_density(pilot.u, weights, self._rng)


def _without_tail(squared_error: Array, weights: Array, rare: Array) -> Array:
    order = np.argsort(squared_error, axis=0)
    ascending = np.take_along_axis(squared_error, order, axis=0)
    held = np.cumsum(ascending * weights[order], axis=0)
    negligible = held < np.minimum(TAIL * rare, 0.2 * held[-1])
    return squared_error * (squared_error > (ascending * negligible).max(axis=0))
