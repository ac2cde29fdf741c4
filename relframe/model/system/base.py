"""What every system can do."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np

from ...arrays import Array


class System(ABC):
    """Which failures of `size` responses make the structure fail.

    Every array has the responses on its last axis.
    """

    size: int

    @abstractmethod
    def join(self, values: Array) -> Array:
        """g, which is at most a level just where the system fails at that level.

        It is NaN where any response that takes part is.
        """

    @property
    @abstractmethod
    def cut_sets(self) -> Iterable[tuple[int, ...]]:
        """The smallest sets of responses whose joint failure fails the system."""

    @abstractmethod
    def chances(self, fails: Array, holds: Array) -> tuple[Array, Array]:
        """That the system fails and that it holds, from the same of independent responses.

        Neither is worked out as 1 minus the other, so both are exact when they are small.
        """

    @property
    @abstractmethod
    def dual(self) -> "System":
        """The system of the safe side: `dual.join(-values)` is `-join(values)`."""

    @property
    def members(self) -> Sequence[int]:
        """The responses that take part."""
        return range(self.size)

    @property
    def is_series(self) -> bool:
        return False

    @property
    def is_parallel(self) -> bool:
        return False

    def governing(self, values: Array) -> Array:
        """The index of the response that sets g, or of the first invalid one."""
        members = np.asarray(self.members)
        own = values[..., members]
        return members[np.argmax((own == self.join(values)[..., None]) | np.isnan(own), axis=-1)]

    def probability(self, p: Array) -> Array:
        """That the system fails, if its responses fail independently with these probabilities."""
        p = np.asarray(p, dtype=float)
        return self.chances(p, 1 - p)[0]
