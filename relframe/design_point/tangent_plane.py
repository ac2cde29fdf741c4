"""The tangent plane at a design point, with what was seen on the way to it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, norm
from ..estimate import Mpp
from ..optimizers.search import Point

STATIONARY = 1e-3  # of a slope at the design point: less at the origin counts as none
SHORTEST_REFLECTION = 0.1  # in u: a twin from a shorter one could not be told from the point itself


@dataclass(frozen=True)
class Curvatures:
    """The curvatures of the surface over some orthonormal `directions`, a row for each.

    They are positive where the surface bends so as to narrow the failure region.
    """

    directions: Array
    values: Array


@dataclass
class TangentPlane:
    """A point on a response's limit-state surface, and so a tangent plane.

    Attributes
    ----------
    slope
        The length of the gradient.
    evaluated
        The nearest point at which the model has run.
    beta_noise
        The noise in g, in standard deviations of u.
    mirrors
        Where a symmetric twin would lie.
    seen, probed
        The gradients that were taken on the way, and what the check for a saddle measured.
    other_normals
        The normals of the other responses that meet here, if this is a joint design point.
    """

    point: Mpp
    level: float
    slope: float
    iterates: list[Array]
    evaluated: Array
    beta_noise: float = 0.0
    mirrors: list[Array] = field(default_factory=list)
    seen: Sequence[Point] = ()
    probed: Curvatures | None = None
    other_normals: Sequence[Array] = ()

    def __post_init__(self) -> None:
        self.beta = self.point.beta

    @property
    def is_flat_at_origin(self) -> bool:
        """Whether the response was seen to be stationary there, as a symmetric one is."""
        return any(not p.u.any() and p.slope < STATIONARY * self.slope for p in self.seen)

    def reflected(self) -> list[Array]:
        """The point, reflected in the variables that matter here but had no slope at the origin.

        g is likely to be even in them, and a search then ends on either side by chance.
        """
        if self.is_flat_at_origin:
            return [-self.point.u]
        u, slopes = self.point.u, self.slope * np.abs(self.point.alpha)
        for origin in (point for point in self.seen if not point.u.any()):
            even = np.abs(origin.gradient) < STATIONARY * slopes
            if norm(u[even]) > SHORTEST_REFLECTION:
                return [np.where(even, -u, u)]
        return []

    def borrow_evidence(self, neighbour: "TangentPlane") -> None:
        """In a sweep, take on what was measured only for a neighbour on the same branch."""
        self.probed = self.probed or neighbour.probed
        self.seen = self.seen or [point for point in neighbour.seen if not point.u.any()]

    def moved(self, offset: Array) -> "TangentPlane":
        """The same, for an origin that lies at `-offset`."""
        return dataclasses.replace(
            self,
            point=dataclasses.replace(self.point, u=self.point.u + offset),
            iterates=[u + offset for u in self.iterates],
            evaluated=self.evaluated + offset,
            mirrors=[],
            seen=[dataclasses.replace(point, u=point.u + offset) for point in self.seen],
        )
