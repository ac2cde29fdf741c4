"""One way in which a response can fail: a design point, and the tangent plane there."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array, norm
from ...model.transform import Transform
from .power_law import PowerLaw

# Cosines between two planes of a response. Between them, it may be curvature or another mode.
ALIKE, UNLIKE = 0.9, 0.5
NEGLIGIBLE = 1.2  # in beta: a mode this far past another, or past its target, adds about 1 % to pf
DRIFT = 3.0  # the distance in u that spoils a gradient as much as changing the design by 100 %
# The ratio of slopes past which modes are rivals. Below it, two planes may be of one curved mode,
# and must be free to merge.
STEEPER = 2.0
# In beta. Longer steps overshoot a limit state by more, and shorter ones take more runs.
STEPS = (0.3, 0.4, 0.8, 1.5)


@dataclass(frozen=True)
class Tangent:
    """All the responses at one point, and a row of dg/dx for each."""

    u: Array
    x: Array
    values: Array
    gradients: Array

    def is_valid(self, column: int) -> bool:
        return bool(np.isfinite(self.values[column]) and np.isfinite(self.gradients[column]).all())


@dataclass(frozen=True, eq=False)
class Plane:
    """A response as a linear function of the physical variables, seen from its design point.

    Attributes
    ----------
    u, alpha, radius
        The design point, its direction, and its signed distance from the origin.
    gradient, slope
        dg/dx, and the length of dg/du.
    """

    u: Array
    alpha: Array
    radius: float
    gradient: Array
    slope: float

    @classmethod
    def at(cls, transform: Transform, gradient: Array, u: Array, radius: float) -> "Plane":
        by_u = transform.gradient_to_u(u, gradient[transform.columns])
        slope = norm(by_u)
        return cls(u, -by_u / (slope or 1.0), radius, gradient, slope)

    @classmethod
    def lowest(cls, transform: Transform, gradient: Array, start: Array, radius: float) -> "Plane":
        """Seen from where it is least on the sphere of this radius: PMA, without a run."""
        plane = cls.at(transform, gradient, start, radius)
        alpha = plane.alpha
        for step in range(20):
            plane = cls.at(transform, gradient, radius * alpha, radius)
            if abs(radius) * norm(plane.alpha - alpha) < 3e-3:
                break
            alpha = plane.alpha + (step > 1) * alpha  # bounded variables make plain steps oscillate
            alpha = alpha / (norm(alpha) or 1.0)
        return plane

    @property
    def is_flat(self) -> bool:
        return not self.alpha.any()

    def is_like(self, other: "Plane") -> bool:
        """Whether two planes of a response are of the same mode."""
        return (self.is_flat and other.is_flat) or bool(self.alpha @ other.alpha > ALIKE)

    def is_across_a_kink(self, other: "Plane") -> bool:
        return not (self.is_flat or other.is_flat) and bool(self.alpha @ other.alpha < UNLIKE)


@dataclass(eq=False)
class Mode:
    """A failure mode of the response in `column`, as it is known at the present design.

    Attributes
    ----------
    value
        The response at the plane's design point.
    law
        How that value follows the design.
    target_beta, least_beta
        The beta that the mode should have at the optimum, and that below which it matters.
    offset
        How far the design point is from where the gradient was taken.
    target_at_gradient
        What `target_beta` was when the gradient was taken.
    turn
        How far the last gradient that was taken for this mode moved its design point.
    shared_tangents
        The tangents that were taken at the same design as its gradient.
    searches, found
        How many searches it has had, and whether the last succeeded.
    """

    column: int
    plane: Plane
    value: float
    target_beta: float
    least_beta: float
    offset: float
    target_at_gradient: float
    law: PowerLaw = field(init=False)
    turn: float = math.inf
    shared_tangents: list[Tangent] = field(default_factory=list)
    searches: int = 0
    found: bool | None = None

    @property
    def beta(self) -> float:
        """The first-order reliability index."""
        return self.plane.radius + self.value / self.plane.slope

    @property
    def excess(self) -> float:
        """How far it is from mattering."""
        return self.beta - self.least_beta

    @property
    def target_shift(self) -> float:
        """Half of how far `target_beta` has moved since the gradient, being along alpha."""
        return abs(self.target_beta - self.target_at_gradient) / 2

    def under(self, transform: Transform, present: Transform) -> "Mode":
        """A copy, as its plane shows it under a transform that is close to the present one."""
        moved, u = copy.copy(self), self.plane.u
        if transform is not present:
            moved.value += self.plane.gradient @ (transform.to_x(u) - present.to_x(u))
        return moved

    def staleness(self, sizes: Array) -> float:
        """How far its gradient is from the one that is wanted, as a distance in u."""
        return self.offset + self.target_shift + DRIFT * self.law.drift(sizes)


def by_column(modes: list[Mode]) -> dict[int, list[Mode]]:
    """The modes of each response."""
    grouped: dict[int, list[Mode]] = {}
    for mode in modes:
        grouped.setdefault(mode.column, []).append(mode)
    return grouped


def physical_margins(modes: list[Mode], transform: Transform, u: Array) -> Array:
    """A column for each mode at rows of u, in units of its slope, by its plane in x."""
    rates = np.array([mode.plane.gradient / mode.plane.slope for mode in modes])
    centres = transform.to_x(np.array([mode.plane.u for mode in modes]))
    at_zero = [mode.value / mode.plane.slope for mode in modes] - (rates * centres).sum(axis=1)
    pieces = np.array_split(u, 1 + len(u) * len(transform.names) // 5_000_000)  # a field is wide
    return at_zero + np.vstack([transform.to_x(piece) @ rates.T for piece in pieces])


def first_order_margins(modes: list[Mode], _: Transform, u: Array) -> Array:
    """The same by its plane in u, as FORM has it."""
    betas = [mode.beta - mode.plane.radius * mode.plane.is_flat for mode in modes]
    return betas - u @ np.array([mode.plane.alpha for mode in modes]).T


def rivals_of(mode: Mode, modes: list[Mode]) -> list[Mode]:
    """Modes of the same response that differ much from it in slope, and so may mask it.

    The response is the least of its modes. A steep one is the least only where it fails or all but
    fails, so a gradient at its design point may well be another's, and would wipe it out.
    """
    if mode.plane.is_flat:
        return []
    siblings = [m for m in modes if m.column == mode.column and not m.plane.is_flat]
    return [m for m in siblings if not 1 / STEEPER < m.plane.slope / mode.plane.slope < STEEPER]


def is_steep(mode: Mode, rivals: list[Mode]) -> bool:
    return any(rival.plane.slope < mode.plane.slope for rival in rivals)


def is_masked(mode: Mode, rivals: list[Mode], plane: Plane) -> bool:
    """Whether a plane that was meant for this mode is a rival's."""
    return not plane.is_like(mode.plane) and any(plane.is_like(rival.plane) for rival in rivals)


def out_to_failure(response: Callable[[Array], Array], u: Array, alpha: Array) -> Array:
    """Rows of u, each moved along alpha until the response fails: there a steep mode shows."""
    u, rows = u.copy(), np.arange(len(u))
    for step in STEPS:
        if len(rows):
            rows = rows[response(u[rows]) > 0]
            u[rows] += step * alpha
    return u


def in_from_rivals(mode: Mode, rivals: list[Mode], transform: Transform, u: Array) -> Array:
    """The point, moved back until the planes of steeper rivals are clear of a shallow mode."""
    for step in STEPS:
        own, *others = physical_margins([mode, *rivals], transform, u[None])[0]
        if min(np.multiply(others, [m.plane.slope for m in rivals])) > (own + 1) * mode.plane.slope:
            break
        u = u - step * mode.plane.alpha
    return u
