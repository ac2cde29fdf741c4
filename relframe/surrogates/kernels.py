"""Two of SMT's correlation kernels, in a form that is fast for many points."""

from typing import Literal

import numpy as np

from ..arrays import Array

# By SMT's names. The Gaussian suits smooth responses; the Matern, ones with kinks.
Kernel = Literal["squar_exp", "matern32"]
POWER = {"squar_exp": 2, "matern32": 1}  # theta multiplies the distance to this power
_ROOT3 = 3**0.5


def correlation(kernel: Kernel, theta: Array, a: Array, b: Array) -> Array:
    """The correlation of each row of `a` with each row of `b`."""
    if kernel == "squar_exp":
        a, b = a * np.sqrt(theta), b * np.sqrt(theta)
        exponent = a @ (2 * b.T)
        exponent -= np.einsum("ij,ij->i", a, a)[:, None]
        exponent -= np.einsum("ij,ij->i", b, b)
        return np.exp(exponent.clip(-200, 0, out=exponent), out=exponent)  # denormals are slow
    product, total = np.ones((len(a), len(b))), np.zeros((len(a), len(b)))
    for left, right in zip((_ROOT3 * theta * a).T, (_ROOT3 * theta * b).T, strict=True):
        distance = np.abs(left[:, None] - right)
        total -= distance
        distance += 1
        product *= distance
    return product * np.exp(total.clip(-200, 0))


def pair_correlation(kernel: Kernel, theta: Array, distances: Array) -> tuple[Array, Array]:
    """For pairs given as rows of |difference|^power: the correlation, and dlog(it)/dlog(theta)."""
    if kernel == "squar_exp":
        return np.exp(-np.minimum(distances @ theta, 200)), distances * -theta
    scaled = distances * (_ROOT3 * theta)
    return np.exp(np.maximum((np.log1p(scaled) - scaled).sum(axis=1), -200)), -(scaled**2) / (
        1 + scaled
    )
