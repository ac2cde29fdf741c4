"""The search for failure regions that an estimator knows nothing of.

A steep mode or a jump gives no sign of itself until a run falls inside it. So far probes are run
where the estimator expects them to hold, and one that does not is traced back to the likeliest part
of its region. For brevity, failing here means being on the rarer side of the level.
"""

from typing import Protocol

import numpy as np
from scipy import special

from ....arrays import Array, typical_deviation
from ...active_learning.run_limits import whole_batches
from ..question import Question
from ..region import Region
from .probes import place_probes
from .rays import Rays

CLEARANCE = 0.3  # of the median margin: a probe expected to hold by less would prove nothing
NEGLIGIBLE = 0.02  # of the probability
MOST_PASSES = 5  # of probes, each replacing those that fell in known or negligible regions


class Expectation(Protocol):
    """What an estimator expects for one question.

    Attributes
    ----------
    beyond_beta
        How far past beta the probes must reach. A plane 0.35 past it holds a quarter of the
        probability; more also allows for a region that curves away, and takes more probes.
    most_traces
        The failed probes to follow up before the search is given up as inconclusive.
    """

    beyond_beta: float
    most_traces: int

    def clearance(self, u: Array) -> Array:
        """The margin at rows of u, about 1 at a typical point and 0 at the known regions."""

    def covers(self, u: Array) -> Array:
        """Whether the estimator would allow for these points, were they to fail."""


class Unknown:
    """The `Expectation` of an estimator that knows of no failure at all."""

    beyond_beta, most_traces = 0.6, 3

    def clearance(self, u: Array) -> Array:
        return np.ones(len(u))

    def covers(self, u: Array) -> Array:
        return np.zeros(len(u), bool)


class RegionSearch:
    """Probes one limit state, for any of its levels."""

    def __init__(self, batch: int) -> None:
        self._batch = batch
        self._probes: list[tuple[Array, Array]] = []
        self._region_runs: list[tuple[Array, Array]] = []

    def find(self, question: Question, expectation: Expectation, probe: bool) -> list[Region]:
        """New regions, by the probes made so far and, with `probe`, by as many more as it takes."""
        search, followed = _Search(question, expectation, self._batch), 0
        question.is_inconclusive = False
        for _ in range(MOST_PASSES):
            if probe and len(u := search.next_probes(self._probes)):
                self._probes.append((u, question.g.components(u)))
            new, followed = self._probes[followed:], len(self._probes)
            if not new or not search.follow_up(*map(np.vstack, zip(*new, strict=True))):
                break
        else:
            question.is_inconclusive = True
        if search.found:
            self._region_runs += search.region_runs
            question.regions += search.found
        return search.found

    def take_region_runs(self, with_probes: bool = False) -> list[tuple[Array, Array]]:
        """The runs near the regions that were found, as pairs of u and responses."""
        region_runs, self._region_runs = self._region_runs, []
        return region_runs + self._probes * with_probes


class _Search:
    """One search for one question."""

    def __init__(self, question: Question, expectation: Expectation, batch: int) -> None:
        self._question, self._expectation, self._batch = question, expectation, batch
        self._needed, self._traces = CLEARANCE, 0
        self.found: list[Region] = []
        self.region_runs: list[tuple[Array, Array]] = []

    def next_probes(self, earlier: list[tuple[Array, Array]]) -> Array:
        question = self._question
        held = [u[question.margin(values) > 0] for u, values in earlier]
        return place_probes(
            question,
            distance=question.beta + self._expectation.beyond_beta,
            room=self._room,
            held=np.vstack([np.zeros(question.g.dim), *held]),
            batch=self._batch,
        )

    def follow_up(self, u: Array, values: Array) -> bool:
        """Trace the probes that should have held, and say whether others must take their place."""
        question, expectation = self._question, self._expectation
        rays = Rays(question, typical_deviation(values), self._batch)
        failed = u[question.margin(values) <= 0]
        if not len(failed):
            return False
        question.has_occurred = True
        for suspect in failed[np.argsort(-expectation.clearance(failed))]:
            if self._room(suspect[None])[0] <= 0:
                continue
            if self._traces == expectation.most_traces:
                question.is_inconclusive = True
                break
            self._traces += 1
            if region := rays.trace(suspect, self._is_known):
                self._judge(region, suspect)
        if self.found:
            self.region_runs += rays.runs_near(self.found)
        return not (self.found or question.is_inconclusive)

    def _room(self, u: Array) -> Array:
        """Positive where a probe is expected to hold, and is clear of every plane traced so far."""
        clear = [-plane.depth(u) / plane.distance - 0.15 for plane in self._question.planes]
        return np.min([self._expectation.clearance(u) - self._needed, *clear], axis=0)

    def _is_known(self, u: Array) -> bool:
        return bool(self._expectation.clearance(u[None])[0] < CLEARANCE / 2)

    def _judge(self, region: Region, suspect: Array) -> None:
        if self._matters(region):
            self.found.append(region)
        elif self._is_known(region.point):  # a false alarm: so far out, the estimator is too bold
            self._needed = min(1.1 * self._expectation.clearance(suspect[None])[0], 0.9)
        self._question.planes.append(region)

    def _matters(self, region: Region) -> bool:
        """Whether runs show that enough of a region fails, and is not allowed for."""
        question, g = self._question, self._question.g
        u = region.draw(200, g.rng)
        missed = ~self._expectation.covers(u)
        mass = special.ndtr(-0.93 * region.distance) * missed.mean()  # a rough plane lies too far
        if mass <= NEGLIGIBLE * special.ndtr(-question.beta) or missed.mean() < 0.1:
            return False
        u = u[missed][: whole_batches(8, self._batch)]
        values = g.components(u)
        self.region_runs.append((u, values))
        region.purity = float(np.mean(question.margin(values) <= 0))
        return region.purity > 0.2
