"""One cycle's optimization, by SLSQP: first back to feasibility, and then downhill."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ...arrays import Array, norm
from .scaled_problem import ScaledProblem

FIRST_STEP = 0.2  # as a share of the box: models are often degenerate at its corners

Box = tuple[Array, Array]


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
