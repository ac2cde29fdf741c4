"""A transform that adds one kind of dependence to another transform."""

from collections.abc import Callable, Collection

import numpy as np
from scipy import special, stats

from ...arrays import Array
from ..transform import Transform

SAMPLE_SIZE = 2**14  # gives a standard deviation to about 0.1 %
MOST_NUMBERS_AT_ONCE = 4_000_000


class Layer(Transform):
    """Does what its inner transform does, wherever a member does not say otherwise."""

    def __init__(self, inner: Transform) -> None:
        self.inner = inner
        self.names, self.columns, self.marginals = inner.names, inner.columns, inner.marginals
        self.random, self.inputs = inner.random, inner.inputs

    def to_z(self, u: Array) -> Array:
        return self.inner.to_z(u)

    def from_z(self, z: Array) -> Array:
        return self.inner.from_z(z)

    def reaching(self, names: Collection[str]) -> Array:
        return self.inner.reaching(names)

    def linear_std(self, gradient: Array) -> float:
        if not all(np.isfinite(marginal.std) for marginal in self.marginals.values()):
            return np.inf
        return float(self.sample(lambda x: x[:, self.columns] @ gradient).std())

    def importances(self, u: Array, alpha: Array) -> Array:
        return self.inner.importances(u, alpha)

    def sample(self, function: Callable[[Array], Array]) -> Array:
        """A function of x over a fixed and even sample, for what has no closed form."""
        sobol = stats.qmc.Sobol(self.dim, rng=0)
        rows = min(2 ** int(np.log2(MOST_NUMBERS_AT_ONCE / len(self.names))), SAMPLE_SIZE)
        pieces = (sobol.random(rows).clip(1e-9) for _ in range(SAMPLE_SIZE // rows))
        return np.concatenate([function(self.to_x(special.ndtri(piece))) for piece in pieces])
