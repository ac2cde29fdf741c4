"""The map from standard normal points to the posterior, and the transform that a method sees."""

import math
from collections.abc import Collection
from functools import cached_property

import numpy as np
from scipy import special, stats

from ..arrays import Array
from ..differences import RowFunction, jacobian
from ..errors import NotConverged
from ..model.transform import Transform
from ..sampling.statistics import effective_size, relative
from ..sampling.streams import even_normal_sample
from .measurement import MeasurementMap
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
    is_weighted
        Whether the method itself goes by the weights. Vague readings are then left to them, where
        one search inside another would take long.
    """

    def __init__(
        self,
        errors: RowFunction,
        margins: RowFunction,
        touched: Array,
        size: int,
        is_weighted: bool = False,
    ) -> None:
        self.touched, self._size = touched, size
        dim = int(touched.sum())
        has_margins = margins(np.zeros((1, dim))).size > 0
        self.measurement = measurement = MeasurementMap(errors, dim, is_weighted and has_margins)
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
        given = rows[:, self.touched]  # the instants of one life follow each other, and agree
        is_new = np.append(True, (given[1:] != given[:-1]).any(axis=1))[: len(given)]
        moved = np.vstack([function(piece) for piece in _pieces(given[is_new])])
        rows[:, self.touched] = moved[np.cumsum(is_new) - 1]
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


class Updated(Transform):
    """The posterior's map, followed by the prior's transform."""

    def __init__(self, prior: Transform, posterior: PosteriorMap) -> None:
        self.prior, self.posterior = prior, posterior
        self.names, self.columns, self.marginals = prior.names, prior.columns, prior.marginals
        self.random, self.inputs = prior.random, prior.inputs

    @property
    def discrete(self) -> tuple[str, ...]:
        return self.prior.discrete

    def to_x(self, u: Array) -> Array:
        return self.prior.to_x(self.posterior.forward(u))

    def to_u(self, x: Array) -> Array:
        return self.posterior.inverse(self.prior.to_u(x))

    def to_z(self, u: Array) -> Array:
        return self.prior.to_z(self.posterior.forward(u))

    def from_z(self, z: Array) -> Array:
        return self.posterior.inverse(self.prior.from_z(z))

    def gradient_to_x(self, u: Array, gradient: Array) -> Array:
        by_prior = gradient @ np.linalg.pinv(jacobian(self.posterior.forward, u, 1e-4))
        return self.prior.gradient_to_x(self.posterior.forward(u), by_prior)

    def gradient_to_u(self, u: Array, gradient: Array) -> Array:
        by_prior = self.prior.gradient_to_u(self.posterior.forward(u), gradient)
        return by_prior @ jacobian(self.posterior.forward, u, 1e-4)

    def reaching(self, names: Collection[str]) -> Array:
        reached, touched = self.prior.reaching(names), self.posterior.touched
        return reached | touched if (reached & touched).any() else reached

    def linear_std(self, gradient: Array) -> float:
        u, log_weights = self.posterior.sample
        values = self.prior.to_x(u)[:, self.columns] @ gradient
        return float(np.sqrt(np.cov(values, aweights=relative(log_weights), ddof=0)))

    def sensitivity_factors(self, u: Array, alpha: Array) -> Array:
        return self.prior.sensitivity_factors(self.posterior.forward(u), alpha)

    def beta_sensitivities(self, u: Array, alpha: Array) -> tuple[Array, Array]:
        """Unknown: a design point does not tell how the evidence's own probability changes."""
        unknown = np.full((len(u), len(self.inputs)), np.nan)
        return unknown, unknown

    def log_sensitivities(self, u: Array, weights: Array) -> tuple[Array, Array]:
        """To the prior's moments: those of P(event and evidence), less those of P(evidence)."""
        joint = self.prior.log_sensitivities(self.posterior.forward(u), weights)
        by_mean, by_std = np.array(joint) - self._evidence_sensitivities
        return by_mean, by_std

    @cached_property
    def _evidence_sensitivities(self) -> Array:
        u, log_weights = self.posterior.sample
        return np.array(self.prior.log_sensitivities(u, relative(log_weights)))

    @cached_property
    def moments(self) -> tuple[dict[str, float], dict[str, float]]:
        """The mean and the standard deviation of each variable, given the evidence."""
        u, log_weights = self.posterior.sample
        weights = relative(log_weights)
        u, weights = u[weights > 0], weights[weights > 0]
        x = self.prior.to_x(u)
        mean = weights @ x
        std = np.sqrt(weights @ (x - mean) ** 2)
        shuffled = np.where(self.posterior.touched, u[::-1], u)[:64]
        is_updated = (self.prior.to_x(shuffled) != self.prior.to_x(u[:64])).any(axis=0)
        means, stds = {}, {}
        for column in self.columns:
            name = self.names[column]
            prior = self.marginals[name]  # exact, where the sample would only come close
            found = (mean[column], std[column]) if is_updated[column] else (prior.mean, prior.std)
            means[name], stds[name] = map(float, found)
        return means, stds
