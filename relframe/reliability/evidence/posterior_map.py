"""The map from standard normal points to the posterior of all the evidence."""

import math
from functools import cached_property

import numpy as np
from scipy import special, stats

from ...arrays import Array
from ...errors import NotConverged
from ..sampling.weighted_mean import effective_size
from .measurement import MeasurementMap
from .numerics import RowFunction, even_normal_sample, relative
from .survival import SurvivalMap

ROWS_AT_ONCE = 8192  # more only takes memory
UNLIKELY = 1e-3  # evidence that the prior gives less chance than this casts doubt on the prior
FEWEST_EFFECTIVE = 30  # weights worth fewer points than this cannot tell their own error


class PosteriorMap:
    """v -> u: first to the points that survive, then to those that fit the measurements.

    Parameters
    ----------
    errors, margins
        Functions of the `touched` components of u. Either may give no columns.
    touched
        Which components of u the evidence can depend on. The others are left as they are.
    size
        Of the sample that stands for the posterior.
    """

    def __init__(
        self, errors: RowFunction, margins: RowFunction, touched: Array, size: int
    ) -> None:
        self.touched, self._size = touched, size
        dim = int(touched.sum())
        self.measurement = measurement = MeasurementMap(errors, dim)
        has_margins = margins(np.zeros((1, dim))).size > 0
        after = (lambda u: margins(measurement.forward(u))) if has_margins else margins
        self.survival = SurvivalMap(after, dim)

    def forward(self, v: Array) -> Array:
        return self._on_touched(lambda t: self.measurement.forward(self.survival.forward(t)), v)

    def inverse(self, u: Array) -> Array:
        return self._on_touched(lambda t: self.survival.inverse(self.measurement.inverse(t)), u)

    def truncated(self, v: Array) -> Array:
        """The first half of the map alone, which is all that can bend a limit state sharply."""
        return self._on_touched(self.survival.forward, v)

    def towards_edge(self, v: Array) -> Array:
        return self._on_touched(self.survival.towards_edge, v)

    def log_weight(self, v: Array) -> Array:
        """The posterior's density over that of the mapped points, up to a constant."""
        return np.concatenate(
            [sum(self._log_weights(rows)) for rows in _pieces(v[:, self.touched])]
        )

    def _log_weights(self, t: Array) -> tuple[Array, Array]:
        return self.survival.log_weight(t), self.measurement.log_weight(self.survival.forward(t))

    def _on_touched(self, function: RowFunction, points: Array) -> Array:
        rows = np.array(points, dtype=float, ndmin=2)
        for piece in _pieces(rows):
            piece[:, self.touched] = function(piece[:, self.touched])
        return rows.reshape(np.shape(points))

    def even_points(self) -> Array:
        """Standard normal points, spread most evenly where the evidence bears."""
        points = np.empty((self._size, len(self.touched)))
        order = np.argsort(~self.touched, kind="stable")
        points[:, order] = even_normal_sample(*points.shape)
        return points

    @cached_property
    def sample(self) -> tuple[Array, Array]:
        """Points u that stand for the posterior, and the logarithms of their weights."""
        v = self.even_points()
        log_weights = self.log_weight(v)
        if effective_size(relative(log_weights)) < FEWEST_EFFECTIVE:
            raise NotConverged(
                "Next to no values of the variables were found that agree with the evidence. "
                "Either the distributions rule it out, and its sign and units need checking, or "
                "quite different values explain it equally well, and the distributions must be "
                "truncated to the ones that are meant."
            )
        return self.forward(v), log_weights

    @property
    def log_mean_weight(self) -> float:
        return float(special.logsumexp(self.sample[1]) - math.log(self._size))

    @property
    def weight_variance(self) -> float:
        """Of the weights, over their squared mean. It is 0 where the map is exact."""
        return max(self._size / effective_size(relative(self.sample[1])) - 1, 0.0)

    @cached_property
    def cautions(self) -> list[str]:
        """That the prior all but rules the evidence out, if it does."""
        chances = {}
        if readings := self.measurement.readings:
            chance = stats.chi2.sf(self.measurement.misfit, readings)
            chances["readings as far from what it expects"] = float(chance)
        if self.survival.count:
            log_weights = self.survival.log_weight(self.even_points()[:512, self.touched])
            chances["the survival"] = float(np.exp(log_weights).mean())
        return [
            f"The prior all but rules out the evidence: it gives {what} a probability of "
            f"{chance:.1e}. The answer then rests on the far tails of the distributions. Check "
            "them, and the evidence's sign and units."
            for what, chance in chances.items()
            if chance < UNLIKELY
        ]


def _pieces(rows: Array) -> list[Array]:
    return np.split(rows, range(ROWS_AT_ONCE, len(rows), ROWS_AT_ONCE))
