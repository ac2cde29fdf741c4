"""Standard normal samples in batches: random, Latin hypercube or Sobol."""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Literal

import numpy as np
from scipy import special
from scipy.stats import qmc

from ...arrays import Array

Scheme = Literal["random", "lhs", "sobol"]
REPLICATES = 32


class Streams:
    """Independent streams of points, dealt in turn, so that row i is from stream i % `count`.

    A stratified scheme has no variance formula, so it runs as several streams whose scatter gives
    one. Random points need only one stream.
    """

    def __init__(self, scheme: Scheme, dim: int, rng: np.random.Generator) -> None:
        self.count = 1 if scheme == "random" else REPLICATES
        self._scheme, self._dim, self._rng = scheme, dim, rng
        self._engines = [qmc.Sobol(dim, rng=rng) for _ in range(self.count * (scheme == "sobol"))]
        self._helper = ThreadPoolExecutor(1)  # it starts no thread until it is given work
        self._ahead: Future[Array] | None = None

    def close(self) -> None:
        self._helper.shutdown()

    def draw(self, size: int, largest: int) -> Array:
        """The next `size` points, at most `largest`. The next draw may overwrite them."""
        if self._scheme == "random":
            return self._random(size, largest)
        each = -(-size // self.count)
        if self._scheme == "lhs":
            strata = np.broadcast_to(np.arange(each)[:, None, None], (each, self.count, self._dim))
            uniform = (self._rng.permuted(strata, axis=0) + self._rng.random(strata.shape)) / each
        else:
            uniform = np.stack([_sobol(engine, each) for engine in self._engines], axis=1)
            uniform += self._rng.random(uniform.shape) * 2.0**-30  # fill the lattice's cells
        return special.ndtri(uniform.reshape(-1, self._dim)[:size].clip(1e-300, 1 - 2**-53))

    def _random(self, size: int, largest: int) -> Array:
        """For a cheap model, drawing takes most of the time, so a long run draws ahead."""
        if self._ahead is None and size < largest:
            return self._rng.standard_normal((self._dim, size)).T
        if self._ahead is None:
            # Freeing one large block stops glibc from handing each batch's memory back to the
            # system, which would triple the time
            np.empty(4 * largest * (self._dim + 8))
            self._ahead = self._helper.submit(self._rng.standard_normal, (self._dim, largest))
            self._spare = np.empty((self._dim, largest))
        u = self._ahead.result()
        self._ahead = self._helper.submit(self._rng.standard_normal, out=self._spare)
        self._spare = u
        return u[:, :size].T


def _sobol(engine: qmc.Sobol, size: int) -> Array:
    # SciPy warns when the first draw is no power of two; the streams stay unbiased all the same
    first = 1 << (size.bit_length() - 1)
    return np.vstack([engine.random(first), engine.random(size - first)])


def sobol_normals(dim: int, size: int, rng: np.random.Generator) -> Array:
    """One scrambled Sobol sample of standard normal points."""
    return special.ndtri(_sobol(qmc.Sobol(dim, rng=rng), size) + 2.0**-31)
