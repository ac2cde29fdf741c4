"""New gradients for the modes at one design, in the fewest runs that will do.

A mode's gradient is carried over from the last design if it can be, or else taken from a tangent
close by, and only then measured at its own design point.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, norm
from ...differences import derivatives
from ...errors import NotConverged
from ..constraints import unscattered_scale
from ..space import DesignSpace
from .mode import DRIFT, Mode, Plane, Tangent, in_from_rivals, is_masked, is_steep, out_to_failure
from .mode_runs import ModeSearch, valid_radius
from .power_law import PowerLaw, Sizes

MOST_STEPS = 3  # for a masked mode at one design: each costs a gradient, and the cycles take more
FURTHEST = 2.7  # in u: from further off, even the change of a gradient tells little
LOSS = 0.12  # the share of a change that is missed for each unit of that distance
LARGEST_OFFSET = 0.45  # past it, a mode needs a gradient of its own again


class GradientUpdate:
    """At the design s. `rivals` gives the modes that may mask a mode."""

    def __init__(
        self,
        space: DesignSpace,
        searches: ModeSearch,
        s: Array,
        rivals: Callable[[Mode], list[Mode]],
    ) -> None:
        self._space, self._searches, self._s, self._rivals = space, searches, s, rivals
        self._transform, self._sizes = space.transform(s), Sizes(space).at(s)

    def tangent(self, u: Array) -> Tangent:
        return self._searches.tangents.at(self._transform, u)

    def new_mode(self, column: int, tangent: Tangent, target_beta: float) -> Mode:
        """A mode from a tangent. Its power law is still to be fitted, by `fit_laws`."""
        plane, value = self._plane(column, tangent, target_beta)
        return Mode(
            column,
            plane,
            value,
            target_beta,
            target_beta,
            offset=norm(plane.u - tangent.u),
            target_at_gradient=target_beta,
        )

    def renew(self, errors: dict[Mode, float], others: list[Mode], measured: set[Mode]) -> None:
        """New gradients for the modes that are known to be in error by so much.

        The `others` take the nearest new gradient, if it is better than theirs. `measured` are the
        modes whose values come from runs at this design.
        """
        plain = [mode for mode in errors if mode in measured and not self._rivals(mode)]
        carried, tangents = carry(plain, self._sizes, self.tangent)
        for mode, new in carried.items():
            self._turn(
                mode, Plane.lowest(self._transform, new.gradient, mode.plane.u, mode.target_beta)
            )
            mode.offset = new.offset
        for mode in sorted(errors, key=lambda mode: mode.excess):
            allowed = valid_radius(max(errors[mode], mode.excess, self._searches.precision))
            allowed = min(allowed, 0.9 * abs(mode.target_beta), mode.staleness(self._sizes))
            if mode not in carried and not self._share(mode, tangents, allowed, mode in measured):
                tangents += self._take_own(mode)
        renewed = list(errors)
        for mode in others:
            if self._share(mode, tangents, mode.staleness(self._sizes), mode in measured):
                renewed.append(mode)
        for mode in renewed:
            mode.shared_tangents = tangents
        self.fit_laws(renewed)

    def renew_own(self, modes: list[Mode]) -> None:
        """A gradient for each of these modes at its own design point."""
        for mode in modes:
            mode.shared_tangents = self._take_own(mode)
        self.fit_laws(modes)

    def fit_laws(self, modes: list[Mode]) -> None:
        """By the chain rule, which brings in how deviations and correlations follow the design."""
        if not modes:
            return
        u = np.array([mode.plane.u for mode in modes])
        gradients, x = np.array([mode.plane.gradient for mode in modes]), self._transform.to_x(u)

        def changes(s: Array) -> Array:
            return (gradients * (self._space.transform(s).to_x(u) - x)).sum(axis=1)

        for mode, rates in zip(modes, derivatives(changes, self._s), strict=True):
            earlier = getattr(mode, "law", None)
            mode.law = PowerLaw.fitted(self._sizes, rates, earlier, noise=0.2 * mode.offset)
            if mode.plane.is_flat:
                mode.plane = dataclasses.replace(mode.plane, slope=unscattered_scale(rates))

    def _share(self, mode: Mode, tangents: list[Tangent], allowed: float, measured: bool) -> bool:
        """Give a mode the nearest of these gradients, if that lies within the allowed distance."""
        close = [t for t in tangents if norm(t.u - mode.plane.u) < allowed]
        if not (usable := [tangent for tangent in close if tangent.is_valid(mode.column)]):
            return False
        tangent = min(usable, key=lambda tangent: norm(tangent.u - mode.plane.u))
        plane, value = self._plane(mode.column, tangent, mode.target_beta)
        if plane.is_across_a_kink(mode.plane) or (plane.is_flat and not mode.plane.is_flat):
            return False
        if self._rivals(mode):  # the tangent may be theirs
            return False
        if measured:  # its own run knows the height of the plane better
            self._turn(mode, plane)
        else:
            mode.plane, mode.value = plane, value
        mode.offset, mode.target_at_gradient = norm(plane.u - tangent.u), mode.target_beta
        return True

    def _turn(self, mode: Mode, plane: Plane) -> None:
        """Give a mode a new plane that keeps its value at its old design point."""
        x = self._transform.to_x(np.array([plane.u, mode.plane.u]))
        mode.plane, mode.value = plane, mode.value + plane.gradient @ (x[0] - x[1])

    def _take_own(self, mode: Mode) -> list[Tangent]:
        """A gradient at the mode's design point, and a step or a search from there. Gives the
        first tangent and the last, for others to share."""
        if rivals := self._rivals(mode):
            return self._take_among(mode, rivals)
        searches, by_ria = self._searches, self._searches.policy == "ria"
        in_place = abs(mode.target_beta - mode.plane.radius) < 0.02  # where a run has been made
        start = mode.plane.u if in_place else mode.target_beta * mode.plane.alpha
        first = tangent = self._valid_tangent(mode.column, start)
        plane, value = self._plane(mode.column, tangent, mode.target_beta)
        turn = norm(plane.u - tangent.u)
        if not plane.is_flat and searches.is_due(mode, turn, self._sizes):
            found = searches.by_policy(mode, self._transform, tangent.u)
            if found and (by_ria or not np.array_equal(found.evaluated, tangent.u)):
                tangent, value = self.tangent(found.evaluated), found.level
                gradient = tangent.gradients[mode.column]
                plane = Plane.at(self._transform, gradient, found.point.u, found.beta)
            turn = 0.0  # if the search has failed, further steps would do no better
        elif turn > valid_radius(searches.precision):
            mode.turn = turn
        mode.plane, mode.value, mode.offset, mode.target_at_gradient = (
            plane,
            value,
            turn,
            mode.target_beta,
        )
        return [first] if tangent is first else [first, tangent]

    def _take_among(self, mode: Mode, rivals: list[Mode]) -> list[Tangent]:
        """Steps of PMA, each from where its rivals let the mode show: a search would slide over to
        them. If it shows nowhere, it keeps its gradient, and is at least as safe as the run."""
        transform = self._transform
        for _ in range(MOST_STEPS):
            start = mode.target_beta * mode.plane.alpha
            tangent = self._valid_tangent(mode.column, self._where_it_shows(mode, rivals, start))
            gradient = tangent.gradients[mode.column]
            seen = Plane.at(transform, gradient, tangent.u, mode.target_beta)
            mode.offset, mode.target_at_gradient = 0.0, mode.target_beta
            if seen.is_flat or is_masked(mode, rivals, seen):
                least = self._value_at(start, tangent, mode.column, mode.plane.gradient)
                self._turn(mode, dataclasses.replace(mode.plane, u=start, radius=mode.target_beta))
                mode.value = max(mode.value, least)
                return []
            mode.plane = dataclasses.replace(seen, u=mode.target_beta * seen.alpha)
            mode.value = self._value_at(mode.plane.u, tangent, mode.column, gradient)
            mode.offset = norm(mode.plane.u - start)
            if mode.offset <= valid_radius(self._searches.precision):
                break
        return [tangent]

    def _where_it_shows(self, mode: Mode, rivals: list[Mode], u: Array) -> Array:
        if not is_steep(mode, rivals):
            return in_from_rivals(mode, rivals, self._transform, u)
        g = self._searches.tangents.limit_state(self._transform)
        return out_to_failure(
            lambda u: g.all_responses(u)[:, mode.column], u[None], mode.plane.alpha
        )[0]

    def _value_at(self, u: Array, tangent: Tangent, column: int, gradient: Array) -> float:
        return tangent.values[column] + gradient @ (self._transform.to_x(u) - tangent.x)

    def _valid_tangent(self, column: int, u: Array) -> Tangent:
        """At u or, if the model is invalid there, nearer to the median."""
        for share in (1, 0.75, 0.5, 0.25, 0):
            if (tangent := self.tangent(share * u)).is_valid(column):
                return tangent
        raise NotConverged("The model is invalid all round a design. Narrow the bounds.")

    def _plane(self, column: int, tangent: Tangent, target_beta: float) -> tuple[Plane, float]:
        """A response's plane with its design point at `target_beta`, and its value there."""
        gradient = tangent.gradients[column]
        plane = Plane.lowest(self._transform, gradient, tangent.u, target_beta)
        return plane, self._value_at(plane.u, tangent, column, gradient)


@dataclass(frozen=True)
class Carried:
    """A mode's gradient at the new design, and how far off it should be taken to be."""

    gradient: Array
    offset: float


def carry(
    modes: list[Mode], sizes: Array, take: Callable[[Array], Tangent]
) -> tuple[dict[Mode, Carried], list[Tangent]]:
    """New gradients for as many of the modes as gain by it, and the tangents that were taken.

    A gradient from another mode's design point is off by several per cent. How it changes with the
    design is off by several per cent of that change, which is far less. So where every member of a
    structure has a design point of its own, a handful of tangents serve them all again.
    """
    choices = {mode: _references(mode, sizes) for mode in modes}
    carried: dict[Mode, Carried] = {}
    tangents: list[Tangent] = []
    while keys := [key for options in choices.values() for key in options]:
        key = max(dict.fromkeys(keys), key=keys.count)
        served = [mode for mode, options in choices.items() if key in options]
        if len(served) < 2:  # a gradient of its own costs no more
            break
        tangents.append(new := take(np.frombuffer(key)))
        for mode in served:
            old, offset = choices.pop(mode)[key]
            if new.is_valid(mode.column):
                change = new.gradients[mode.column] - old.gradients[mode.column]
                carried[mode] = Carried(mode.plane.gradient + change, offset)
    return carried, tangents


def _references(mode: Mode, sizes: Array) -> dict[bytes, tuple[Tangent, float]]:
    """The earlier tangents that could carry it, by their points, with the offset they leave."""
    drift, options = DRIFT * mode.law.drift(sizes), {}
    for tangent in mode.shared_tangents if drift > 0.03 else ():
        distance = norm(tangent.u - mode.plane.u)
        offset = mode.offset + LOSS * distance * drift
        same_side = tangent.u @ mode.plane.alpha > 0.5 * mode.plane.radius
        usable = same_side and distance < FURTHEST and tangent.is_valid(mode.column)
        if usable and offset + mode.target_shift < LARGEST_OFFSET:
            options[tangent.u.tobytes()] = tangent, offset
    return options
