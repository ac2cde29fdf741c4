"""Reading a driver's variables, and the arguments of its functions."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, first_few, unknown_name
from .dependence.conditional import Conditional
from .design_variable import Design
from .distributions.base import Distribution
from .distributions.from_scipy import as_variable
from .distributions.seed import Seed
from .fields.field import Field
from .layout import Layout

MAX_VARIABLES = 20_000

Variable = Distribution | Design | Conditional | Field | float


def read_variables(declared: Any) -> tuple[Layout, dict[str, Variable]]:
    """The variable behind each column of x. Each point of a field has the field itself."""
    if not isinstance(declared, Mapping) or not declared:
        raise InputError('variables must be a dict by name, such as {"R": Normal(200, 20)}.')
    for name in declared:
        if not isinstance(name, str) or not name:
            raise InputError(f"A variable's name must be text, not {name!r}.")
    count = sum(map(_count, declared.values()))
    if count > MAX_VARIABLES:
        raise InputError(f"{count:,} variables are past the limit, {MAX_VARIABLES:,}.")
    layout = Layout({n: len(v) for n, v in declared.items() if _is_list(v) or isinstance(v, Field)})
    variables: dict[str, Variable] = {}
    for name, given in declared.items():
        columns = layout.columns([name])
        for column, variable in zip(columns, _read(name, columns, given), strict=True):
            if column in variables:
                raise InputError(f"{column} is declared twice: alone, and as part of a list.")
            variables[column] = variable
    seeds = {column for column, variable in variables.items() if isinstance(variable, Seed)}
    layout.whole = frozenset(name for name in declared if seeds.issuperset(layout.columns([name])))
    return layout, variables


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)


def _count(given: Any) -> int:
    if isinstance(given, Field):
        return given.dim
    return len(given) if _is_list(given) else 1


def _read(name: str, columns: Sequence[str], given: Any) -> list[Variable]:
    if isinstance(given, Field):
        return [given.marginal if isinstance(given.marginal, float) else given] * len(given)
    parts = list(given) if _is_list(given) else [given]
    if not parts:
        raise InputError(f"Variable {name!r} is an empty list.")
    read: dict[int, Variable] = {}  # a list often repeats one object
    for column, part in zip(columns, parts, strict=True):
        if _is_list(part) or isinstance(part, Field):
            raise InputError(f"{column} is an array within a list. Give one flat list.")
        if id(part) not in read:
            as_it_is = isinstance(part, Design | Conditional)
            read[id(part)] = part if as_it_is else as_variable(f"Variable {column!r}", part)
    return [read[id(part)] for part in parts]


def other_arguments(function: Any, variables: Collection[str]) -> dict[str, bool]:
    """The named arguments of a function that are no variables, and whether each is required."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # `arguments_of` says what is wrong
        return {}
    named = (p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD))
    return {p.name: p.default is p.empty for p in named if p.name not in variables}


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
        raise InputError(f"{role} must name its variables as arguments: {first_few(names, 20)}.")
    return arguments
