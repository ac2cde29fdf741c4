"""The correlation of two points of a normal field, by their distance in correlation lengths."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array

Kernel = Callable[[Array], Array]


def exponential(r: Array) -> Array:
    return np.exp(-r)


def gaussian(r: Array) -> Array:
    return np.exp(-(r**2) / 2)


def matern32(r: Array) -> Array:
    s = 3**0.5 * r
    return (1 + s) * np.exp(-s)


def matern52(r: Array) -> Array:
    s = 5**0.5 * r
    return (1 + s + s**2 / 3) * np.exp(-s)


KERNELS: dict[str, Kernel] = {k.__name__: k for k in (exponential, gaussian, matern32, matern52)}
