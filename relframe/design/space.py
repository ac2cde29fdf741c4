"""The designs that may be chosen, and the cheap functions of them."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from .. import checks
from ..arrays import Array
from ..errors import InputError, ModelError
from ..model.problem import Problem
from ..model.transform import Transform
from ..model.variables import arguments_of

MOST_DESIGN_VARIABLES = 1000
TYPICAL_BETA = 3.0  # what a function of the reliability is given until the design's own is known
EXTREME_BETAS = (-8.0, 37.0)  # past them pf rounds to 1 or to 0, which has no logarithm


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
        self._fixed = {name: design.start for name, design in problem.designs.items()}
        self._transforms: dict[bytes, Transform] = {}
        self._objective = _CheapFunction(problem, objective, "objective")
        self._rules = [_CheapFunction(problem, f, name) for name, f in _named(constraints).items()]
        # The objective and the constraints are called here, so that faults show before a run
        self.objective(self.start)
        counts = {rule.role: len(rule(self.design(self.start))) for rule in self._rules}
        self.rule_names = [
            name if count == 1 else f"{name}[{i}]"
            for name, count in counts.items()
            for i in range(count)
        ]
        self.rules_take_reliability = np.repeat(
            np.array([rule.takes_reliability for rule in self._rules], bool),
            [*counts.values()] or 0,
        )
        self.objective_takes_reliability = self._objective.takes_reliability

    @property
    def takes_reliability(self) -> bool:
        """Whether the objective or a deterministic constraint names `pf` or `beta`."""
        return self.objective_takes_reliability or bool(self.rules_take_reliability.any())

    def design(self, s: Array) -> dict[str, float]:
        """The design values, with the elements of lists apart."""
        values = (self.lower + s * (self.upper - self.lower)).clip(self.lower, self.upper)
        return self._fixed | dict(zip(self.free, values.tolist(), strict=True))

    def transform(self, s: Array) -> Transform:
        key = s.tobytes()
        if key not in self._transforms:
            if len(self._transforms) > 4 * len(s) + 20:
                self._transforms.clear()
            self._transforms[key] = self.problem.at(self.design(s)).transform
        return self._transforms[key]

    def objective(self, s: Array, beta: float = TYPICAL_BETA) -> float:
        """`beta` is the system's at this design, for an objective that takes it."""
        values = self._objective(self.design(s), beta)
        if len(values) > 1:
            raise InputError(f"The objective must return one number, not {len(values)}.")
        return float(values[0])

    def rules(self, s: Array, beta: float = TYPICAL_BETA) -> Array:
        """The deterministic constraints, each met when it is at least 0."""
        if not self._rules:
            return np.empty(0)
        design = self.design(s)
        return np.concatenate([rule(design, beta) for rule in self._rules])


class _CheapFunction:
    """A driver's function of the design variables, the constants, and perhaps `pf` or `beta`."""

    def __init__(self, problem: Problem, function: Callable[..., Any], role: str) -> None:
        self.role, self._function, self._layout = role, function, problem.layout
        constants = {n: v for n, v in problem.variables.items() if isinstance(v, float)}
        certain = {*constants, *problem.designs}
        offered = [n for n in problem.declared if certain.issuperset(self._layout.columns([n]))]
        spare = [name for name in ("pf", "beta") if name not in problem.declared]
        required = _required_arguments(function)
        self._of_reliability = [name for name in spare if name in required]
        self.takes_reliability = bool(self._of_reliability)
        names = arguments_of(function, [*offered, *self._of_reliability], role)
        self._names = [name for name in names if name not in self._of_reliability]
        self._constants = constants

    def __call__(self, design: Mapping[str, float], beta: float = TYPICAL_BETA) -> Array:
        known, arrays = self._constants | dict(design), self._layout.arrays
        point: dict[str, Any] = {
            name: np.array([known[part] for part in arrays[name]])
            if name in arrays
            else known[name]
            for name in self._names
        }
        if self.takes_reliability:
            beta = EXTREME_BETAS[0] if math.isnan(beta) else float(np.clip(beta, *EXTREME_BETAS))
            reliability = {"beta": beta, "pf": float(special.ndtr(-beta))}
            point |= {name: reliability[name] for name in self._of_reliability}
        try:
            value = self._function(**point)
        except Exception as error:
            raise ModelError(f"The {self.role} failed at {point}: {error!r}", point) from error
        values = list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]
        for part in values or [value]:
            if not (checks.is_number(part) and math.isfinite(part)):
                checks.finite(f"The value of {self.role} at {point}", part)
        return np.array(values, dtype=float)


def _required_arguments(function: Any) -> list[str]:
    """An argument with a default keeps it: `beta=0.5` may well be a coefficient."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # arguments_of says what is wrong with it
        return []
    return [name for name, parameter in parameters.items() if parameter.default is parameter.empty]


def _named(constraints: Any) -> dict[str, Any]:
    if constraints is None or isinstance(constraints, Mapping):
        return {str(name): rule for name, rule in (constraints or {}).items()}
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    return {f"constraint {k}": rule for k, rule in enumerate(listed, 1)}
