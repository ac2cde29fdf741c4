"""The search for failure regions that an estimator knows nothing of.

A steep mode or a jump gives no sign of itself until a run falls inside it. But a region that
matters lies beyond some plane at about the distance beta, and a point far from the origin is beyond
a large share of all such planes, in any dimension. So a few dozen far probes that hold, where the
estimator expects them to, rule out nearly every such region. A probe that does not hold is traced
back to the likeliest part of its region.
"""

import math
from typing import Protocol

import numpy as np
from scipy import special

from ...arrays import Array, norm, typical_deviation
from .question import Question, Region
from .rays import Rays

MISSED = 0.004  # the share of planes that may be left without a probe beyond them
PLANES = 3000
CANDIDATES = 600
# Of a probe's coordinates, as a share of beta. Nearer probes are beyond fewer
# planes; farther ones make models break down, and surrogates raise false alarms.
SPREAD = 0.8
CLEARANCE = 0.3  # of the median margin: a probe expected to hold by less would prove nothing
NEGLIGIBLE = 0.02  # of the probability
MOST_PROBES = 200  # in a pass
MOST_TRACES = 60  # a model with more modes than this has so many that no one of them matters
MOST_PASSES = 4  # of probes that replace those which fell in known or negligible regions


class Expectation(Protocol):
    """What an estimator expects for one question.

    Attributes
    ----------
    beyond_beta
        How far past beta the planes lie. At 0.35 one holds a quarter of the probability; more also
        allows for a region that curves away from its plane, and takes more probes.
    """

    beyond_beta: float

    def clearance(self, u: Array) -> Array:
        """The margin at rows of u, about 1 at a typical point and 0 at the known regions."""

    def covers(self, u: Array) -> Array:
        """Whether the estimator would allow for these points, were they on the rare side."""


class Unknown:
    """The `Expectation` of an estimator that knows of no rare side."""

    beyond_beta = 0.6

    def clearance(self, u: Array) -> Array:
        return np.ones(len(u))

    def covers(self, u: Array) -> Array:
        return np.zeros(len(u), bool)


class RegionSearch:
    """Probes one limit state, for any of its levels."""

    def __init__(self, batch: int) -> None:
        self._batch, self._traced = batch, 0
        self._probes: list[tuple[Array, Array]] = []
        self._lessons: list[tuple[Array, Array]] = []

    def find(self, question: Question, expectation: Expectation, probe: bool) -> list[Region]:
        """New regions, by the probes made so far and, with `probe`, by as many more as it takes."""
        needed, found, followed = CLEARANCE, list[Region](), 0
        for _ in range(MOST_PASSES):
            if probe and len(u := self._placed(question, expectation, needed)):
                self._probes.append((u, question.g.components(u)))
            if followed == len(self._probes):
                break
            u, values = map(np.vstack, zip(*self._probes[followed:], strict=True))
            followed = len(self._probes)
            rays = Rays(question, typical_deviation(values), self._batch)
            suspects = u[question.margin(values) <= 0]
            if not len(suspects):
                break
            clearances = expectation.clearance(suspects)
            for k in np.argsort(-clearances):
                if clearances[k] <= needed or any(p.is_near(suspects[k]) for p in question.planes):
                    continue
                if self._traced >= MOST_TRACES:
                    break
                self._traced += 1
                region = rays.trace(suspects[k], lambda u: expectation.clearance(u) < CLEARANCE / 2)
                if region is None:
                    continue
                question.planes.append(region)
                if self._matters(question, expectation, region):
                    found.append(region)
                elif expectation.clearance(region.point[None])[0] < CLEARANCE / 2:
                    needed = min(1.1 * clearances[k], 0.9)  # a false alarm: expect less
            if found:
                self._lessons += rays.runs_near(found)
                break
        question.regions += found
        return found

    def has_reached(self, question: Question) -> bool:
        """Whether any probe is on the rare side."""
        return any((question.margin(values) <= 0).any() for _, values in self._probes)

    def take_lessons(self, with_probes: bool = False) -> list[tuple[Array, Array]]:
        """The runs near the regions that were found, as pairs of u and responses."""
        lessons, self._lessons = self._lessons, []
        return lessons + self._probes * with_probes

    def _placed(self, question: Question, expectation: Expectation, needed: float) -> Array:
        """Probes, chosen one by one to lie beyond the most planes that have none yet."""
        g, distance = question.g, question.beta + expectation.beyond_beta
        candidates = _candidates(question, expectation, distance, needed)
        held = [u[question.margin(values) > 0] for u, values in self._probes]
        past = np.vstack([np.zeros((0, g.dim)), *held])
        # One set of planes chooses the probes, and another, which had no say, judges them
        choosing, judging = (
            normals[(normals @ past.T < distance).all(axis=1)] @ candidates.T >= distance
            for normals in (_normals(g.active, g.rng), _normals(g.active, g.rng))
        )
        judging = judging[judging.any(axis=1)]  # the others lie within the known regions
        chosen: list[int] = []
        while len(judging) > MISSED * PLANES or (len(chosen) % self._batch and len(judging)):
            if len(chosen) >= MOST_PROBES:
                break
            if not choosing.any():
                choosing = judging
            chosen.append(int(choosing.sum(axis=0).argmax()))
            choosing, judging = (planes[~planes[:, chosen[-1]]] for planes in (choosing, judging))
        return candidates[chosen]

    def _matters(self, question: Question, expectation: Expectation, region: Region) -> bool:
        """Whether runs show that enough of a region is on the rare side, and not allowed for."""
        g = question.g
        u = _beyond(region, 200, g.rng)
        u = u[~expectation.covers(u)]
        mass = special.ndtr(-0.93 * region.distance)  # a rough plane lies too far out
        if mass * len(u) / 200 <= NEGLIGIBLE * special.ndtr(-question.beta) or len(u) < 20:
            return False
        u = u[: self._batch * math.ceil(8 / self._batch)]
        values = g.components(u)
        self._lessons.append((u, values))
        region.purity = float(np.mean(question.margin(values) <= 0))
        return region.purity > 0.2


def _candidates(
    question: Question, expectation: Expectation, distance: float, needed: float
) -> Array:
    """Far points that are expected to hold. Markov chains find them where they are scarce."""
    g, dim = question.g, int(question.g.active.sum())
    radius = max(SPREAD * max(question.beta, 2) * dim**0.5, distance * (1.15 + 0.1 * dim**0.5))
    farthest = radius
    limit = distance + 1.5  # no one variable goes much further than a region needs

    def far(normal: Array) -> Array:
        normal = normal * g.active
        return (normal * (radius / np.linalg.norm(normal, axis=1)[:, None])).clip(-limit, limit)

    normal = g.rng.standard_normal((CANDIDATES, g.dim))
    while True:
        clearance = expectation.clearance(far(normal))
        for step in np.geomspace(1, 0.15, 20):
            low = np.flatnonzero(clearance < needed + 0.15)
            if len(low) < CANDIDATES / 4:
                break
            fresh = g.rng.standard_normal((len(low), g.dim))
            trial = (1 - step**2) ** 0.5 * normal[low] + step * fresh
            found = expectation.clearance(far(trial))
            better = found > clearance[low]
            normal[low[better]], clearance[low[better]] = trial[better], found[better]
        holds = clearance > needed + 0.05
        if holds.mean() > 0.25 or radius < 0.55 * farthest or radius < 1.4 * distance:
            return far(normal[holds])
        radius *= 0.85  # known modes hem the origin in: more probes, nearer, must do


def _normals(active: Array, rng: np.random.Generator) -> Array:
    """Directions of planes. Failure modes often hang on a few variables, so half of them do."""
    normals = rng.standard_normal((PLANES, len(active))) * active
    normals[::2] **= 5
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _beyond(region: Region, size: int, rng: np.random.Generator) -> Array:
    """Standard normal points, given that they are in the half-space."""
    u = rng.standard_normal((size, len(region.normal)))
    along = -special.ndtri(rng.uniform(1e-9, 1, size) * special.ndtr(-region.distance))
    return u + np.outer(along - u @ region.normal, region.normal / norm(region.normal))
