"""One cycle's optimization, scaled and solved by SLSQP: back to feasibility, then downhill."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..arrays import Array, norm
from ..differences import central, derivatives
from .constraints import Constraints
from .space import TYPICAL_BETA, DesignSpace
from .task import DesignTask

FAR_VIOLATED = -1e3  # stands in for an invalid run, so that a line search backs away
RULE_SCALE = 0.01  # the share of the box that counts as a unit of beta, so that one tol suits both
BETA_STEP = 1e-4
FIRST_STEP = 0.2  # as a share of the box: models are often degenerate at its corners

Box = tuple[Array, Array]


@dataclass(frozen=True)
class TypicalSlopes:
    """How fast the objective and each deterministic constraint change across the box."""

    objective: float
    rules: Array

    @classmethod
    def of(cls, space: DesignSpace) -> "TypicalSlopes":
        points = [space.start, *(np.full(len(space.start), share) for share in (0.3, 0.7))]

        def typical(function: Callable[[Array], Array | float]) -> Array:
            return np.median([np.linalg.norm(derivatives(function, s), axis=-1) for s in points], 0)

        return cls(float(typical(space.objective)), typical(space.rules))


class ScaledProblem:
    """Minimise `objective` with all `constraints` at least 0: the margins, the driver's own
    deterministic constraints (`rules`), and the conditions.

    Attributes
    ----------
    objective_scale
        The length of a gradient of the objective that counts as large.
    """

    def __init__(
        self, task: DesignTask, reliability: Constraints, slopes: TypicalSlopes, s: Array
    ) -> None:
        self.tol = reliability.tol
        self._task, self._space, self._reliability = task, task.space, reliability
        self._targets = task.targets.copy()
        self._margins_at: dict[bytes, Array] = {}
        self._jacobian_at: dict[bytes, Array] = {}
        self.objective_scale = self._objective_scale(s, slopes.objective) or 1.0
        scales = RULE_SCALE * slopes.rules + self._rule_rates(s)
        self._rule_scales = np.where(scales > 0, scales, RULE_SCALE)

    def beta(self, s: Array) -> float:
        """The system's beta, where something takes it."""
        if not self._space.takes_reliability:
            return TYPICAL_BETA
        return float(self._targets[-1] + self._margins(s)[-1])

    def objective(self, s: Array) -> float:
        return self._space.objective(s, self.beta(s))

    def gradient(self, s: Array) -> Array:
        return self._total_derivatives(self._space.objective, s)

    def constraints(self, s: Array) -> Array:
        margins = self._margins(s) + (self._targets - self._task.required)
        return np.hstack([margins, self._rules(s, self.beta(s)), self._reliability.conditions(s)])

    def jacobian(self, s: Array) -> Array:
        rules = self._total_derivatives(self._rules, s)
        return np.vstack([self._margin_jacobian(s), rules, self._reliability.condition_jacobian(s)])

    def is_feasible(self, s: Array) -> bool:
        return bool(self.constraints(s).min() >= -self.tol)

    def optimality_gap(self, s: Array, low: Array | float = 0, high: Array | float = 1) -> float:
        """The share of the objective's gradient that no active constraint or bound holds back."""
        if not len(s):
            return 0.0
        gradient = self.gradient(s) / self.objective_scale
        normals = self.jacobian(s)[self.constraints(s) < 2 * self.tol]
        normals = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        walls = np.eye(len(s))
        normals = np.vstack([normals, walls[s < low + 1e-7], -walls[s > high - 1e-7]])
        left = optimize.nnls(normals.T, gradient)[1] if len(normals) else norm(gradient)
        return left / max(norm(gradient), 0.05)

    def culprits(self, s: Array) -> list[str]:
        """The violated constraints that stand in the way, without those merely dragged along."""
        names = [*self._task.names, *self._space.rule_names, *self._reliability.condition_names]
        values, slopes = self.constraints(s), self.jacobian(s)
        violated = np.flatnonzero(values < -self.tol)
        room = np.where(slopes > 0, slopes * (1 - s), -slopes * s).sum(axis=1)
        hopeless = [k for k in violated if values[k] + room[k] < 0]
        return list(dict.fromkeys(names[k] for k in hopeless or np.flatnonzero(values < self.tol)))

    def _margins(self, s: Array) -> Array:
        if (key := s.tobytes()) not in self._margins_at:
            margins = np.nan_to_num(self._reliability.margins(s), nan=FAR_VIOLATED)
            self._margins_at[key] = margins.clip(-1e9, 1e9)
        return self._margins_at[key]

    def _margin_jacobian(self, s: Array) -> Array:
        if (key := s.tobytes()) not in self._jacobian_at:
            jacobian = np.nan_to_num(self._reliability.jacobian(s), posinf=0, neginf=0)
            self._jacobian_at = {key: jacobian}
        return self._jacobian_at[key]

    def _rules(self, s: Array, beta: float) -> Array:
        values = self._space.rules(s, beta) / self._rule_scales
        # pf spans many powers of ten, which would leave a linearisation of it useless
        return np.where(self._space.rules_take_reliability, np.arcsinh(values), values)

    def _total_derivatives(self, function: Callable[..., Array | float], s: Array) -> Array:
        """Of a function of the design and of beta, which follows the design."""
        beta = self.beta(s)
        direct = derivatives(lambda t: function(t, beta), s)
        if not self._space.takes_reliability:
            return direct
        return direct + np.multiply.outer(_by_beta(function, s, beta), self._margin_jacobian(s)[-1])

    def _objective_scale(self, s: Array, typical: float) -> float:
        if not self._space.objective_takes_reliability:
            return typical
        beta = self.beta(s)
        direct = derivatives(lambda t: self._space.objective(t, beta), s)
        return norm(direct) + norm(self.gradient(s) - direct)

    def _rule_rates(self, s: Array) -> Array:
        """How fast each rule changes with beta, at the beta that would just meet it."""
        space, rates = self._space, np.zeros(len(self._space.rule_names))
        if space.rules_take_reliability.any():
            betas = np.linspace(0, 10, 41)
            met = np.array([space.rules(s, beta) >= 0 for beta in betas])
            for k in np.flatnonzero(space.rules_take_reliability):
                crossings = betas[met[:, k] != met[0, k]]
                beta = crossings[0] if len(crossings) else self.beta(s)
                rates[k] = abs(_by_beta(space.rules, s, beta)[k])
        return rates


def _by_beta(function: Callable[..., Array | float], s: Array, beta: float) -> Array:
    return central(lambda b: function(s, b), beta, BETA_STEP)


class _Reached(Exception):
    """Carries a point out of SLSQP, whose own stopping test would spend more evaluations."""


@dataclass(frozen=True)
class Subproblem:
    """A scaled problem, within the region where its margins can be trusted."""

    problem: ScaledProblem
    trusted: Box

    def improve(self, s: Array, limits: Box) -> tuple[Array, bool]:
        """The best design within limits, or else the least infeasible; and which it is."""
        if not len(s):
            return s, False
        is_feasible = self.problem.is_feasible
        low, high = np.maximum(limits[0], self.trusted[0]), np.minimum(limits[1], self.trusted[1])
        feasible = None
        for _ in range(2):
            if not is_feasible(s) and not is_feasible(s := self._towards_feasible(s)):
                break
            # The way back to feasibility overshoots, so the box must still hold where it began
            feasible, s = s, self._descend(s, np.minimum(low, s), np.maximum(high, s))
            if is_feasible(s):
                return s, True
        return (s, False) if feasible is None else (feasible, True)

    def _descend(self, start: Array, low: Array, high: Array) -> Array:
        problem, tol = self.problem, self.problem.tol
        scale = FIRST_STEP / max(norm(problem.gradient(start)), 1e-3 * problem.objective_scale)
        rows, offset = self._row_scales(start), problem.objective(start)

        def jacobian(s: Array) -> Array:
            met = problem.constraints(s).min() >= -tol / 3
            if met and problem.optimality_gap(s, low, high) < tol:
                raise _Reached(s)
            return problem.jacobian(s) / rows[:, None]

        return _slsqp(
            lambda s: (problem.objective(s) - offset) * scale,
            lambda s: problem.gradient(s) * scale,
            lambda s: problem.constraints(s) / rows,
            jacobian,
            start,
            (low, high),
            ftol=tol**2 * 1e-4,
        )

    def _towards_feasible(self, start: Array) -> Array:
        """Minimise the worst violation t, over (s, t), until there is none."""
        problem, rows = self.problem, self._row_scales(start)
        rows = rows.clip(np.median(rows) / 10, np.median(rows) * 10)

        def violation(s: Array) -> float:
            return -(problem.constraints(s) / rows).min()

        def constraints(point: Array) -> Array:
            values = problem.constraints(point[:-1])
            if values.min() >= -problem.tol / 3:
                raise _Reached(point)
            return values / rows + point[-1]

        def jacobian(point: Array) -> Array:
            scaled = problem.jacobian(point[:-1]) / rows[:, None]
            return np.column_stack([scaled, np.ones(len(rows))])

        gradient = np.append(0 * start, 0.5)
        found = _slsqp(
            gradient.dot,
            lambda _: gradient,
            constraints,
            jacobian,
            np.append(start, violation(start)),
            (np.append(self.trusted[0], -0.02), np.append(self.trusted[1], np.inf)),
            ftol=1e-9,
        )[:-1]
        return found if violation(found) < violation(start) else start

    def _row_scales(self, s: Array) -> Array:
        """SLSQP's tolerances are absolute, so each constraint gets a gradient of length about 1."""
        return np.maximum(np.linalg.norm(self.problem.jacobian(s), axis=1), 1.0)


def _slsqp(
    objective: Callable[[Array], float],
    gradient: Callable[[Array], Array],
    constraints: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    start: Array,
    box: Box,
    ftol: float,
) -> Array:
    # SLSQP may step a rounding error outside its bounds, and it misreads a strided array
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside")  # SciPy before 1.16
            return optimize.minimize(
                lambda s: objective(s.clip(*box)),
                start,
                jac=lambda s: np.array(gradient(s.clip(*box)), order="C"),
                method="SLSQP",
                bounds=optimize.Bounds(*box),
                constraints={
                    "type": "ineq",
                    "fun": lambda s: constraints(s.clip(*box)),
                    "jac": lambda s: np.array(jacobian(s.clip(*box)), order="C"),
                },
                options={"ftol": ftol, "maxiter": 20 + 2 * len(start)},
            ).x.clip(*box)
    except _Reached as reached:
        return reached.args[0]
