"""The problem that a driver declares."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from scipy import stats

from .. import checks
from ..arrays import Array
from ..errors import InputError, unknown_name
from .correlation import read_correlation
from .design_variable import Design
from .distribution import Distribution, ScipyDistribution
from .layout import Layout
from .nataf import Nataf
from .system import Stated, build_system, read_system
from .uncertain import UncertainNormal

MAX_VARIABLES = 20_000


class Problem:
    """Variables, their correlation, and a limit state g. Failure is `g <= level`.

    Parameters
    ----------
    variables
        By name: a distribution, a frozen `scipy.stats` distribution, a number, or a `Design`.
        A list of these reaches the model as one array, and its elements are named `R[0]` and so on.
    limit_state
        Called by keyword with the variables that its signature names, or all of them if it takes
        `**kwargs`. Returns a number, a 1-D array of responses, or a dict of either by name.
    correlation
        Pearson coefficients of the physical variables: a matrix over the random variables in
        declared order, or pairs such as `{("P", "M"): 0.5}`.
    gradient
        Takes the same arguments and returns `{variable: dg/dvariable}`, or one such dict for each
        response. Without it, differences are taken.
    vectorized
        The limit state takes arrays with the runs on their last axis, and returns them so too.
    system
        Joins several responses: "series" fails when any does, "parallel" when all do, a number
        k when any k do, and a list of cut sets when all the responses of any one set do.
    step
        The difference step in standard deviations. By default it suits the model's noise.
    on_error
        "raise" turns an exception in the model into a `ModelError`; "invalid" counts it as NaN.
    given
        Evidence about the structure, on which pf is conditional: `Survived` and `Measured`.

    Attributes
    ----------
    declared
        The variables as they were given.
    variables
        The same with an entry for each column of x, so with the elements of lists apart.
    arguments
        The columns that the limit state takes.
    """

    @checks.known_keywords
    def __init__(
        self,
        variables: Mapping[str, Any],
        limit_state: Callable[..., Any],
        correlation: Any = None,
        gradient: Callable[..., Any] | None = None,
        vectorized: bool = False,
        system: Stated = None,
        step: float | None = None,
        on_error: Literal["raise", "invalid"] = "raise",
        *,
        given: Sequence[Any] = (),
    ) -> None:
        if not isinstance(variables, Mapping) or not variables:
            raise InputError('variables must be a dict by name, such as {"R": Normal(200, 20)}.')
        self.declared = dict(variables)
        self.layout, self.variables = _read_variables(variables)
        names = list(self.variables)
        self.limit_state = limit_state
        self.arguments = self.columns_taken_by(limit_state, "limit_state")
        self.gradient = gradient
        self.gradient_arguments = (
            () if gradient is None else self.columns_taken_by(gradient, "gradient")
        )
        self.vectorized = checks.flag("vectorized", vectorized)
        self.system = read_system(system)
        self.given = tuple(given) if isinstance(given, list | tuple) else (given,) * bool(given)
        self.step = None if step is None else checks.positive("step", step)
        self.on_error = checks.choice("on_error", on_error, ("raise", "invalid"))
        self.designs = {n: v for n, v in self.variables.items() if isinstance(v, Design)}
        self.uncertain = {n: v for n, v in self.variables.items() if isinstance(v, UncertainNormal)}
        at_start = self._at_start()
        self.random = tuple(n for n, v in at_start.items() if isinstance(v, Distribution))
        self.correlation = read_correlation(correlation, self.random, names)
        for pair in self.correlation:
            for name in set(pair) & set(self.uncertain):
                raise InputError(f"{name} is an UncertainNormal, which cannot be correlated.")
        self.transform = Nataf(at_start, self.correlation)

    def columns_taken_by(self, function: Any, role: str) -> tuple[str, ...]:
        """The columns of x that a user's function of the variables is to be called with."""
        return self.layout.columns(arguments_of(function, list(self.declared), role))

    @property
    def unused(self) -> list[str]:
        """The random inputs that the limit state does not take."""
        taken = {*self.arguments, *map(self.layout.owner, self.arguments)}
        return [name for name in self.transform.inputs if name not in taken]

    def with_constants(self, values: Mapping[str, float]) -> "Problem":
        """The same problem with other values for some of its constants."""
        constants = [name for name, value in self.variables.items() if isinstance(value, float)]
        values = self.layout.spread(values, "A list of constants")
        for name in values:
            if name in self.variables and name not in constants:
                raise InputError(f"{name} is not a constant. Declare it as a number.")
            if name not in constants:
                raise unknown_name("constant", name, constants)
        return self._with({name: checks.finite(name, value) for name, value in values.items()})

    def _with(self, changes: Mapping[str, Distribution | float]) -> "Problem":
        changed = copy.copy(self)
        changed.variables = self.variables | changes
        changed.declared = dict(self.declared)
        for name in set(map(self.layout.owner, changes)):
            parts = [changed.variables[column] for column in self.layout.columns([name])]
            changed.declared[name] = parts if name in self.layout.arrays else parts[0]
        changed.designs = {n: v for n, v in self.designs.items() if n not in changes}
        changed.transform = Nataf(changed._at_start(), self.correlation, like=self.transform)
        return changed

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
        values = self.layout.spread(values, "design")
        for name in values:
            if name not in self.designs:
                raise unknown_name("design variable", name, self.designs)
        for name in self.designs.keys() - values.keys():
            raise InputError(f"design has no value for {name!r}.")
        return self._with(
            {n: self.designs[n].at(checks.finite(n, v), stepped) for n, v in values.items()}
        )

    def _at_start(self) -> dict[str, Distribution | float]:
        return {
            name: variable.at(variable.start) if isinstance(variable, Design) else variable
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


def join(responses: Array, system: Any) -> Array:
    """g from the responses along the last axis, for a series or a parallel system."""
    return build_system(system, [""] * responses.shape[-1]).join(responses)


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


def _read_variables(
    declared: Mapping[str, Any],
) -> tuple[Layout, dict[str, Distribution | Design | float]]:
    for name in declared:
        if not isinstance(name, str) or not name:
            raise InputError(f"A variable's name must be text, not {name!r}.")
    lengths = {name: len(given) for name, given in declared.items() if _is_list(given)}
    count = len(declared) - len(lengths) + sum(lengths.values())
    if count > MAX_VARIABLES:
        raise InputError(f"{count:,} variables are past the limit, {MAX_VARIABLES:,}.")
    layout = Layout(lengths)
    variables: dict[str, Distribution | Design | float] = {}
    for name, given in declared.items():
        if lengths.get(name) == 0:
            raise InputError(f"Variable {name!r} is an empty list.")
        parts = list(given) if name in lengths else [given]
        read: dict[int, Distribution | Design | float] = {}  # a list often repeats one object
        for column, part in zip(layout.columns([name]), parts, strict=True):
            if column in variables:
                raise InputError(f"{column} is declared twice: alone, and as part of a list.")
            if id(part) not in read:
                read[id(part)] = _variable(column, part)
            variables[column] = read[id(part)]
    return layout, variables


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)


def _variable(name: str, given: Any) -> Distribution | Design | float:
    if _is_list(given):
        raise InputError(f"{name} is a list within a list. Give a flat one, and reshape it.")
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
