"""The failure modes of all the responses, kept up to date with few runs as the design moves.

At each design, a mode that is near its target gets one run at its design point. It gets a new
gradient only if that run surprises its power law, or to confirm the optimum. A gradient serves
every mode that is close enough, and a mode that is far from mattering need not be very close.
"""

import copy
import dataclasses
import functools
import math

import numpy as np

from ...arrays import Array, generic_direction, norm
from ...errors import NotConverged
from ...model.transform import Transform
from ...optimizers.search import Optimizer
from ...reliability.estimate import Target
from ...reliability.local.design_point_search import Solution
from ..optimization.constraints import InvalidDesign, unscattered_scale
from ..space import derivatives
from ..task import DesignTask
from .carrying import carry
from .derivatives import Derivatives, Tangent
from .mode import DRIFT, Mode, Plane, by_column, physical_margins
from .power_law import PowerLaw, Sizes
from .searches import Policy, Searches
from .sharing import cover, reach

NEAR = 1.5  # in beta: a mode that may come this close to mattering is run at each design
# A prediction is poor if it misses by this share of the change that it predicted. With more, cycles
# converge slowly on an old gradient; with less, they spend a gradient where one run would do.
POOR = 0.3
# In beta. Once a step changes no mode by more, old gradients have told all that they can.
SETTLING = 0.15
# An active mode's gradient must be from within this share of the optimum. Redundant structures have
# long, flat valleys, in which a power law stops a few per cent after its gradient.
LEAST_DRIFT = 0.02
SAME_DIRECTION = 0.9  # the cosine above which two modes of a response are one
OFF_CENTRE = 0.1  # the first gradient is taken this far from the median, where symmetry may mislead


class Modes:
    """`precision` is the error in beta that a gradient from a little way off may cause.

    Attributes
    ----------
    all
        The modes. Each response that is used has at least one.
    s, transform
        The present design.
    is_settling
        Whether the step to it was small.
    """

    def __init__(
        self, task: DesignTask, optimizer: Optimizer, policy: Policy, precision: float
    ) -> None:
        self.all: list[Mode] = []
        self.s, self.transform = task.space.start, task.space.transform(task.space.start)
        self.is_settling = False
        self.sizes = Sizes(task.space)
        self.derivatives = Derivatives(task)
        self.searches = Searches(task, self.derivatives, optimizer)
        self._task, self._policy, self._precision = task, policy, precision

    def is_near(self, s: Array | None) -> bool:
        """Whether the same modes should matter at s as at the present design."""
        if s is None:
            return False
        return np.abs(np.log(self.sizes.at(s) / self.sizes.at(self.s))).max(initial=0) < 0.3

    def is_fresh(self, mode: Mode, error: float = 0.0) -> bool:
        """Whether its gradient is good enough, given that this error in beta does no harm."""
        sizes = self.sizes.at(self.s)
        if self._policy == "if needed" and mode.searches > 1:  # it is rough: no gradient is better
            return mode.law.drift(sizes) < 0.3
        if mode.law.drift(sizes) > max(LEAST_DRIFT, reach(error) / DRIFT):
            return False
        return mode.staleness(sizes) <= reach(max(error, self._precision))

    def move_to(self, s: Array) -> bool:
        """Carry the modes to a new design, and correct those that may matter by the model.

        True if any gradient was renewed, or if none needed to be.
        """
        if not self.all:
            self._start()
        before, after = self.sizes.at(self.s), self.sizes.at(s)
        terms = {m: (m.law.terms(after) - m.law.terms(before)) / m.plane.slope for m in self.all}
        excess = {mode: mode.excess + terms[mode].sum() for mode in self.all}
        ranked = sorted(self.all, key=excess.__getitem__)
        near = ranked[:1] + [mode for mode in ranked[1:] if excess[mode] < NEAR]
        transform = self._task.space.transform(s)
        values = self._run_near(near, [excess[mode] for mode in near], transform)
        is_first = not self._task.path
        self.s, self.transform = s, transform
        for mode in self.all:
            mode.value += terms[mode].sum() * mode.plane.slope
        changes = {mode: np.abs(terms[mode]).sum() for mode in near}
        expected = {mode: copy.copy(mode) for mode in near}
        errors = self._correct(near, values, changes)
        sunk = [mode for mode in errors if mode.beta < expected[mode].beta - 0.3]
        self.is_settling = not is_first and max(changes.values()) < SETTLING
        if self.is_settling:
            errors = dict.fromkeys(self._stale(), 0.0) | errors
        self.renew(errors, set(near))
        # A mode that sank and turned was hidden by another, which has now taken its place
        self.all += [expected[m] for m in sunk if is_across_a_kink(m.plane, expected[m].plane)]
        self._drop_duplicates()
        return self.is_settling or bool(errors)

    def _correct(
        self, modes: list[Mode], values: Array, changes: dict[Mode, float]
    ) -> dict[Mode, float]:
        """Take in the values of runs. Gives the errors of the modes that were poorly predicted."""
        errors, hidden = {}, self._hidden(modes)
        for mode, value in zip(modes, values, strict=True):
            if mode in hidden:
                continue
            if math.isnan(value):
                errors[mode] = 0.0
                continue
            error, mode.value = abs(value - mode.value) / mode.plane.slope, value
            # A gradient from elsewhere is known to leave an error, whatever the design does
            if error > max(POOR * changes[mode], mode.excess / 2, 0.02 * mode.offset, 0.005):
                errors[mode] = error
        return {mode: error for mode, error in errors.items() if not self.is_fresh(mode)}

    def _hidden(self, modes: list[Mode]) -> set[Mode]:
        """Those at whose design points another mode of the same response is lower."""
        hidden = set()
        for siblings in by_column(modes).values():
            if len(siblings) > 1:
                u = np.array([mode.plane.u for mode in siblings])
                slopes = np.array([mode.plane.slope for mode in siblings])
                lowest = (physical_margins(siblings, self.transform, u) * slopes).argmin(axis=1)
                hidden |= {mode for k, mode in enumerate(siblings) if lowest[k] != k}
        return hidden

    def sharpen(self) -> bool:
        """Renew every gradient that is too stale for how near its mode is. True if any was."""
        stale = self._stale()
        self.renew(dict.fromkeys(stale, 0.0), {mode for mode in self.all if mode.excess < NEAR})
        self._drop_duplicates()
        return bool(stale)

    def _stale(self) -> list[Mode]:
        return [m for m in self.all if m.excess < NEAR and not self.is_fresh(m, m.excess)]

    def renew(self, errors: dict[Mode, float], measured: set[Mode]) -> None:
        """New gradients for these modes, which are known to be in error by so much.

        The others take the nearest new gradient, if it is better than theirs. `measured` are the
        modes whose values come from runs at this design.
        """
        sizes = self.sizes.at(self.s)
        take = functools.partial(self.derivatives.tangent, self.transform)
        carried, tangents = carry([mode for mode in errors if mode in measured], sizes, take)
        for mode, new in carried.items():
            self._turn(mode, Plane.lowest(self.transform, new.gradient, mode.plane.u, mode.aim))
            mode.offset = new.offset
        for mode in sorted(errors, key=lambda mode: mode.excess):
            allowed = reach(max(errors[mode], mode.excess, self._precision))
            allowed = min(allowed, 0.9 * abs(mode.aim), mode.staleness(sizes))
            if mode not in carried and not self._share(mode, tangents, allowed, mode in measured):
                tangents.append(self._take_own(mode))
        renewed = list(errors)
        for mode in self.all if tangents else ():
            if mode in errors or self.is_fresh(mode):
                continue
            if self._share(mode, tangents, mode.staleness(sizes), mode in measured):
                renewed.append(mode)
        for mode in renewed:
            mode.contemporaries = tangents
        self.fit_laws(renewed)

    def renew_own(self, modes: list[Mode]) -> None:
        """A gradient for each of these modes at its own design point."""
        for mode in modes:
            mode.contemporaries = [self._take_own(mode)]
        self.fit_laws(modes)

    def new_mode(self, column: int, tangent: Tangent, aim: float) -> Mode:
        """A mode from a tangent at this design. It still needs `fit_laws`."""
        plane, value = self._plane(column, tangent, aim)
        return Mode(column, plane, value, aim, aim, offset=norm(plane.u - tangent.u), aimed=aim)

    def fit_laws(self, modes: list[Mode]) -> None:
        """By the chain rule, which brings in how deviations and correlations follow the design."""
        if not modes:
            return
        space, sizes = self._task.space, self.sizes.at(self.s)
        u = np.array([mode.plane.u for mode in modes])
        gradients, x = np.array([mode.plane.gradient for mode in modes]), self.transform.to_x(u)
        rates = derivatives(lambda t: (gradients * (space.transform(t).to_x(u) - x)).sum(1), self.s)
        for mode, own in zip(modes, rates, strict=True):
            mode.law = PowerLaw.fitted(sizes, own, getattr(mode, "law", None), 0.2 * mode.offset)
            if mode.plane.is_flat:
                mode.plane = dataclasses.replace(mode.plane, slope=unscattered_scale(own))

    def _start(self) -> None:
        task = self._task
        tangent = self.derivatives.tangent(self.transform, OFF_CENTRE * generic_direction(task.dim))
        if not all(map(tangent.is_valid, task.used_columns)):
            raise NotConverged("The model is invalid around the starting design. Start elsewhere.")
        aims = dict(zip(task.columns, task.targets, strict=False))
        self.all = [
            self.new_mode(column, tangent, aims.get(column, task.targets[-1]))
            for column in task.used_columns
        ]
        self.fit_laws(self.all)

    def _run_near(self, modes: list[Mode], excess: list[float], transform: Transform) -> Array:
        """Each one's value at its design point, from a run there or close by."""
        points, columns = np.array([mode.plane.u for mode in modes]), [m.column for m in modes]
        sites, served_by = cover(points, [reach(e) / 4 for e in excess])
        values = self._task.run(transform, sites)[served_by, columns]
        if not np.isfinite(values).all():
            median = self._task.run(transform, np.zeros((1, self._task.dim)))[0]
            if not np.isfinite(median[columns]).all():
                raise InvalidDesign
        moves = transform.to_x(points) - transform.to_x(sites)[served_by]
        values = values + (moves * [mode.plane.gradient for mode in modes]).sum(axis=1)
        return np.where(np.isfinite(values), values, np.nan)

    def _share(self, mode: Mode, tangents: list[Tangent], allowed: float, measured: bool) -> bool:
        """Give a mode the nearest of these gradients, if that lies within the allowed distance."""
        usable = [tangent for tangent in tangents if tangent.is_valid(mode.column)]
        distances = [norm(tangent.u - mode.plane.u) for tangent in usable]
        if min(distances, default=math.inf) >= allowed:
            return False
        tangent = usable[int(np.argmin(distances))]
        plane, value = self._plane(mode.column, tangent, mode.aim)
        if is_across_a_kink(plane, mode.plane) or plane.is_flat > mode.plane.is_flat:
            return False
        if measured:  # its own run knows the height of the plane better
            self._turn(mode, plane)
        else:
            mode.plane, mode.value = plane, value
        mode.offset, mode.aimed = norm(plane.u - tangent.u), mode.aim
        return True

    def _turn(self, mode: Mode, plane: Plane) -> None:
        """Give a mode a new plane that keeps its value at its old design point."""
        x = self.transform.to_x(np.array([plane.u, mode.plane.u]))
        mode.plane, mode.value = plane, mode.value + plane.gradient @ (x[0] - x[1])

    def _take_own(self, mode: Mode) -> Tangent:
        """A gradient at the mode's design point, and a step or a search from there."""
        in_place = abs(mode.aim - mode.plane.level) < 0.02 or self._policy == "ria"
        start = mode.plane.u if in_place else mode.aim * mode.plane.alpha
        tangent = self._valid_tangent(mode, start)
        plane, value = self._plane(mode.column, tangent, mode.aim)
        turn = norm(plane.u - tangent.u)
        if not plane.is_flat and self._is_search_due(mode, turn):
            found = self._search(mode, tangent.u)
            unmoved = found and np.array_equal(found.evaluated, tangent.u)
            if found and (self._policy == "ria" or not unmoved):
                tangent = self.derivatives.tangent(self.transform, found.evaluated)
                gradient = tangent.gradients[mode.column]
                plane = Plane.at(self.transform, gradient, found.point.u, found.beta)
                value = found.level
            turn = 0.0  # if the search has failed, further steps would do no better
        elif turn > reach(self._precision):
            mode.turn = turn
        mode.plane, mode.value, mode.offset, mode.aimed = plane, value, turn, mode.aim
        return tangent

    def _is_search_due(self, mode: Mode, turn: float) -> bool:
        if turn <= reach(self._precision):
            return self._policy != "if needed"
        if self._policy in ("pma", "ria") and mode.excess > -1:  # else the design is too far off
            return True
        moved = mode.staleness(self.sizes.at(self.s)) - mode.offset
        return turn > 0.6 * mode.turn + moved

    def _search(self, mode: Mode, start: Array) -> Solution | None:
        find = functools.partial(
            self.searches.find, mode, self.transform, start=start, tol=reach(self._precision)
        )
        found = find(Target(level=0.0)) if self._policy == "ria" else None
        return found or find(Target(beta=mode.aim))  # PMA needs no failure region

    def _valid_tangent(self, mode: Mode, u: Array) -> Tangent:
        """At u or, if the model is invalid there, nearer to the median."""
        for share in (1, 0.75, 0.5, 0.25, 0):
            tangent = self.derivatives.tangent(self.transform, share * u)
            if tangent.is_valid(mode.column):
                return tangent
        raise NotConverged("The model is invalid all round a design. Narrow the bounds.")

    def _plane(self, column: int, tangent: Tangent, aim: float) -> tuple[Plane, float]:
        """A response's plane with its design point at `aim`, and the value that it has there."""
        gradient = tangent.gradients[column]
        plane = Plane.lowest(self.transform, gradient, tangent.u, aim)
        return plane, tangent.values[column] + gradient @ (self.transform.to_x(plane.u) - tangent.x)

    def _drop_duplicates(self) -> None:
        kept: dict[int, list[Mode]] = {}
        for mode in sorted(self.all, key=lambda mode: mode.offset):
            siblings = kept.setdefault(mode.column, [])
            if not any(is_alike(mode, other) for other in siblings):
                siblings.append(mode)
        self.all = [mode for mode in self.all if mode in kept[mode.column]]


def is_across_a_kink(one: Plane, other: Plane) -> bool:
    """Whether two planes of a response face too differently to be of the same mode."""
    return not (one.is_flat or other.is_flat) and bool(one.alpha @ other.alpha < 0.5)


def is_alike(one: Mode, other: Mode) -> bool:
    both_flat = one.plane.is_flat and other.plane.is_flat
    return both_flat or bool(one.plane.alpha @ other.plane.alpha > SAME_DIRECTION)
