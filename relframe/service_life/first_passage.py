"""The chance of a first failure in each step, by simulating lives on a cheap limit state."""

import contextlib
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..estimate import WeightedSample
from ..evaluation.budget import Budget
from .lives import Lives, possible_instants
from .spells import Service, Spells

Fails = Callable[[Array], Array]  # of rows of u

DEPTHS = 8, 64  # instants of each kind that are tried in a spell: at first, and if too few
PILOT = 40_000  # draws of spells, on which they are tried and the lives are aimed
NEEDLESS = 0.003  # of the failures: an instant that alone shows fewer is left out
UNRESOLVED = 0.02  # of the failures: if only the later instants show more, it needs more
DRAWS_A_VALUE = 8  # spells that are drawn in the time of one value, which count towards the limits
FEWEST_LIVES, FEWEST_FAILURES = 512, 30
# The most values of the limit state: to smooth the steps, and for the cumulative pf
LIMITS = np.array([1_500_000, 30_000_000])
MOST_NUMBERS = 2_000_000  # of u, in one batch
NEGLIGIBLE = 1e-8  # a probability over the whole life that no decision rests on
MATTERS = 1e-6  # a smaller cumulative pf is not held to the target, unless it is the last


class Tally:
    """Sums over lives, and of their squares, with a column for each step.

    The rows are: first failures in that step; those by its end, since `survived`; and the lives
    that have failed before it, and that have not.
    """

    def __init__(self, steps: int) -> None:
        self._sums, self._squares = np.zeros((2, 4, steps))
        self.counts = np.zeros(steps)  # of the lives that were followed as far as each
        self.n_lives = self.n_draws = self.n_values = 0

    def add(self, values: Array) -> None:
        """They may be for the first steps alone."""
        _, lives, steps = values.shape
        self._sums[:, :steps] += values.sum(axis=1)
        self._squares[:, :steps] += (values**2).sum(axis=1)
        self.counts[:steps] += lives
        self.n_lives += lives

    @property
    def means(self) -> Array:
        return self._sums / self.counts

    @property
    def covs(self) -> Array:
        """1 where nothing was seen."""
        squared = self._sums**2
        shares = np.divide(self._squares, squared, out=np.ones(squared.shape), where=squared > 0)
        return np.sqrt(np.clip(shares - 1 / self.counts, 0, 1))


class FirstPassage:
    """It assumes nothing monotonic, but tries which instants of a spell it must look at.

    `sample` has instants that fail, about as first failures do.

    Attributes
    ----------
    is_resolved
        Whether more instants in a spell would show next to no more failures.
    is_to_come
        For each step, whether it ends after the time survived.
    resolution
        The pf that a step may have, if no life failed in it.
    """

    def __init__(
        self, service: Service, fails: Fails, sample: WeightedSample, rng: np.random.Generator
    ) -> None:
        self._service, self._fails, self._sample, self._rng = service, fails, sample, rng
        self.is_to_come, self.resolution = service.times > service.survived, 0.0
        self._choose_instants(Spells(service))
        if not self.is_resolved and self._lives.spells.fast:
            with contextlib.suppress(InputError):  # too many pulses to follow one by one
                self._choose_instants(Spells(service, by_peaks=False))

    def _choose_instants(self, spells: Spells) -> None:
        """The fewest that show the first failures that all of them do."""
        self._lives = lives = Lives(spells, self._sample, self._rng)
        lives.aim(lives.with_peaks(self._sample.u), self._sample.weights)
        for depth in DEPTHS:
            self._instants = instants = possible_instants(spells, depth)
            shown, weights = self._pilot(tries_all=True)
            late = ~shown[:, : len(instants) // 2 + 1].any(axis=1)
            self.is_resolved = bool(weights @ late <= UNRESOLVED * weights.sum())
            if self.is_resolved:
                break
        if len(weights) >= FEWEST_FAILURES:
            self._instants, least = [], NEEDLESS * weights.sum()
            while (gains := weights @ shown).max() > least:
                self._instants.append(instants[gains.argmax()])
                weights = weights * ~shown[:, gains.argmax()]

    def _pilot(self, tries_all: bool = False) -> tuple[Array, Array]:
        """A step of the cross-entropy method, in which each step of the life counts alike.

        Returns, for each first failure, the instants that showed it, and its weight.
        """
        self._tally, failures = Tally(len(self._service.times)), []
        while self._tally.n_draws < PILOT or self._tally.n_lives < FEWEST_LIVES // 16:
            failures.append(self._add(tries_all=tries_all))
        scores, shown, steps, weights = map(np.concatenate, zip(*failures, strict=True))
        annual = self._tally.means[0]
        weights /= np.maximum(annual, min(NEGLIGIBLE, annual.max() / 1e3) or 1)[steps]
        if len(weights) >= FEWEST_FAILURES:
            self._lives.aim(scores, weights)
        return shown, weights

    @property
    def _batch_size(self) -> int:
        return max(MOST_NUMBERS // (2 * len(self._lives.spells) * (self._lives.dim + 2)), 1)

    def estimate(self, cov: float, budget: Budget) -> None:
        """Draw until the cumulative pf has this CoV and, if that is cheap, each step's too."""
        self._pilot()
        self._tally = tally = Tally(len(self._service.times))
        while tally.n_lives < FEWEST_LIVES:
            self._add()
        while not budget.is_out_of_time():
            means, covs = tally.means[:2], tally.covs[:2]
            matters = means >= np.minimum([[NEGLIGIBLE], [MATTERS / 3]], means[1, -1])
            is_noisy = matters & (covs > cov) & (tally.n_values < LIMITS[:, None]) & self.is_to_come
            if not is_noisy.any():
                break
            self._add(n_steps=1 + np.flatnonzero(is_noisy.any(axis=0))[-1])
        seen = tally.means[0][tally.means[0] > 0]
        self.resolution = float(seen.min()) if len(seen) else 1.0

    def count(self, size: int) -> None:
        """So many lives, drawn as they come."""
        self._lives = Lives(self._lives.spells, self._sample, self._rng)
        self._tally, self.resolution = Tally(len(self._service.times)), 3 / size
        while self._tally.n_lives < size:
            self._add(size - self._tally.n_lives)

    def _add(
        self, most: float = np.inf, tries_all: bool = False, n_steps: int | None = None
    ) -> tuple[Array, ...]:
        """Tally some more lives, through all steps or the first few. Returns, of their first
        failures: the scores, the instants that showed each, the step and the weight."""
        lives, spells, tally = self._lives, self._lives.spells, self._tally
        last = np.searchsorted(spells.step, np.arange(len(self._service.times)), "right") - 1
        last, usual = last[:n_steps], PILOT // (len(spells) * lives.draws_a_spell) + 1
        size = int(min(self._batch_size, max(tally.n_lives // 4, usual), most))
        draws, weights, shares = lives.draw(size, last[-1] + 1)
        shown = np.zeros((len(draws.spell), len(self._instants)), bool)
        for k, u in enumerate(lives.at(draws, self._instants)):
            if (is_open := tries_all | ~shown.any(axis=1)).any():
                shown[is_open, k] = self._fails(u[is_open])
                tally.n_values += int(is_open.sum())
        failed = np.asarray(shown.any(axis=1))
        tally.n_draws += len(failed)
        tally.n_values += size * len(spells) // DRAWS_A_VALUE
        # Each spell's hazard is unbiased, and independent of the others' in that life
        parts = shares * failed.reshape(shares.shape)
        after = weights[:, None] * np.cumprod(1 - parts.sum(axis=2), axis=1)
        before = np.hstack([weights[:, None], after[:, :-1]])
        before[:, spells.middles[: last[-1] + 1] < self._service.survived] = 0
        since = np.cumsum(before * parts.sum(axis=2), axis=1)[:, last]
        firsts = np.diff(since, prepend=0)
        left = after[:, last] + firsts
        tally.add(np.array([firsts, since, weights[:, None] - left, left]))
        masses = (parts * before.clip(0)[:, :, None]).ravel()
        rows = np.flatnonzero(masses)
        return draws.scores[rows], shown[rows], spells.step[draws.spell[rows]], masses[rows]

    def hazards(self) -> tuple[Array, Array, Array]:
        """For each step, minus the log of the chance of surviving it, given all before; the CoV
        of that; and the CoV of the sum of those so far."""
        (firsts, _, gone, left), covs = self._tally.means, self._tally.covs
        left = np.where(gone < 0.5, 1 - gone, left)  # whichever is the better known
        chances = np.divide(firsts, left, out=np.ones(len(left)), where=left > 1e-9)
        chances = chances.clip(0, 1 - 1e-12) * self.is_to_come
        of_left = covs[3] * (gone >= 0.5)
        return -np.log1p(-chances), np.hypot(covs[0], of_left), covs[1]
