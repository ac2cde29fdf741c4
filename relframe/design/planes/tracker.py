"""The failure modes of all the responses, kept up to date with few runs as the design moves.

At each design, a mode that is near its target gets one run at its design point. It gets a new
gradient only if its power law mispredicts that run, or to confirm the optimum. A gradient serves
every mode that is close enough, and a mode that is far from mattering need not be very close.
"""

import copy
import math

import numpy as np

from ...arrays import Array, generic_direction
from ...errors import NotConverged
from ..constraints import InvalidDesign
from ..task import DesignTask
from .gradients import GradientUpdate
from .mode import DRIFT, Mode, by_column, physical_margins, rivals_of
from .mode_runs import ModeSearch, valid_radius, values_at
from .power_law import Sizes

NEAR = 1.5  # in beta: a mode that may come this close to mattering is run at each design
# A prediction is poor if it misses by this share of the change that it predicted. With more, cycles
# converge slowly on an old gradient; with less, they spend a gradient where one run would do.
POOR = 0.3
# In beta. Once a step changes no mode by more, all stale gradients are renewed.
SETTLING = 0.15
# An active mode's gradient must be from within this share of the optimum. Redundant structures have
# long, flat valleys, where the optimizer stalls a few per cent from the last gradient's design.
LEAST_DRIFT = 0.02
SIMILAR = 0.3  # the relative change of the design within which the same modes should matter
OVERTAKEN = 0.3  # in beta: a mode that is this much lower than predicted may have been overtaken
OFF_CENTRE = 0.1  # the first gradient is taken this far from the median, where symmetry may mislead


class ModeTracker:
    """All the modes, at one design at a time.

    Attributes
    ----------
    all
        The modes. Each response that is used has at least one.
    s, transform, gradients
        The present design, and what gives new gradients there.
    is_settling
        Whether the step to it was small.
    """

    def __init__(self, task: DesignTask, searches: ModeSearch) -> None:
        self.all: list[Mode] = []
        self.is_settling = False
        self.sizes, self.searches = Sizes(task.space), searches
        self._task = task
        self._arrive(task.space.start)

    def _arrive(self, s: Array) -> None:
        self.s, self.transform = s, self._task.space.transform(s)
        self.gradients = GradientUpdate(self._task.space, self.searches, s, self.rivals)

    def rivals(self, mode: Mode) -> list[Mode]:
        return rivals_of(mode, self.all)

    def is_near(self, s: Array | None) -> bool:
        """Whether the same modes should matter at s as at the present design."""
        if s is None:
            return False
        return np.abs(np.log(self.sizes.at(s) / self.sizes.at(self.s))).max(initial=0) < SIMILAR

    def may_have_strayed(self) -> bool:
        """Whether a response has several modes, and an earlier design seemed well feasible. A
        failure to find a feasible design then says more of the planes than of the problem."""
        task = self._task
        return len(self.all) > len(by_column(self.all)) and any(
            (betas > task.required + 1).all() and (task.space.rules(s, betas[-1]) >= 0).all()
            for s, betas in task.path
        )

    def is_fresh(self, mode: Mode, error: float = 0.0) -> bool:
        """Whether its gradient is good enough, given that this error in beta does no harm."""
        sizes = self.sizes.at(self.s)
        if self.searches.finds_rough(mode):
            return mode.law.drift(sizes) < SIMILAR and mode.target_shift < 0.5
        if mode.law.drift(sizes) > max(LEAST_DRIFT, valid_radius(error) / DRIFT):
            return False
        return mode.staleness(sizes) <= valid_radius(max(error, self.searches.precision))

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
        values = self._run_near(near, [excess[mode] for mode in near], s)
        self._arrive(s)
        for mode in self.all:
            mode.value += terms[mode].sum() * mode.plane.slope
        changes = {mode: np.abs(terms[mode]).sum() for mode in near}
        expected = {mode: copy.copy(mode) for mode in near}
        errors = self._correct(near, values, changes)
        overtaken = [mode for mode in errors if mode.beta < expected[mode].beta - OVERTAKEN]
        self.is_settling = bool(self._task.path) and max(changes.values()) < SETTLING
        if self.is_settling:
            errors = dict.fromkeys(self._stale(), 0.0) | errors
        self._renew(errors, near)
        # A plane that dropped and turned belongs to another mode, so the old one is kept as well
        self.all += [expected[m] for m in overtaken if not m.plane.is_like(expected[m].plane)]
        self._drop_duplicates()
        return self.is_settling or bool(errors)

    def _correct(
        self, modes: list[Mode], values: Array, changes: dict[Mode, float]
    ) -> dict[Mode, float]:
        """Take in the values of runs. Gives the errors of the modes that were poorly predicted."""
        errors, masked = {}, self._masked(modes)
        for mode, value in zip(modes, values, strict=True):
            if mode in masked:  # the run only shows that it is no lower
                mode.value = np.fmax(mode.value, value)
                continue
            if math.isnan(value):
                errors[mode] = 0.0
                continue
            error, mode.value = abs(value - mode.value) / mode.plane.slope, value
            # A gradient from elsewhere is known to leave an error, whatever the design does
            if error > max(POOR * changes[mode], mode.excess / 2, 0.02 * mode.offset, 0.005):
                errors[mode] = error
        return {mode: error for mode, error in errors.items() if not self.is_fresh(mode)}

    def _masked(self, modes: list[Mode]) -> set[Mode]:
        """Those at whose design points another mode of the same response is lower."""
        masked = set()
        for siblings in by_column(modes).values():
            if len(siblings) > 1:
                u = np.array([mode.plane.u for mode in siblings])
                slopes = np.array([mode.plane.slope for mode in siblings])
                lowest = (physical_margins(siblings, self.transform, u) * slopes).argmin(axis=1)
                masked |= {mode for k, mode in enumerate(siblings) if lowest[k] != k}
        return masked

    def sharpen(self) -> bool:
        """Renew every gradient that is too stale for how near its mode is. True if any was."""
        stale = self._stale()
        self._renew(dict.fromkeys(stale, 0.0), [mode for mode in self.all if mode.excess < NEAR])
        self._drop_duplicates()
        return bool(stale)

    def _stale(self) -> list[Mode]:
        return [m for m in self.all if m.excess < NEAR and not self.is_fresh(m, m.excess)]

    def _renew(self, errors: dict[Mode, float], measured: list[Mode]) -> None:
        if errors:
            others = [mode for mode in self.all if mode not in errors and not self.is_fresh(mode)]
            self.gradients.renew(errors, others, set(measured))

    def _start(self) -> None:
        task = self._task
        tangent = self.gradients.tangent(OFF_CENTRE * generic_direction(task.dim))
        if not all(map(tangent.is_valid, task.used_columns)):
            raise NotConverged("The model is invalid around the starting design. Start elsewhere.")
        target_betas = dict(zip(task.columns, task.targets, strict=False))
        self.all = [
            self.gradients.new_mode(column, tangent, target_betas.get(column, task.targets[-1]))
            for column in task.used_columns
        ]
        self.gradients.fit_laws(self.all)

    def _run_near(self, modes: list[Mode], excess: list[float], s: Array) -> Array:
        """Each one's value at its design point, from a run there or close by."""
        transform = self._task.space.transform(s)
        points = np.array([mode.plane.u for mode in modes])
        radii = np.array([valid_radius(e) / 4 for e in excess])
        values = values_at(self._task, transform, modes, points, radii)
        if np.isnan(values).any():
            median = self._task.run(transform, np.zeros((1, self._task.dim)))[0]
            if not np.isfinite(median[[mode.column for mode in modes]]).all():
                raise InvalidDesign
        return values

    def _drop_duplicates(self) -> None:
        kept: dict[int, list[Mode]] = {}
        for mode in sorted(self.all, key=lambda mode: mode.offset):
            siblings = kept.setdefault(mode.column, [])
            if not any(mode.plane.is_like(other.plane) for other in siblings):
                siblings.append(mode)
        self.all = [mode for mode in self.all if mode in kept[mode.column]]
