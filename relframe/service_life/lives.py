"""Lives drawn by importance sampling, and the instants in each spell at which one may fail."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array
from ..estimate import WeightedSample
from ..model.loads import Process
from ..sampling.mixture import Mixture, fitted_density
from .spells import Spells

NATURAL = 0.15  # of the lives: those drawn as they come, which bounds every weight
_SCORES = np.linspace(-5, 8, 261)


class Instant(NamedTuple):
    """Which value the fast loads have, and how far through the spell; or at random, if None.

    `rank` counts the peaks from the most extreme, or else the values between them.
    """

    kind: Literal["high", "low", "between"]
    rank: int
    place: float | None


def possible_instants(spells: Spells, depth: int) -> list[Instant]:
    """So many of each kind, in an order in which the later ones should add ever less."""
    places = [1.0, 0.0, *map(_van_der_corput, range(1, depth))]
    if spells.fast is None:
        return [Instant("between", 0, p) for p in places[: None if spells.service.is_ageing else 1]]
    if not isinstance(spells.fast.load, Process):  # no more values than there are pulses
        depth = min(depth, int(spells.stays.mean() / spells.fast.load.duration / 3 + 1e-6))
    ranked = itertools.product(range(depth), ("high", "low", "between"))
    instants = [Instant(kind, rank, None) for rank, kind in ranked]  # type: ignore[arg-type]
    return [Instant("between", 0, 1.0), Instant("between", 0, 0.0), *instants]


def _van_der_corput(k: int) -> float:
    """1/2, 1/4, 3/4, 1/8 and so on."""
    return int(f"{k:b}"[::-1], 2) / 2 ** k.bit_length()


@dataclass(frozen=True)
class Draws:
    """A row for each of some spells of some lives.

    `scores` is u, and then the normal scores of the fast loads' highest and lowest peak.
    """

    scores: Array
    spell: Array


class Lives:
    """Draws whole lives. Until it is aimed at some failures, it draws them as they come.

    What lasts is drawn from a mixture, and so is each held load in one spell, chosen at random.
    What is new in each spell is drawn twice there: as it comes, and from a second mixture. The
    weights are those of multiple importance sampling, by the balance heuristic.

    Parameters
    ----------
    sample
        Instants that fail. Several fast loads peak along the direction in which these lie.
    """

    def __init__(self, spells: Spells, sample: WeightedSample, rng: np.random.Generator) -> None:
        self.spells, self._rng = spells, rng
        self.dim = dim = sample.u.shape[1]
        self._held = np.concatenate([np.arange(0), *(loads.columns for loads in spells.held)])
        self._fresh, fast = spells.fresh, np.arange(0)
        if spells.fast:
            fast, self._fresh = spells.fast.columns, np.append(spells.fresh, [dim, dim + 1])
            scaled = sample.u[:, fast] * np.sqrt(sample.weights[:, None])
            self._direction = np.linalg.svd(scaled, full_matrices=False).Vh[0]
        others = [*self._fresh, *fast, spells.service.clock]
        self._lasting = np.setdiff1d(np.arange(dim), others)
        # Early spells get more, since the first steps' pf rests on those few alone
        early = np.diff(np.log(np.append(0, spells.ends) + spells.service.times[0]))
        self._chances = (early / early.sum() + 2 / len(spells)) / 3
        self._of_lasting: Mixture | None = None
        self._of_fresh: Mixture | None = None

    def with_peaks(self, u: Array) -> Array:
        """The scores of draws in which these instants are peaks, where they are extreme enough."""
        peaks = self._rng.standard_normal((len(u), 2))
        if fast := self.spells.fast:
            along = u[:, fast.columns] @ self._direction
            levels = fast.load.level_exceeded(-special.log_ndtr(_SCORES) / self.spells.stays.mean())
            peaks = np.maximum(peaks, np.interp(np.outer(along, [1, -1]), levels, _SCORES))
        return np.hstack([u, peaks])

    def aim(self, scores: Array, weights: Array) -> None:
        """At these weighted draws, which failed."""
        if len(self._lasting):
            self._of_lasting = self._fitted(scores[:, self._lasting], weights, NATURAL)
        if len(self._fresh):
            self._of_fresh = self._fitted(scores[:, self._fresh], weights, 0.02)

    def _fitted(self, scores: Array, weights: Array, natural: float) -> Mixture:
        fitted = fitted_density(scores, weights, self._rng)
        plain = Mixture.around(np.zeros((1, scores.shape[1])))
        return Mixture.blend([(natural, plain), (0.15, fitted.spread()), (0.85 - natural, fitted)])

    @property
    def draws_a_spell(self) -> int:
        return 1 if self._of_fresh is None else 2

    def draw(self, size: int, count: int) -> tuple[Draws, Array, Array]:
        """Lives, as far as the first `count` spells.

        Returns their draws, by life, spell and repeat; their weights; and each draw's share.
        """
        spells, rng, shape = self.spells, self._rng, (size, count, self.draws_a_spell)
        chances = self._chances[:count] / self._chances[:count].sum()
        lasting = np.zeros((size, self.dim + 2))
        if len(self._lasting):
            density = self._of_lasting or Mixture.around(np.zeros((1, len(self._lasting))))
            lasting[:, self._lasting] = density.draw(size, rng, even=self._of_lasting is not None)
        scores = lasting[:, None].repeat(count, axis=1)
        at = rng.choice(count, size, p=chances)
        for loads in spells.held:
            given = lasting[:, loads.columns]
            scores[:, :, loads.columns] = spells.histories(loads.load, at, given, rng)[:, :count]
        weights = np.exp(spells.service.log_weight(lasting[:, : self.dim])) * self._ratio(
            scores, chances
        )
        for loads in spells.held:
            overshoot = spells.overshoot(loads.load)[:count, None]
            scores[:, :, loads.columns] += np.sign(scores[:, :, loads.columns]) * overshoot

        scores, shares = scores[:, :, None].repeat(shape[2], axis=2), np.ones(shape)
        fresh = rng.standard_normal((*shape, len(self._fresh)))
        if self._of_fresh is not None:
            aimed = self._of_fresh.draw(size * count, rng)
            fresh[:, :, 1] = aimed[rng.permutation(len(aimed))].reshape(fresh[:, :, 1].shape)
            ratios = self._of_fresh.ratio(fresh.reshape(-1, len(self._fresh))).reshape(shape)
            shares = ratios / (1 + ratios)
        scores[..., self._fresh] = fresh
        spell = np.broadcast_to(np.arange(count)[:, None], shape).ravel()
        return Draws(scores.reshape(len(spell), -1), spell), weights, shares

    def _ratio(self, scores: Array, chances: Array) -> Array:
        """Each life's natural density, over that of all the ways in which it could be drawn."""
        if self._of_lasting is None:
            return np.ones(len(scores))
        if not len(self._held):
            return self._of_lasting.ratio(scores[:, 0, self._lasting])
        rows = scores[:, :, self._lasting].reshape(-1, len(self._lasting))
        return 1 / ((1 / self._of_lasting.ratio(rows)).reshape(len(scores), -1) @ chances)

    def at(self, draws: Draws, instants: Sequence[Instant]) -> Iterator[Array]:
        """For each of these instants, the u of all the draws."""
        spells, rng, count = self.spells, self._rng, len(draws.spell)
        peaks = self._peaks(draws, 1 + max(each.rank for each in instants))
        for kind, rank, place in instants:
            u = draws.scores[:, : self.dim].copy()
            through = rng.random(count) if place is None else place
            times = spells.starts[draws.spell] * (1 - through) + spells.ends[draws.spell] * through
            u[:, spells.service.clock] = spells.service.score_of(times)
            if spells.fast:
                values = rng.standard_normal((count, len(self._direction)))
                low, high, along = peaks["low"][0], peaks["high"][0], values @ self._direction
                if kind != "between":
                    wanted = peaks[kind][rank]
                elif isinstance(spells.fast.load, Process) and place is None:  # it passes them all
                    wanted = low + (high - low) * rng.random(count)
                else:
                    wanted = along.clip(low, high)
                u[:, spells.fast.columns] = values + np.outer(wanted - along, self._direction)
            yield u

    def _peaks(self, draws: Draws, count: int) -> dict[str, Array]:
        """A row for each rank. In the rates at which they are exceeded, they are Poisson points."""
        if self.spells.fast is None:
            return {}
        arrivals = self._rng.exponential(size=(count, 2, len(draws.spell)))
        arrivals[0] = -special.log_ndtr(draws.scores[:, self.dim :].T) + 1e-300
        stays = self.spells.stays[draws.spell] + 1e-300
        levels = self.spells.fast.load.level_exceeded(np.cumsum(arrivals, axis=0) / stays)
        return {"high": levels[:, 0], "low": -levels[:, 1]}
