"""A system whose responses are planes in u-space: its pf, and what drives it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from ...arrays import Array
from ...estimate import Mpp
from ...model.system import System, listed_cut_sets, on_side
from ...sampling.rare_event import blame
from ...sampling.splitting import last_stage, reach_zero
from ...sampling.streams import sobol_normals
from . import multinormal

FEW_PLANES = 8  # in series, past which conditioning on each in turn grows too slow
POINTS_IN_ALL, FEWEST_POINTS = 2**15, 32  # shared out among the cut sets by their probability
MOST_CONDITIONINGS = 10_000  # for the sensitivities: a cut set needs the square of its size
MOST_NUMBERS = 4_000_000


@dataclass(frozen=True)
class Face:
    """The part of a plane that bounds the failure region.

    `weight` is the rate at which the system's beta follows the plane's, and `centre` its mean.
    """

    plane: int
    weight: float
    centre: Mpp


class LinearSystem:
    """Planes that fail where alpha . u >= beta, joined by a structure.

    `side` is a guess at the rarer side of the system: +1 for failure, and -1 for safety.
    """

    def __init__(self, alpha: Array, beta: Array, structure: System, side: int) -> None:
        self._alpha, self._beta, self._structure = alpha, beta, structure
        # Nothing happens across all the normals, so those directions are left out
        self._basis = np.linalg.qr(alpha.T)[0].T
        self._rare = self._event(side)
        if self._rare.probability > 0.5:
            side, self._rare = -side, self._event(-side)
        self._side = side
        self.beta = -side * float(special.ndtri(self._rare.probability))

    def blame(self) -> Array:
        """Numbers in proportion to each plane's share of pf."""
        failure = self._rare if self._side > 0 else self._event(1)
        batches = failure.weighted_points() if self._side > 0 else failure.plain_points()
        return sum(w @ blame(self._structure, occurs) for occurs, w in batches) + 0 * self._beta

    def faces(self) -> list[Face]:
        """The faces, or none if the system is too large to find them quickly."""
        density = math.exp(-(self.beta**2) / 2) / math.sqrt(2 * math.pi)
        return [
            Face(i, rate / density, Mpp(centre @ self._basis, self._alpha[i]))
            for i, rate, centre in self._rare.faces()
        ]

    def _event(self, side: int) -> "_UnionOfCutSets":
        structure = on_side(self._structure, side)
        return _UnionOfCutSets(side * self._alpha @ self._basis.T, side * self._beta, structure)


class _UnionOfCutSets:
    """A union of cut sets, each an intersection of half-spaces.

    Points are drawn within each cut set, and weighted by one over the number that they lie in.
    """

    def __init__(self, alpha: Array, beta: Array, structure: System) -> None:
        # Planes that coincide are parted, so that just one of them bounds the event
        self._alpha, self._beta = alpha, beta + 1e-9 * np.arange(len(beta)) / len(beta)
        self._structure = structure
        self._cut_sets = listed_cut_sets(structure)
        self._rng = np.random.default_rng(0)  # first-order results do not depend on the seed
        self._most = min(multinormal.MOST_POINTS, _power_of_two(MOST_NUMBERS / len(beta)))

    @cached_property
    def probability(self) -> float:
        if self._structure.is_series and len(self._beta) <= FEW_PLANES:
            return multinormal.union(self._alpha, self._beta)
        if self._structure.is_parallel:
            return multinormal.intersection(self._alpha, self._beta, self._most)
        return min(sum(float(weights.sum()) for _, weights in self.weighted_points()), 1.0)

    def weighted_points(self) -> list[tuple[Array, Array]]:
        """Batches of points of the event: which half-spaces each lies in, and its weight."""
        return self._by_subset_stages if self._cut_sets is None else self._by_cut_sets

    def plain_points(self) -> list[tuple[Array, Array]]:
        """The same from plain points, which do for an event that is likely."""
        occurs = self._occurs(self._normals)
        return [(occurs, 1.0 * self._happens(occurs))]

    def faces(self) -> Iterator[tuple[int, float, Array]]:
        """Each plane, the rate at which the probability falls as it moves out, and its centre."""
        if (
            self._cut_sets is None
            or sum(len(c) ** 2 for c, _ in self._allotted) > MOST_CONDITIONINGS
        ):
            return
        rates, moments = np.zeros(len(self._beta)), np.zeros(self._alpha.shape)
        for cut, allotted in self._allotted:
            normals = allotted[: max(len(allotted) // 4, FEWEST_POINTS)]  # they need less accuracy
            for i in cut:
                order = [i, *(j for j in cut if j != i)]
                u, weights = multinormal.points_within(
                    self._alpha[order], self._beta[order], normals, on_first=True
                )
                occurs = self._occurs(u, cut)
                weights = weights / self._cut_sets_met(occurs)
                occurs[:, i] = False
                weights *= ~self._happens(occurs)
                rates[i] += weights.sum()
                moments[i] += weights @ u
        for i in np.flatnonzero(rates > 1e-6 * rates.max()).tolist():
            yield i, float(rates[i]), moments[i] / rates[i]

    @cached_property
    def _by_cut_sets(self) -> list[tuple[Array, Array]]:
        batches = []
        for cut, normals in self._allotted:
            u, weights = multinormal.points_within(self._alpha[cut], self._beta[cut], normals)
            occurs = self._occurs(u, cut)
            batches.append((occurs, weights / self._cut_sets_met(occurs)))
        return batches

    @cached_property
    def _by_subset_stages(self) -> list[tuple[Array, Array]]:
        def margin(u: Array) -> Array:
            return self._structure.join(self._beta - u @ self._alpha.T)

        size = min(POINTS_IN_ALL, MOST_NUMBERS // len(self._beta))
        first = sobol_normals(self._alpha.shape[1], size, self._rng)
        last = last_stage(reach_zero(margin, first, 0.2, self._rng))
        return [(self._occurs(last.u), (last.h <= 0) * last.probability / len(last.u))]

    @cached_property
    def _allotted(self) -> list[tuple[list[int], Array]]:
        """The cut sets that matter, each with its hardest half-space first, and points for it."""
        cuts = [sorted(cut, key=lambda i: -self._beta[i]) for cut in self._cut_sets or ()]
        chances = [multinormal.intersection(self._alpha[c], self._beta[c], 256) for c in cuts]
        total, allotted = sum(chances), []
        for k, (cut, chance) in enumerate(zip(cuts, chances, strict=True)):
            share = chance / total if total else 1 / len(cuts)
            if share > 1e-7:
                size = min(max(_power_of_two(POINTS_IN_ALL * share), FEWEST_POINTS), self._most)
                first = k * size % self._most  # other points for each, so that errors average out
                allotted.append((cut, self._normals[first : first + size]))
        return allotted

    @cached_property
    def _normals(self) -> Array:
        return sobol_normals(self._alpha.shape[1], self._most, self._rng)

    @cached_property
    def _membership(self) -> sparse.csr_array:
        """A row for each cut set, which sums to 1 over its members."""
        entries = [(1 / len(c), k, i) for k, c in enumerate(self._cut_sets or ()) for i in c]
        values, rows, columns = zip(*entries, strict=True)
        return sparse.csr_array((values, (rows, columns)), shape=(rows[-1] + 1, len(self._beta)))

    def _occurs(self, u: Array, given: list[int] | None = None) -> Array:
        occurs = u @ self._alpha.T >= self._beta
        occurs[:, given or []] = True  # whatever the rounding
        return occurs

    def _happens(self, occurs: Array) -> Array:
        if self._structure.is_series:
            return np.asarray(occurs.any(axis=1))
        return self._structure.join(1.0 - occurs) <= 0

    def _cut_sets_met(self, occurs: Array) -> Array:
        if self._structure.is_series:
            return occurs.sum(axis=1)
        return (self._membership @ occurs.T > 1 - 1e-9).sum(axis=0)


def _power_of_two(number: float) -> int:
    return 2 ** int(math.log2(max(number, 1)))
