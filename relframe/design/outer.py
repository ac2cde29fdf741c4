"""The outer optimization, by SLSQP, with its own test of optimality and of infeasibility."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize

from ..arrays import Array, norm
from ..errors import NotConverged
from .space import derivatives
from .task import DesignTask, Infeasible

FIRST_STEP = 0.2  # as a share of the box: models are often degenerate at its corners
FAR_VIOLATED = -1e3  # stands in for an invalid run, so that SLSQP's line search backs away
MOST_CYCLES = 40
SAMPLED_TOLERANCE = 2e-3  # for margins that come from a sample
UNSCATTERED_MARGIN = 0.05  # keeps a sampled response without scatter on its safe side


class Limits(Protocol):
    """A method's view of the reliability constraints.

    Margins are in standard deviations, and at least 0 where a target is met.
    """

    def refresh(self, s: Array) -> Array:
        """Make the margins exact at s, and return the betas there."""

    def margins(self, s: Array) -> Array: ...

    def jacobian(self, s: Array) -> Array: ...


def unscattered_scale(gradient: Array) -> float:
    """What stands in for the standard deviation of a response that has none, given dg/ds."""
    return 0.01 * norm(gradient) or 1.0


class _Reached(Exception):
    """Carries a point out of SLSQP, whose own stopping test would spend more evaluations."""


@dataclass
class Outer:
    """Alternates between optimizing on a method's margins and refreshing them.

    `tol` is how far a margin may fall short, in standard deviations.
    """

    task: DesignTask
    limits: Limits
    tol: float
    accept: Callable[[Array], bool] = lambda s: True  # the method's last word on an optimum

    def __post_init__(self) -> None:
        space = self.task.space
        self.last = space.start  # the latest design, which outlives a failure
        self._box = np.zeros(len(space.start)), np.ones(len(space.start))
        self._values: dict[bytes, Array] = {}
        self._jacobians: dict[bytes, Array] = {}
        self._slope = self._typical_slope(space.objective)[0]
        self._rule_slopes = self._typical_slope(space.rules) * 0.01  # so that tol suits them too

    def solve(self, start: Array) -> Array:
        """The optimum. A start that leads nowhere feasible is followed by others."""
        others = [np.full(len(start), share) for share in (0.5, 0.8, 0.2)]
        failures: list[Infeasible] = []
        for s in [start, *(other for other in others if not np.allclose(other, start))]:
            try:
                return self._cycles(s)
            except Infeasible as failure:
                if any(failure.names == earlier.names for earlier in failures):
                    raise
                failures.append(failure)
        raise min(failures, key=lambda failure: len(failure.names))

    def _cycles(self, s: Array) -> Array:
        space, hopeless, idle = self.task.space, 0, 0
        reach, step = np.ones(len(s)), np.zeros(len(s))
        for _ in range(MOST_CYCLES):
            self.last, self._box = s, (np.zeros(len(s)), np.ones(len(s)))
            self.task.record(s, self.limits.refresh(s))
            self._values, self._jacobians = {}, {}
            # The longer cycles gain nothing, the likelier that what is left is noise
            enough = max(3 * self.tol, min(0.01 * idle, 0.05))
            if self._is_feasible(s) and self._residual(s) < enough:
                if self.accept(s):
                    return s
                continue
            following, solvable = self._improve(s, reach)
            # Margins that are held fixed lack curvature, so cycles may zigzag: then rein them in
            earlier, step = step, following - s
            turned = step * earlier < -0.3 * earlier**2 - 1e-12
            reach = np.where(turned, 0.4 * np.abs(step), np.minimum(1.3 * reach, 1))
            gain = abs(space.objective(following) - space.objective(s)) / self._slope
            idle = idle + 1 if gain < self.tol / 10 else 0
            hopeless = 0 if solvable else hopeless + 1
            if hopeless > 4 or (hopeless > 1 and norm(step) < 0.01):
                raise Infeasible(self._culprits(following))
            s = following
        raise NotConverged(
            "The design did not settle. If a response is the worst of several, return them apart. "
            "Otherwise the model may be rough: try another start or method."
        )

    def _improve(self, s: Array, reach: Array) -> tuple[Array, bool]:
        """The best design under the present margins, or else the least infeasible, and which."""
        if not len(s):
            return s, False
        low, high = np.maximum(s - reach, 0), np.minimum(s + reach, 1)
        feasible = None
        for _ in range(2):
            if not self._is_feasible(s) and not self._is_feasible(s := self._towards_feasible(s)):
                break
            # The way back to feasibility overshoots, so the box must still hold where it began
            self._box = np.minimum(low, s), np.maximum(high, s)
            feasible, s = s, self._descend(s)
            if self._is_feasible(s):
                return s, True
        return (s, False) if feasible is None else (feasible, True)

    def _is_feasible(self, s: Array) -> bool:
        return self._constraints(s).min() >= -self.tol

    def _descend(self, start: Array) -> Array:
        space = self.task.space
        scale = FIRST_STEP / max(norm(derivatives(space.objective, start)), 1e-3 * self._slope)
        rows = self._row_scales(start)

        def jacobian(s: Array) -> Array:
            s = s.clip(0, 1)
            if self._constraints(s).min() >= -self.tol / 3 and self._residual(s) < self.tol:
                raise _Reached(s)
            return self._jacobian(s) / rows[:, None]

        offset = space.objective(start)
        return _slsqp(
            lambda s: (space.objective(s.clip(0, 1)) - offset) * scale,
            lambda s: derivatives(space.objective, s.clip(0, 1)) * scale,
            lambda s: self._constraints(s.clip(0, 1)) / rows,
            jacobian,
            start,
            list(zip(*self._box, strict=True)),
            self.tol**2 * 1e-4,
        ).clip(0, 1)

    def _towards_feasible(self, start: Array) -> Array:
        """Minimise the worst violation t, over (s, t), until there is none."""
        rows = self._row_scales(start)
        rows = rows.clip(np.median(rows) / 10, np.median(rows) * 10)

        def constraints(point: Array) -> Array:
            s = point[:-1].clip(0, 1)
            if self._constraints(s).min() >= -self.tol / 3:
                raise _Reached(np.append(s, 0))
            return self._constraints(s) / rows + point[-1]

        def jacobian(point: Array) -> Array:
            scaled = self._jacobian(point[:-1].clip(0, 1)) / rows[:, None]
            return np.column_stack([scaled, np.ones(len(rows))])

        worst = -(self._constraints(start) / rows).min()
        gradient = np.append(0 * start, 0.5)
        bounds = [(0, 1)] * len(start) + [(-0.02, None)]
        point = _slsqp(
            gradient.dot,
            lambda _: gradient,
            constraints,
            jacobian,
            np.append(start, worst),
            bounds,
            1e-6,
        )
        found = point[:-1].clip(0, 1)
        return found if -(self._constraints(found) / rows).min() < worst else start

    def _culprits(self, s: Array) -> list[str]:
        """The violated constraints that stand in the way, without those merely dragged along."""
        names = [*self.task.names, *self.task.space.rule_names]
        values, slopes = self._constraints(s), self._jacobian(s)
        violated = np.flatnonzero(values < -self.tol)
        room = np.where(slopes > 0, slopes * (1 - s), -slopes * s).sum(axis=1)
        hopeless = [k for k in violated if values[k] + room[k] < 0]
        return [names[k] for k in hopeless or np.flatnonzero(values < self.tol)]

    def _residual(self, s: Array) -> float:
        """The share of the objective's gradient that no active constraint or bound holds back."""
        gradient = derivatives(self.task.space.objective, s)
        if not len(s):
            return 0.0
        normals = self._jacobian(s)[self._constraints(s) < 2 * self.tol]
        normals = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        walls = np.eye(len(s))
        normals = np.vstack(
            [normals, walls[s < self._box[0] + 1e-7], -walls[s > self._box[1] - 1e-7]]
        )
        left = optimize.nnls(normals.T, gradient)[1] if len(normals) else norm(gradient)
        return left / max(norm(gradient), 0.05 * self._slope)

    def _constraints(self, s: Array) -> Array:
        if (key := s.tobytes()) not in self._values:
            margins = np.nan_to_num(self.limits.margins(s), nan=FAR_VIOLATED).clip(-1e9, 1e9)
            self._values[key] = np.append(margins, self.task.space.rules(s) / self._rule_slopes)
        return self._values[key]

    def _jacobian(self, s: Array) -> Array:
        if (key := s.tobytes()) not in self._jacobians:
            margins = np.nan_to_num(self.limits.jacobian(s), posinf=0, neginf=0)
            rules = derivatives(self.task.space.rules, s) / self._rule_slopes[:, None]
            self._jacobians = {key: np.vstack([margins, rules])}
        return self._jacobians[key]

    def _row_scales(self, s: Array) -> Array:
        """SLSQP's tolerances are absolute, so each constraint gets a gradient of length about 1."""
        return np.maximum(np.linalg.norm(self._jacobian(s), axis=1), 1.0)

    def _typical_slope(self, function: Callable[[Array], Array | float]) -> Array:
        start = self.task.space.start
        points = (start, np.full(len(start), 0.3), np.full(len(start), 0.7))
        slopes = np.median(
            [np.linalg.norm(derivatives(function, s), axis=-1) for s in points], axis=0
        )
        return np.atleast_1d(np.where(slopes > 0, slopes, 1.0))


def _slsqp(
    objective: Callable[[Array], float],
    gradient: Callable[[Array], Array],
    constraints: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    start: Array,
    bounds: list,
    ftol: float,
) -> Array:
    try:
        return optimize.minimize(
            objective,
            start,
            jac=lambda s: np.array(gradient(s), order="C"),  # SLSQP misreads a strided array
            method="SLSQP",
            bounds=bounds,
            constraints={
                "type": "ineq",
                "fun": constraints,
                "jac": lambda s: np.array(jacobian(s), order="C"),
            },
            options={"ftol": ftol, "maxiter": 20 + 2 * len(start)},
        ).x
    except _Reached as reached:
        return reached.args[0]
