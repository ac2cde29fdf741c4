"""Runs that look for failure where the known modes foresee none."""

import dataclasses

import numpy as np

from ...adaptive.probes import HEADROOM, place_probes
from ...adaptive.region_trace import RegionTrace
from ...arrays import Array, leading_points, norm
from ...errors import NotConverged
from ...evaluation.limit_state import LimitState
from ..task import DesignTask
from .mode import Mode, by_column, physical_margins
from .mode_runs import values_at
from .tracker import NEAR, ModeTracker

SHARED_PROBE = 0.7  # probes this close in u show the same
# A run is a surprise if it lies this far below the planes, plus this curvature's worth over its
# distance from them. Less would spend gradients on mere curvature, and more would miss a kink.
SURPRISE, CURVATURE = 1.0, 0.04
MOST_FALSE_ALARMS = 2  # for each response, in one exploration
BEYOND = 0.4  # in beta: a mode that the probes miss, this far past the target, adds 25 % to pf


class NotPlanar(NotConverged):
    """The model fails in a way that tangent planes cannot describe."""

    def __init__(self, name: str, how: str) -> None:
        self.reason = f"{name} {how}"
        super().__init__(f'{self.reason}. Use method="sampling".')


class Exploration:
    """Looks around the present design of `modes`, and corrects them or adds to them."""

    def __init__(self, task: DesignTask, modes: ModeTracker) -> None:
        self._task, self._modes = task, modes
        self._added_at: Array | None = None

    def probe(self) -> bool:
        """Look past each mode that has no gradient of its own, and opposite all. True if it finds
        that a mode is nearer than it seemed, or finds a new one."""
        modes, dim = self._modes, self._task.dim
        curved = [mode for mode in modes.all if not mode.plane.is_flat]
        if self._look_beyond([mode for mode in curved if not modes.is_fresh(mode)]):
            return True
        if modes.is_near(self._added_at):  # a mode that has merged since would come back for ever
            return False
        points = [np.zeros(dim), *(-mode.plane.u for mode in curved if mode.excess < 2 * NEAR)]
        points += modes.searches.mirrors
        if len(curved) < len(modes.all):  # it may be flat only near the median
            points += [*(4 * np.eye(dim)), *(-4 * np.eye(dim))]
        u = np.array(points)
        if added := self.learn_from(u[leading_points(u, SHARED_PROBE)[0]]):
            self._added_at = modes.s
        return added

    def look_all_round(self) -> bool:
        """Run far probes, of which some lie in nearly any region that could matter. True if that
        finds a new mode."""
        modes, beta = self._modes, max(self._task.targets.max(), 2)
        g, probes = self._limit_state(), np.zeros((1, self._task.dim))
        curved = [mode for mode in modes.all if not mode.plane.is_flat]

        def is_clear(u: Array) -> Array:
            return physical_margins(curved, modes.transform, u).min(axis=1) > HEADROOM * beta

        tests = [is_clear] if curved else []
        if len(by_column(modes.all)) > 1 or not curved:
            # Where one response is known to fail, another may still hide a mode
            tests.append(lambda u: np.ones(len(u), bool))
        for test in tests:
            more = place_probes(test, probes, g.active, 0 * probes[0], beta + BEYOND, g.rng)
            probes = np.vstack([probes, more])
        return self.learn_from(probes)

    def learn_from(self, u: Array, only: list[Mode] | None = None) -> bool:
        """Run these points, and follow up those that are lower than the planes say, of all modes
        or `only` of some. True if that adds a mode."""
        modes, values = self._modes, self._task.run(self._modes.transform, u)
        count = len(modes.all)
        for column, known in by_column(only or modes.all).items():
            tried: list[int] = []
            false_alarms = 0
            while false_alarms < MOST_FALSE_ALARMS:
                surprises = self._surprises(known, u, values[:, column])
                if (k := next((k for k in surprises if k not in tried), None)) is None:
                    break
                tried.append(k)
                if mode := self._follow_up(known, u[k], values[k, column]):
                    known.append(mode)
                    modes.all.append(mode)
                else:
                    false_alarms += 1
        return len(modes.all) > count

    def _look_beyond(self, modes: list[Mode]) -> bool:
        """One run well past the target shows whether a mode is as far as it seems."""
        if not modes:
            return False
        task, transform = self._task, self._modes.transform
        radii = np.array([max(mode.least_beta, 0) + NEAR for mode in modes])
        points = radii[:, None] * np.array([mode.plane.alpha for mode in modes])
        values = values_at(task, transform, modes, points, SHARED_PROBE)
        median = task.run(transform, 0 * points[:1])[0]
        nearer = []
        for mode, radius, value in zip(modes, radii, values, strict=True):
            if mode.excess < NEAR:
                continue
            plane = mode.plane
            if np.isfinite(value):
                slope = max(plane.slope, (median[mode.column] - value) / radius)
                gradient = plane.gradient * (slope / plane.slope)
                mode.plane = dataclasses.replace(plane, slope=slope, gradient=gradient)
                mode.value = value + (radius - plane.radius) * slope
            if not np.isfinite(value) or mode.excess < NEAR:
                nearer.append(mode)
        self._modes.gradients.renew_own(nearer)
        return bool(nearer)

    def _surprises(self, known: list[Mode], u: Array, values: Array) -> list[int]:
        """The rows at which a response is well below all its planes, lowest first."""
        planes = physical_margins(known, self._modes.transform, u)
        lowest, predicted = planes.argmin(axis=1), planes.min(axis=1)
        found = (
            np.nan_to_num(values, nan=-np.inf) / np.array([m.plane.slope for m in known])[lowest]
        )
        squares = ((u - np.array([mode.plane.u for mode in known])[lowest]) ** 2).sum(axis=1)
        unforeseen = (predicted > 0) & (predicted - found > SURPRISE + CURVATURE / 2 * squares)
        unforeseen |= (predicted > SURPRISE) & (found <= 0)  # a jump need not go far below 0
        rows = np.flatnonzero(unforeseen & (found < max(mode.least_beta for mode in known) + 1))
        return rows[np.argsort(found[rows])].tolist()

    def _follow_up(self, known: list[Mode], u: Array, value: float) -> Mode | None:
        """The mode that a surprise belongs to, if it is a new one."""
        column = known[0].column
        if not value > 0 and not self._fails(column, 0 * u):
            u = self._boundary(column, u)
            mode = self._mode_at(known, u)
            if _is_unexplained(mode, known):
                mode = self._trace(known, u)
        else:
            mode = self._mode_at(known, u)
        if mode is None or _is_among(mode, known):
            return None
        self._modes.gradients.fit_laws([mode])
        if mode.excess < 2 * NEAR:
            self._modes.gradients.renew_own([mode])
        is_new = not _is_among(mode, known) and mode.excess < 2 * NEAR
        return mode if is_new else None  # else it was mere curvature

    def _mode_at(self, known: list[Mode], u: Array) -> Mode | None:
        """From the tangent at u, if that is valid and has a slope."""
        gradients, column = self._modes.gradients, known[0].column
        if not (tangent := gradients.tangent(u)).is_valid(column):
            return None
        mode = gradients.new_mode(column, tangent, min(mode.target_beta for mode in known))
        return None if mode.plane.is_flat else mode

    def _trace(self, known: list[Mode], u: Array) -> Mode | None:
        """Follow a failure to the likeliest part of its region, and give the mode there. It is no
        matter if that is far out, or known. If no plane explains it, planes will not do."""
        name, target_beta = (
            self._task.evaluator.responses[known[0].column],
            min(m.target_beta for m in known),
        )

        def is_known(u: Array) -> bool:
            return bool(
                physical_margins(known, self._modes.transform, u[None]).min() < SURPRISE / 2
            )

        g = self._limit_state().component(name)
        region = RegionTrace(
            lambda u: np.nan_to_num(g(u), nan=-np.inf),
            u,
            g.active,
            max(target_beta, 2) + BEYOND,
            g.rng,
        )
        if not region.matters or is_known(region.point):
            return None
        if _is_unexplained(mode := self._mode_at(known, region.point), known):
            raise NotPlanar(
                name,
                f"jumps to failure or turns invalid, {norm(region.point):.2g} standard deviations "
                "from the median",
            )
        return mode

    def _limit_state(self) -> LimitState:
        return LimitState(self._task.evaluator, transform=self._modes.transform).tolerant()

    def _boundary(self, column: int, u: Array) -> Array:
        """A point that only just fails, between the median and one that does."""
        safe, failing = 0.0, 1.0
        while (failing - safe) * norm(u) > 0.3:
            middle = (safe + failing) / 2
            safe, failing = (safe, middle) if self._fails(column, middle * u) else (middle, failing)
        return failing * u

    def _fails(self, column: int, u: Array) -> bool:
        return not self._task.run(self._modes.transform, u[None])[0, column] > 0


def _is_among(mode: Mode, known: list[Mode]) -> bool:
    return any(mode.plane.is_like(other.plane) for other in known)


def _is_unexplained(mode: Mode | None, known: list[Mode]) -> bool:
    """Whether the tangent where failure begins shows no way down to it from the safe side: there is
    none, or it fails at the median too, or it is a known plane but a step lower."""
    if mode is None or mode.beta < 0:
        return True
    alike = [other.beta for other in known if mode.plane.is_like(other.plane)]
    return mode.beta < min(alike, default=0) - SURPRISE
