"""The one interface between independent standard normals u and the physical variables x."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping

import numpy as np
from scipy import special, stats

from ..arrays import Array, generic_direction
from .distributions.base import Distribution

PLAUSIBLE = 5.0  # the normal score up to which a driver's functions must be right
SAMPLE_SIZE = 2**14  # gives a standard deviation to about 0.1 %
MOST_NUMBERS_AT_ONCE = 4_000_000


class Transform(ABC):
    """u -> z -> x, and back. A point is a row, and a single point may be 1-D.

    z has a column for each of u. It holds the variables' own normal scores, Phi^-1(F(x)), which
    depend on each other as the variables do. For a field's modes, and for a variable that is
    given others, z is u itself.

    Attributes
    ----------
    names
        The columns of x: every variable, constants and each point of a field included.
    columns, marginals
        Which of these vary, by index, and the distribution of each, by name.
    random
        The components of u. Without a field they are the variables that vary.
    inputs
        What importances and sensitivities are given for: each random variable, and each field as
        a whole.
    """

    names: tuple[str, ...]
    columns: list[int]
    marginals: Mapping[str, Distribution]
    random: tuple[str, ...]
    inputs: tuple[str, ...]

    @property
    def dim(self) -> int:
        return len(self.random)

    @property
    def discrete(self) -> tuple[str, ...]:
        """The inputs that move in steps."""
        return tuple(name for name, marginal in self.marginals.items() if marginal.is_discrete)

    @property
    def is_continuous(self) -> bool:
        """Whether x is continuous in u, as gradients and design points need."""
        return not self.discrete

    @abstractmethod
    def to_x(self, u: Array) -> Array: ...

    @abstractmethod
    def to_u(self, x: Array) -> Array: ...

    @abstractmethod
    def to_z(self, u: Array) -> Array: ...

    @abstractmethod
    def from_z(self, z: Array) -> Array: ...

    @abstractmethod
    def gradient_to_x(self, u: Array, gradient: Array) -> Array:
        """dG/dx over `columns`, from dG/du at the one point u. `gradient` may have rows."""

    @abstractmethod
    def gradient_to_u(self, u: Array, gradient: Array) -> Array:
        """The inverse of `gradient_to_x`."""

    @abstractmethod
    def reaching(self, names: Collection[str]) -> Array:
        """Which components of u can change any of the named columns of x."""

    @abstractmethod
    def linear_std(self, gradient: Array) -> float:
        """The standard deviation of a linear function of x with this gradient."""

    @abstractmethod
    def sensitivity_factors(self, u: Array, alpha: Array) -> Array:
        """Each input's, at rows of design points: positive for a resistance, as in EN 1990.

        They are minus Der Kiureghian's gamma vector, whose squares are the importances. Unlike
        `alpha`, it does not depend on the order of correlated variables.
        """

    @abstractmethod
    def beta_sensitivities(self, u: Array, alpha: Array) -> tuple[Array, Array]:
        """d(beta)/d(mean) and d(beta)/d(std) of each input, for rows of design points.

        The design point stays put in x while the transform changes under it. The limit state is
        not evaluated.
        """

    def log_sensitivities(self, u: Array, weights: Array) -> tuple[Array, Array]:
        """d(ln P)/d(mean) and d(ln P)/d(std) of each input, from a weighted sample of an event.

        P is the event's probability. An input that has no such derivative gets NaN.
        """
        unknown = np.full(len(self.inputs), np.nan)
        return unknown, unknown.copy()


def tail_points(transform: Transform) -> Array:
    """A few rows of u at which every variable is extreme, to try a driver's function on a batch.

    One that mixes the runs of a batch, as `max(R.max() - 8, 0)` does, may show it only there.
    """
    signs = [np.sign(generic_direction(transform.dim, k)) for k in range(4)]
    corners = PLAUSIBLE * np.vstack([np.ones(transform.dim), *signs])
    with np.errstate(all="ignore"):
        return transform.from_z(np.vstack([corners, -corners]))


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

    def sensitivity_factors(self, u: Array, alpha: Array) -> Array:
        return self.inner.sensitivity_factors(u, alpha)

    def sample(self, function: Callable[[Array], Array]) -> Array:
        """A function of x over a fixed and even sample, for what has no closed form."""
        sobol = stats.qmc.Sobol(self.dim, rng=0)
        rows = min(2 ** int(np.log2(MOST_NUMBERS_AT_ONCE / len(self.names))), SAMPLE_SIZE)
        pieces = (sobol.random(rows).clip(1e-9) for _ in range(SAMPLE_SIZE // rows))
        return np.concatenate([function(self.to_x(special.ndtri(piece))) for piece in pieces])
