"""What a safeguard is."""

from typing import Protocol, TypeVar

import numpy as np

from ....arrays import Array
from ..assessment import Assessment
from ..stopping import Stage

A_contra = TypeVar("A_contra", contravariant=True)


class Safeguard(Protocol[A_contra]):
    """Learning does not stop while a safeguard asks for runs. It is asked from `stage` on."""

    stage: Stage

    def __call__(self, assessment: A_contra, most: int) -> Array:
        """Up to `most` points to run, or none if it is content."""


def no_points(assessment: Assessment) -> Array:
    return assessment.population.u[:0]


def directions(u: Array) -> Array:
    """The rows, scaled to length 1."""
    return u / np.maximum(np.linalg.norm(u, axis=1, keepdims=True), 1e-9)
