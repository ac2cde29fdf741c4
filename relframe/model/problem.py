"""The problem that a driver declares."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from scipy import stats

from .. import checks
from ..arrays import Array
from ..errors import InputError, unknown_name
from .correlation import read_correlation
from .design_variable import Design
from .distribution import Distribution, ScipyDistribution
from .nataf import Nataf
from .uncertain import UncertainNormal

MAX_VARIABLES = 20_000


class Problem:
    """Variables, their correlation, and a limit state g. Failure is `g <= level`.

    Parameters
    ----------
    variables
        By name: a distribution, a frozen `scipy.stats` distribution, a number, or a `Design`.
    limit_state
        Called by keyword with the variables that its signature names, or all of them if it takes
        `**kwargs`. Returns a number, or a dict of named responses.
    correlation
        Pearson coefficients of the physical variables: a matrix over the random variables in
        declared order, or pairs such as `{("P", "M"): 0.5}`.
    gradient
        Takes the same arguments and returns `{variable: dg/dvariable}`, or one such dict for each
        response. Without it, differences are taken.
    vectorized
        The limit state takes 1-D arrays, and returns one value for each point.
    system
        Joins several responses: "series" fails when any does, "parallel" when all do.
    step
        The difference step in standard deviations. By default it suits the model's noise.
    on_error
        "raise" turns an exception in the model into a `ModelError`; "invalid" counts it as NaN.
    """

    @checks.known_keywords
    def __init__(
        self,
        variables: Mapping[str, Any],
        limit_state: Callable[..., Any],
        correlation: Any = None,
        gradient: Callable[..., Any] | None = None,
        vectorized: bool = False,
        system: Literal["series", "parallel"] | None = None,
        step: float | None = None,
        on_error: Literal["raise", "invalid"] = "raise",
    ) -> None:
        if not isinstance(variables, Mapping) or not variables:
            raise InputError('variables must be a dict by name, such as {"R": Normal(200, 20)}.')
        if len(variables) > MAX_VARIABLES:
            raise InputError(f"{len(variables):,} variables are past the limit, {MAX_VARIABLES:,}.")
        self.variables = {name: _variable(name, given) for name, given in variables.items()}
        names = list(self.variables)
        self.limit_state = limit_state
        self.arguments = arguments_of(limit_state, names, "limit_state")
        self.gradient = gradient
        self.gradient_arguments = (
            () if gradient is None else arguments_of(gradient, names, "gradient")
        )
        self.vectorized = checks.flag("vectorized", vectorized)
        self.system = system and checks.choice("system", system, ("series", "parallel"))
        self.step = None if step is None else checks.positive("step", step)
        self.on_error = checks.choice("on_error", on_error, ("raise", "invalid"))
        self.designs = {n: v for n, v in self.variables.items() if isinstance(v, Design)}
        self.uncertain = {n: v for n, v in self.variables.items() if isinstance(v, UncertainNormal)}
        at_start = self._fixed({name: design.start for name, design in self.designs.items()})
        self.random = tuple(n for n, v in at_start.items() if isinstance(v, Distribution))
        self.correlation = read_correlation(correlation, self.random, names)
        for pair in self.correlation:
            for name in set(pair) & set(self.uncertain):
                raise InputError(f"{name} is an UncertainNormal, which cannot be correlated.")
        self.transform = Nataf(at_start, self.correlation)

    def at(self, design: Any, *, stepped: bool = False) -> "Problem":
        """The same problem with its `Design` variables fixed.

        Parameters
        ----------
        design
            A value for each by name, or the result of `optimize`.
        stepped
            Takes each `ToleranceTable` at its band's real tolerance, not at the spline's.
        """
        values = getattr(design, "design", design)
        if not isinstance(values, Mapping):
            raise InputError(f"design must be a dict by name, with {', '.join(self.designs)}.")
        for name in values:
            if name not in self.designs:
                raise unknown_name("design variable", name, self.designs)
        for name in self.designs.keys() - values.keys():
            raise InputError(f"design has no value for {name!r}.")
        fixed = copy.copy(self)
        variables = self._fixed({n: checks.finite(n, v) for n, v in values.items()}, stepped)
        fixed.variables, fixed.designs = dict(variables), {}
        fixed.transform = Nataf(variables, self.correlation, like=self.transform)
        return fixed

    def _fixed(
        self, design: Mapping[str, float], stepped: bool = False
    ) -> dict[str, Distribution | float]:
        return {
            name: variable.at(design[name], stepped) if isinstance(variable, Design) else variable
            for name, variable in self.variables.items()
        }

    def describe(self) -> dict[str, str]:
        """Each variable as text, for results and reports."""
        return {
            name: f"{variable:.10g}" if isinstance(variable, float) else repr(variable)
            for name, variable in self.variables.items()
        }

    def __repr__(self) -> str:
        variables = ", ".join(f"{name}={text}" for name, text in self.describe().items())
        return f"Problem({variables})"


def join(responses: Array, system: str | None) -> Array:
    """g from the responses along the last axis: the greatest if parallel, and else the least."""
    if responses.shape[-1] == 1:
        return responses[..., 0]
    return responses.max(axis=-1) if system == "parallel" else responses.min(axis=-1)


def arguments_of(function: Any, names: Sequence[str], role: str) -> tuple[str, ...]:
    """The variables that a user's function is to be called with."""
    if not callable(function):
        raise InputError(f"{role} must be a function of the variables, not {function!r}.")
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:
        raise InputError(f"{role} has no named arguments: wrap it in a function.") from None
    declared = set(names)
    untaken = {name.lower() for name in declared - set(parameters)}
    for name, parameter in parameters.items():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if parameter.kind is parameter.POSITIONAL_ONLY:
            raise InputError(f"{role} is called by keyword, but {name!r} is positional-only.")
        # With a default, a misspelt argument would otherwise drop its variable without a word
        required = parameter.default is parameter.empty
        if name not in declared and (required or name.lower() in untaken):
            error = unknown_name(f"variable in the arguments of {role}:", name, names)
            raise InputError(f"{error} Each variable is passed by its own name.")
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return tuple(names)
    arguments = tuple(name for name in names if name in parameters)
    if not arguments:
        raise InputError(f"{role} must name its variables as arguments: {', '.join(names[:20])}.")
    return arguments


def _variable(name: str, given: Any) -> Distribution | Design | float:
    if not isinstance(name, str) or not name:
        raise InputError(f"A variable's name must be text, not {name!r}.")
    if isinstance(given, ScipyDistribution | Design):
        return given
    if isinstance(given, Distribution):
        return given.mean if given.std == 0 else given
    if checks.is_number(given):
        return checks.finite(f"Variable {name!r}", given)
    if isinstance(getattr(given, "dist", None), stats.rv_continuous):
        try:
            return ScipyDistribution(given)
        except InputError as error:
            raise InputError(f"Variable {name!r}: {error}") from None
    raise InputError(
        f"Variable {name!r} must be a number, a distribution such as Normal(10, 2), or a frozen "
        f"continuous SciPy distribution such as scipy.stats.t(5), not {given!r}."
    )
