"""One level or beta to be answered, and what is known of it so far."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ...arrays import Array
from ...evaluation.limit_state import LimitState
from ..estimate import Target
from ..sampling.mixture import Mixture
from ..sampling.rare_event import rare_margin
from .region import Region
from .rounds import Round, combined

FLIP_ABOVE = 0.7  # a probability at which the other side becomes the rare one; 0.5 would flutter
UNSEEN_BETA = 4.5  # how far out to look while nothing is known of the rare side


@dataclass(eq=False)
class Question:
    """A target for a limit state.

    Attributes
    ----------
    level
        The target's own, or the latest guess at the level that has its beta.
    side
        +1 if failure is the rarer side of the level, and -1 if safety is.
    regions, planes
        Parts of the rare side that were hidden from the estimator; and all that have been traced.
    is_searched, is_inconclusive
        Whether a search for such regions has ended without finding another; and whether it left
        failed probes unexplained.
    has_occurred
        Whether a run has been seen on the rare side.
    latest
        The answer after the last round, even if that round no longer counts.
    estimates
        Rows of the evaluations spent, pf, and the ends of its interval.
    """

    g: LimitState
    target: Target
    level: float = 0.0
    side: int = 1
    rounds: list[Round] = field(default_factory=list)
    regions: list[Region] = field(default_factory=list)
    planes: list[Region] = field(default_factory=list)
    is_searched: bool = False
    is_inconclusive: bool = False
    has_occurred: bool = False
    latest: Round | None = None
    estimates: list[Sequence[float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.target.level is None:
            self.side = 1 if self.target.value >= 0 else -1
        else:
            self.level = self.target.level

    @property
    def wanted(self) -> float | None:
        """The probability of the rarer side, if that is given and the level is asked for."""
        return None if self.target.beta is None else float(special.ndtr(-abs(self.target.beta)))

    @property
    def answer(self) -> Round | None:
        """From the rounds that still count."""
        return self.latest if self.rounds else None

    @property
    def error(self) -> float:
        return np.inf if self.answer is None else self.answer.error

    @property
    def beta(self) -> float:
        """The size of beta, kept to the range in which it is worth looking around."""
        rare = self.wanted or (self.latest.rare if self.latest else 0.0)
        return -float(special.ndtri(np.clip(rare, 1e-15, 0.3))) if rare > 0 else UNSEEN_BETA

    def add(self, new: Round) -> None:
        before = self.answer
        if before is not None and new.contradicts(before):
            self.rounds.clear()  # they were blind to something that has since been learnt
        self.rounds.append(new)
        self.latest = combined(self.rounds, self.wanted)
        if self.latest.rare > 0:
            pf, interval = self.latest.as_pf(self.side)
            self.estimates.append((self.g.n_evals, pf, *interval))
            self.g.evaluator.progress.report(pf, interval)

    def choose_side(self, rare: float) -> None:
        """Turn to the other side if this one has proved to be the likely one."""
        if self.wanted is not None or rare <= FLIP_ABOVE:
            return
        self.side, self.is_searched = -self.side, False
        self.rounds, self.regions, self.planes = [], [], []
        self.latest, self.has_occurred = None, False

    def margin(self, values: Array, spread: Array | float = 1.0) -> Array:
        """From rows of responses: at most 0 just on the rare side. An invalid run has failed."""
        return rare_margin(self.g.join((values - self.level) / spread), self.side)

    def guarded(self, density: Mixture, beta: float) -> Mixture:
        """The density, with a part for each hidden region and a wide one for the rest."""
        parts = [(0.9, density), (0.1, Mixture.wide(self.g.dim, beta))]
        if self.regions:
            centres = np.array([region.point for region in self.regions])
            parts.append((0.3, Mixture.around(centres)))
        return Mixture.blend(parts)
