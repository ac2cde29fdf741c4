"""Following the true model along rays from the origin, which works for jumps and noise too."""

import math
from collections.abc import Callable

import numpy as np

from ....arrays import Array, norm
from ...active_learning.run_limits import whole_batches
from ..question import Question
from ..region import Region

BISECTIONS = 5
STENCIL = 0.4  # the deviation of the points that give a slope: wide enough to straddle a jump
FEWEST_FOR_A_SLOPE = 8
MOST_TURNS = 3
SETTLED = 0.05  # the relative gain in distance below which the plane is left where it is


class Rays:
    """Runs the model for one question, and keeps the runs.

    Parameters
    ----------
    spread
        A scale for each response, so that none of a system hides the others by its units.
    """

    def __init__(self, question: Question, spread: Array | float, batch: int = 1) -> None:
        self._question, self._spread, self._batch = question, spread, batch
        self._runs: list[tuple[Array, Array]] = []

    def trace(
        self, start: Array, is_known: Callable[[Array], bool], turns: int = MOST_TURNS
    ) -> Region | None:
        """The plane that bounds the region of a rare point, where it is nearest to the origin.

        This is FORM with a wide stencil. It ends early on reaching a region that `is_known`.
        """
        reach = 1.6 * self._question.beta + 1
        point, slopes, region = self.crossing(start), np.zeros(len(start)), None
        for _ in range(turns):
            # Earlier slopes keep a say, which averages out the error that a jump leaves in each
            slopes = slopes / 2 + self._descent(point)
            if not norm(slopes) > 0:
                break
            normal = slopes / norm(slopes)
            guess = min(1.25 * abs(float(point @ normal)) + 0.3, reach)
            ends = (end * normal for end in (guess, reach))
            end = next((end for end in ends if self._margin(end[None])[0] <= 0), None)
            if end is None:  # the region is small, or curves away: go round it instead
                nearer = (point + (point @ normal) * normal) / 2
                if self._margin(1.1 * nearer[None])[0] > 0:
                    break
                end = 1.1 * nearer
            before, point = norm(point), self.crossing(end)
            if region is None or norm(point) < region.distance:
                region = Region(point / norm(point), norm(point))
            if is_known(point) or norm(point) > (1 - SETTLED) * before:
                break
        if region is None and norm(point) <= reach:
            region = Region(point / norm(point), norm(point))
        return region

    def crossing(self, end: Array, bisections: int = BISECTIONS, nearest: float = 0.3) -> Array:
        """The point just inside the rare side, on the way from the origin to a rare point."""
        low, high, ways = nearest, 1.0, self._batch + 1
        for _ in range(math.ceil(bisections / math.log2(ways))):
            shares = np.linspace(low, high, ways + 1)
            is_rare = self._margin(np.outer(shares[1:-1], end)) <= 0
            first = 1 + int(np.append(is_rare, True).argmax())
            low, high = shares[first - 1], shares[first]
        return high * end

    def runs_near(self, regions: list[Region]) -> list[tuple[Array, Array]]:
        """The runs that are worth learning from: not much farther out than likely rare points."""
        dim = self._question.g.active.sum()
        reach = math.hypot(max(region.distance for region in regions) + 1.5, dim**0.5)
        near = [np.linalg.norm(u, axis=1) < reach for u, _ in self._runs]
        return [(u[rows], y[rows]) for (u, y), rows in zip(self._runs, near, strict=True)]

    def _descent(self, centre: Array) -> Array:
        """The direction in which the margin falls, by least squares on an orthogonal design."""
        g = self._question.g
        dim = int(g.active.sum())
        size = whole_batches(max(dim + 1, FEWEST_FOR_A_SLOPE), self._batch)
        random = g.rng.standard_normal((size, dim))
        steps = np.zeros((size, g.dim))
        steps[:, g.active] = np.linalg.qr(random - random.mean(axis=0))[0] * STENCIL * size**0.5
        margins = self._margin(centre + steps)
        # No wild or invalid value may outvote the others
        sizes = np.abs(margins[np.isfinite(margins)])
        limit = 3 * float(np.median(sizes)) if sizes.any() else 0.0
        margins = margins.clip(-limit, limit) if limit else np.where(margins > 0, 1.0, -1.0)
        slope = -margins @ steps
        return slope / norm(slope) if np.ptp(margins) else 0 * slope

    def _margin(self, u: Array) -> Array:
        values = self._question.g.components(u)
        self._runs.append((u, values))
        return self._question.margin(values, self._spread)
