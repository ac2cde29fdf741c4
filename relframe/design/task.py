"""What a design method is asked, and what it answers.

A design method is a function `method(task, *, ...) -> Optimum`. Its options are its keyword-only
parameters. It may raise `NotConverged` to give up with a reason.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from .. import checks
from ..arrays import Array
from ..errors import InputError, NotConverged, unknown_name
from ..evaluation.evaluator import Evaluator
from ..model.nataf import Nataf
from ..registry import Registry
from ..reliability.sampling.mixture import Mixture
from .space import DesignSpace

DESIGN_METHODS = Registry("design_method")
register_design_method = DESIGN_METHODS.register


class Infeasible(NotConverged):
    """No design was found that meets these constraints."""

    def __init__(self, names: list[str]) -> None:
        together = " together" * (len(names) > 1)
        super().__init__(
            f"Infeasible: no design was found that meets {', '.join(names)}{together}. Widen the "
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
        Gives each response's beta under a transform: this design's, or one close to it.
    density
        An importance density in u-space that finds the failures, for `verify`.
    """

    s: Array
    betas: Callable[[Nataf], Array]
    message: str = "Converged."
    cautions: list[str] = field(default_factory=list)
    density: Mixture | None = None


class DesignTask:
    """Minimise `space.objective(s)` while each response reaches its target beta.

    Attributes
    ----------
    names, targets
        The responses that are constraints, and their betas.
    path
        What `record` has been told: each design, with the betas as they were known there.
    """

    def __init__(self, space: DesignSpace, evaluator: Evaluator, targets: Any) -> None:
        self.space = space
        self.evaluator = evaluator
        self.rng = evaluator.rng
        self.dim = space.problem.transform.dim
        self.names: list[str] = []
        self.targets = np.empty(0)
        self.columns: list[int] = []
        self.path: list[tuple[Array, Array]] = []
        self._given = targets

    def begin(self) -> None:
        """Run the model at the start, to learn its responses."""
        x = self.space.transform(self.space.start).to_x(np.zeros((1, self.dim)))
        if np.isnan(self.evaluator(x)).any():
            raise NotConverged("The model is invalid at the starting design. Start from another.")
        responses, given = self.evaluator.responses, self._given
        by_name = given if isinstance(given, Mapping) else dict.fromkeys(responses, given)
        for name in by_name:
            if name not in responses:
                raise unknown_name("response", name, responses)
        for name in set(responses) - set(by_name):
            raise InputError(f"Response {name!r} has no target. To leave it free, give it None.")
        self.names = [name for name in responses if by_name[name] is not None]
        self.targets = np.array([by_name[name] for name in self.names])
        self.columns = [responses.index(name) for name in self.names]

    def responses(self, transform: Nataf, u: Array) -> Array:
        """A column for each constraint at rows of u, safe where positive; NaN if invalid."""
        with np.errstate(over="ignore"):
            x = transform.to_x(u)
        return self.evaluator(x, tolerant=True)[:, self.columns]

    def record(self, s: Array, betas: Array) -> None:
        """Note an iteration, for the history."""
        self.path.append((s.copy(), np.array(betas, dtype=float)))
        self.evaluator.progress.status = f"objective {self.space.objective(s):.6g}"


def read_targets(beta: Any, reliability: Any) -> float | dict[str, float | None]:
    """The targets as betas."""
    if (beta is None) == (reliability is None):
        raise InputError("optimize needs a target: give either beta or reliability.")

    def as_beta(value: Any) -> float:
        if beta is None:
            return float(special.ndtri(checks.fraction("reliability", value)))
        if not abs(checks.finite("beta", value)) <= 30:
            raise InputError(f"beta must lie between -30 and 30, not {value}.")
        return float(value)

    given = reliability if beta is None else beta
    if not isinstance(given, Mapping):
        return as_beta(given)
    if all(value is None for value in given.values()):
        raise InputError("optimize needs a target for at least one response.")
    return {name: None if value is None else as_beta(value) for name, value in given.items()}


def beta_of(pf: Array) -> Array:
    return np.where(pf > 0, -special.ndtri(np.clip(pf, 1e-300, 1)), math.inf)
