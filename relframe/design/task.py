"""What a design method is asked, and what it answers.

A design method is a function `method(task, *, ...) -> Optimum`. Its options are its keyword-only
parameters. It may raise `NotConverged` to give up with a reason.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from .. import checks
from ..arrays import Array
from ..errors import InputError, NotConverged, first_few, unknown_name
from ..evaluation.evaluator import Evaluator
from ..evaluation.limit_state import LimitState
from ..model.layout import element
from ..model.system import System, build_system
from ..model.transform import Transform
from ..registry import F, Registry
from ..results.design_result import Verified
from ..results.history import Step
from ..sampling.mixture import Mixture
from .space import TYPICAL_BETA, DesignSpace

LARGEST_BETA = 30
DESIGN_METHODS = Registry("design_method")
register_design_method = DESIGN_METHODS.register

# Where the system's beta is free, it stays above this. Lower down pf levels off at 1, and the
# cheapest design, which is sure to fail, would pass for an optimum.
LEAST_FREE_BETA = 0.0


@dataclass(frozen=True)
class Targets:
    """Target betas: one for all responses or some by name, and one for the system."""

    responses: float | dict[str, float | None] | None
    system: float | None

    @classmethod
    def read(cls, beta: Any, reliability: Any, system_beta: Any) -> "Targets":
        if beta is not None and reliability is not None:
            raise InputError("Give either beta or reliability, not both.")
        system = None if system_beta is None else _beta("system_beta", system_beta)
        name, given = ("reliability", reliability) if beta is None else ("beta", beta)
        if not isinstance(given, Mapping):
            return cls(None if given is None else _beta(name, given), system)
        by_name = _with_lists_spread(given)
        return cls({k: None if v is None else _beta(name, v) for k, v in by_name.items()}, system)

    @property
    def is_empty(self) -> bool:
        own = self.responses.values() if isinstance(self.responses, dict) else [self.responses]
        return all(target is None for target in (*own, self.system))

    def by_response(self, responses: Sequence[str], complete: bool) -> dict[str, float]:
        """The responses that have a target. An element's own goes before that of its array.

        With `complete`, a response that is not mentioned at all is an error.
        """
        given = self.responses
        if not isinstance(given, dict):
            return {} if given is None else dict.fromkeys(responses, given)
        arrays = {name: name.rpartition("[")[0] for name in responses if name.endswith("]")}
        known = dict.fromkeys([*arrays.values(), *responses])
        for name in given:
            if name not in known:
                raise unknown_name("response", name, known)
        targets = {}
        for name in responses:
            key = name if name in given else arrays.get(name, name)
            if complete and key not in given:
                raise InputError(
                    f"Response {name!r} has no target. To leave it free, give it None."
                )
            if (target := given.get(key)) is not None:
                targets[name] = target
        return targets


def _with_lists_spread(given: Mapping[str, Any]) -> dict[str, Any]:
    spread: dict[str, Any] = {}
    for name, value in given.items():
        if isinstance(value, list | tuple) or np.ndim(value):
            spread = {element(name, i): part for i, part in enumerate(value)} | spread
        else:
            spread[name] = value
    return spread


def _beta(name: str, value: Any) -> float:
    if name == "reliability":
        return float(special.ndtri(checks.fraction(name, value)))
    if abs(checks.finite(name, value)) > LARGEST_BETA:
        raise InputError(
            f"{name} must lie between -{LARGEST_BETA} and {LARGEST_BETA}, not {value}."
        )
    return float(value)


def checked_by(check: Callable[..., None]) -> Callable[[F], F]:
    """Has `check(space, **options)` called before the model runs, to refuse what it must."""

    def attach(method: F) -> F:
        method.check = check  # type: ignore[attr-defined]
        return method

    return attach


class Infeasible(NotConverged):
    """No design was found that meets these constraints."""

    def __init__(self, names: list[str]) -> None:
        together = " together" * (len(names) > 1)
        super().__init__(
            f"Infeasible: no design was found that meets {first_few(names)}{together}. Widen the "
            "bounds, lower the targets, or reduce the scatter."
        )
        self.names = names


@dataclass(kw_only=True)
class Optimum:
    """A design method's answer.

    Attributes
    ----------
    s
        The design, in the unit box of `task.space`.
    betas
        Gives each constraint's beta under a transform: this design's, or one close to it.
    density
        An importance density in u-space that finds the failures, for `verify`.
    verified
        By constraint, what the method's own check on the model found, if it made one.
    """

    s: Array
    betas: Callable[[Transform], Array]
    message: str = "Converged."
    cautions: list[str] = field(default_factory=list)
    density: Mixture | None = None
    verified: dict[str, Verified] | None = None


class DesignTask:
    """Minimise `space.objective(s)` while each constraint reaches its target beta.

    Attributes
    ----------
    names, targets
        The reliability constraints and their betas: the responses that have a target, and then
        the system if there is one. Where the objective or a deterministic constraint takes the
        system's reliability, its entry in `targets` follows the design's own beta.
    required
        The least beta that each may have.
    columns
        Where the responses among `names` stand in the model's output.
    system
        What joins the model's responses, if the design depends on that.
    path
        What `record` has been told: each design, with the betas as they were known there.
    steps
        What `finish_step` has been told.
    """

    def __init__(self, space: DesignSpace, evaluator: Evaluator, targets: Targets) -> None:
        self.space = space
        self.evaluator = evaluator
        self.rng = evaluator.rng
        self.dim = space.problem.transform.dim
        self.asked = targets
        self.names: list[str] = []
        self.targets = np.empty(0)
        self.required = np.empty(0)
        self.columns: list[int] = []
        self.system: System | None = None
        self.path: list[tuple[Array, Array]] = []
        self.steps: list[Step] = []

    def begin(self) -> None:
        """Run the model at the start, to learn its responses."""
        x = self.space.transform(self.space.start).to_x(np.zeros((1, self.dim)))
        if np.isnan(self.evaluator(x)).any():
            raise NotConverged("The model is invalid at the starting design. Start from another.")
        responses = self.evaluator.responses
        joined = self.asked.system is not None or self.space.takes_reliability
        targets = self.asked.by_response(responses, complete=not joined)
        self.columns = [k for k, name in enumerate(responses) if name in targets]
        if joined:
            self.system = self._system_of(responses)
            name = "system (all responses)" if "system" in responses else "system"
            targets[name] = LEAST_FREE_BETA if self.asked.system is None else self.asked.system
        self.names = list(targets)
        self.required = np.array(list(targets.values()))
        self.targets = self.required.copy()
        if self.space.takes_reliability:
            self.targets[-1] = max(self.targets[-1], TYPICAL_BETA)

    def _system_of(self, responses: Sequence[str]) -> System:
        if self.space.problem.system is None and len(responses) > 1:
            raise InputError(
                f"The model gives several responses ({first_few(responses)}), so system_beta, pf "
                'and beta need to know how they are joined. Give Problem(system="series"), say.'
            )
        return build_system(self.space.problem.system, responses)

    @property
    def used_columns(self) -> list[int]:
        """The model's responses on which some constraint rests."""
        return sorted({*self.columns, *(self.system.members if self.system else ())})

    def responses(self, transform: Transform, u: Array) -> Array:
        """A column for each constraint at rows of u, safe where positive; NaN if invalid."""
        return self.constraints_of(self.run(transform, u))

    def run(self, transform: Transform, u: Array) -> Array:
        """A column for every response of the model, at rows of u."""
        return LimitState(self.evaluator, transform=transform).all_responses(u)

    def constraints_of(self, values: Array, scales: Array | float = 1.0) -> Array:
        """The constraints' columns from the model's. The system joins them over their `scales`."""
        own = values[:, self.columns]
        if self.system is None:
            return own
        return np.column_stack([own, self.system.scaled_margin(values, scales=scales)])

    def record(self, s: Array, betas: Array) -> None:
        """Note an iteration, for the history."""
        self.path.append((s.copy(), np.array(betas, dtype=float)))
        self.evaluator.progress.status = f"objective {self.space.objective(s, betas[-1]):.6g}"

    def finish_step(self, name: str, reason: str) -> None:
        """Note a stage of the method. It is charged with all the runs since the last one."""
        spent = self.evaluator.cost.n_evals - sum(step.n_evals for step in self.steps)
        self.steps.append(Step(name, reason, spent))


def beta_of(pf: Array) -> Array:
    return np.where(pf > 0, -special.ndtri(np.clip(pf, 1e-300, 1)), math.inf)
