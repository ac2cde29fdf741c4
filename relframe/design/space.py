"""The designs that may be chosen, and the cheap functions of them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..errors import InputError, ModelError
from ..model.nataf import Nataf
from ..model.problem import Problem, arguments_of

MOST_DESIGN_VARIABLES = 1000
STEP = 1e-6


class DesignSpace:
    """Designs as points s in the unit box, with an axis for each variable that is free to move."""

    def __init__(self, problem: Problem, objective: Callable[..., float], constraints: Any) -> None:
        if not problem.designs:
            raise InputError("optimize needs at least one Design variable.")
        if len(problem.designs) > MOST_DESIGN_VARIABLES:
            raise InputError(f"optimize takes at most {MOST_DESIGN_VARIABLES:,} design variables.")
        self.problem = problem
        self.free = [name for name, d in problem.designs.items() if d.bounds[0] < d.bounds[1]]
        self.lower, self.upper = (
            np.array([problem.designs[n].bounds for n in self.free]).reshape(-1, 2).T
        )
        starts = np.array([problem.designs[name].start for name in self.free])
        self.start = (starts - self.lower) / (self.upper - self.lower)
        self._constants = {n: v for n, v in problem.variables.items() if isinstance(v, float)}
        self._objective = self._bound(objective, "objective")
        self._rules = {name: self._bound(rule, name) for name, rule in _named(constraints).items()}
        self.rule_names = list(self._rules)
        self._transforms: dict[bytes, Nataf] = {}
        # So that their faults show before the model runs
        self.objective(self.start)
        self.rules(self.start)

    def design(self, s: Array) -> dict[str, float]:
        values = (self.lower + s * (self.upper - self.lower)).clip(self.lower, self.upper)
        fixed = {name: design.start for name, design in self.problem.designs.items()}
        return fixed | dict(zip(self.free, values.tolist(), strict=True))

    def transform(self, s: Array) -> Nataf:
        key = s.tobytes()
        if key not in self._transforms:
            if len(self._transforms) > 4 * len(s) + 20:
                self._transforms.clear()
            self._transforms[key] = self.problem.at(self.design(s)).transform
        return self._transforms[key]

    def objective(self, s: Array) -> float:
        return self._objective(s)

    def rules(self, s: Array) -> Array:
        """The deterministic constraints, each met when it is at least 0."""
        return np.array([rule(s) for rule in self._rules.values()])

    def _bound(self, function: Callable[..., float], role: str) -> Callable[[Array], float]:
        names = arguments_of(function, [*self.problem.designs, *self._constants], role)

        def call(s: Array) -> float:
            known = self._constants | self.design(s)
            point = {name: known[name] for name in names}
            try:
                value = function(**point)
            except Exception as error:
                raise ModelError(f"The {role} failed at {point}: {error!r}", point) from error
            return checks.finite(f"The value of {role} at {point}", value)

        return call


def _named(constraints: Any) -> dict[str, Any]:
    if constraints is None or isinstance(constraints, Mapping):
        return {str(name): rule for name, rule in (constraints or {}).items()}
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    return {f"constraint {k}": rule for k, rule in enumerate(listed, 1)}


def derivatives(function: Callable[[Array], Any], s: Array, step: float = STEP) -> Array:
    """Forward differences that stay inside the box. The last axis runs over s."""
    base = np.asarray(function(s))
    result = np.empty((*base.shape, len(s)))
    for k in range(len(s)):
        moved = s.copy()
        moved[k] += step if s[k] + step <= 1 else -step
        result[..., k] = (function(moved) - base) / (moved[k] - s[k])
    return result
