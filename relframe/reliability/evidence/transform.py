"""The transform that a method sees when there is evidence."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...model.transform import Transform
from .numerics import jacobian, relative
from .posterior_map import PosteriorMap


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

    def importances(self, u: Array, alpha: Array) -> Array:
        return self.prior.importances(self.posterior.forward(u), alpha)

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
