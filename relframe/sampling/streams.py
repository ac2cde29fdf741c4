"""Standard normal samples in batches: random, Latin hypercube or Sobol."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

import numpy as np
from scipy import special, stats
from scipy.stats import qmc

from ..arrays import Array

Scheme = Literal["random", "lhs", "sobol"]
REPLICATES = 32
SMALLEST_BATCH, LARGEST_BATCH = 128, 16_384  # larger ones fall out of the processor's cache
MOST_NUMBERS = 1_000_000
LONG_RUN = 2**17  # points, before which a second thread would not pay for its start
BATCHES_AT_ONCE = 2  # fewer spend their time in handing over; more fall out of the cache
MOST_SOBOL_DIMENSIONS = 200  # past it the sequence is no better than random, and slow to set up


class Streams:
    """Independent streams of points, dealt in turn, so that row i is from stream i % `count`.

    A stratified scheme has no variance formula, so it runs as several streams whose scatter gives
    one. Random points need only one stream.
    """

    def __init__(self, scheme: Scheme, dim: int, rng: np.random.Generator) -> None:
        self.count = 1 if scheme == "random" else REPLICATES
        self._scheme, self._dim, self._rng = scheme, dim, rng
        self._engines = [qmc.Sobol(dim, rng=rng) for _ in range(self.count * (scheme == "sobol"))]
        self._n_drawn = 0
        self._has_drawn_largest = False
        self._long_run: _DrawnAhead | None = None

    def close(self) -> None:
        if self._long_run is not None:
            self._long_run.close()

    @property
    def largest(self) -> int:
        """The most points for one draw. A long run takes more, to spread each batch's overhead."""
        usual = min(LARGEST_BATCH, 2 ** int(math.log2(MOST_NUMBERS / self._dim)))
        return max(usual, SMALLEST_BATCH) * (2 if self._n_drawn >= LONG_RUN else 1)

    def draw(self, size: int) -> Array:
        """The next `size` points, at most `largest`. The next draw may overwrite them."""
        if self._scheme == "random":
            return self._random(size, self.largest)
        each = -(-size // self.count)
        if self._scheme == "lhs":
            strata = np.broadcast_to(np.arange(each)[:, None, None], (each, self.count, self._dim))
            uniform = (self._rng.permuted(strata, axis=0) + self._rng.random(strata.shape)) / each
        else:
            uniform = np.stack([_sobol(engine, each) for engine in self._engines], axis=1)
            uniform += self._rng.random(uniform.shape) * 2.0**-30  # fill the lattice's cells
        return special.ndtri(uniform.reshape(-1, self._dim)[:size].clip(1e-300, 1 - 2**-53))

    def _random(self, size: int, largest: int) -> Array:
        if self._long_run is None and self._n_drawn >= LONG_RUN:
            self._long_run = _DrawnAhead(self._dim, largest, self._rng)
        if self._long_run is not None:
            return self._long_run.batch()[:, :size].T
        self._n_drawn += size
        self._has_drawn_largest |= size == largest
        drawn = self._rng.standard_normal((self._dim, largest if self._has_drawn_largest else size))
        return drawn[:, :size].T


class _DrawnAhead:
    """Batches that a second thread draws while the model runs, for which a cheap model would wait.

    That thread alone draws, and in a fixed order, so the points do not depend on the cores.
    """

    def __init__(self, dim: int, size: int, rng: np.random.Generator) -> None:
        # Freeing one large block stops glibc from handing each batch's memory back to the system,
        # which would triple the time
        np.empty(4 * size * (dim + 8))
        self._rng, self._thread = rng, ThreadPoolExecutor(1)
        self._spare = np.empty((BATCHES_AT_ONCE, dim, size))
        self._coming = self._thread.submit(_box_muller, rng, np.empty_like(self._spare))
        self._ready: list[Array] = []

    def batch(self) -> Array:
        """A row for each variable. The next call may overwrite it."""
        if not self._ready:
            block = self._coming.result()
            self._coming = self._thread.submit(_box_muller, self._rng, self._spare)
            self._spare, self._ready = block, list(block)
        return self._ready.pop()

    def close(self) -> None:
        self._thread.shutdown()


def _box_muller(rng: np.random.Generator, out: Array) -> Array:
    """Fill an array of even size with standard normals, in half the time of NumPy's ziggurat.

    The radius has double precision, which the tails need. The angle does not, and so is quick.
    """
    first, radius = out.reshape(2, -1)
    rng.random(out=radius)
    np.log(np.subtract(1, radius, out=radius), out=radius)
    np.sqrt(np.multiply(radius, -2, out=radius), out=radius)
    angle = rng.random(len(radius), dtype=np.float32)
    angle *= np.float32(2 * np.pi)
    np.multiply(radius, np.cos(angle), out=first)
    radius *= np.sin(angle, out=angle)
    return out


def _sobol(engine: qmc.Sobol, size: int) -> Array:
    # SciPy warns when the first draw is no power of two; the streams stay unbiased all the same
    first = 1 << (size.bit_length() - 1)
    return np.vstack([engine.random(first), engine.random(size - first)])


def sobol_normals(dim: int, size: int, rng: np.random.Generator) -> Array:
    """One scrambled Sobol sample of standard normal points."""
    return special.ndtri(_sobol(qmc.Sobol(dim, rng=rng), size) + 2.0**-31)


def even_normal_sample(size: int, dim: int) -> Array:
    """Standard normal points, evenly spread and always the same. `size` is a power of 2."""
    rng = np.random.default_rng(0)
    even = min(dim, MOST_SOBOL_DIMENSIONS)
    uniform = stats.qmc.Sobol(even, bits=52, rng=rng).random(size)
    return np.hstack([special.ndtri(uniform), rng.standard_normal((size, dim - even))])
