"""Checks on what a driver passes in, including options, which are checked against signatures."""

import functools
import inspect
import itertools
import math
import numbers
import reprlib
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sized
from typing import Annotated, Any, Literal

import numpy as np

from .arrays import Array
from .errors import ArgumentError, InputError, unknown_name

Constructor = typing.TypeVar("Constructor", bound=Callable[..., None])

LARGEST_BATCH = 1000
LONGEST_LAZY_LIST = 2_000_000  # a range or a generator can stand for more than memory holds


def is_number(value: object) -> bool:
    """True for Python and NumPy real numbers, but not for booleans."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def finite(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0 and not np.ma.is_masked(value):
        value = value.item()
    if not is_number(value) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if finite(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value!r}.")
    return float(value)


def fraction(name: str, value: Any) -> float:
    if not 0 < finite(name, value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def required_beta(name: str, value: Any) -> float:
    """Refuses what is surely meant as a pf, since any structure would meet it."""
    if 0 < finite(name, value) < 0.1:
        raise InputError(f"{name} is a reliability index, such as 3.8, and {value:g} is like a pf.")
    return float(value)


def count(name: str, value: Any) -> int:
    """A whole number of at least 1. A float such as 1e6 will do."""
    if finite(name, value) < 1 or value != int(value):
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def batch_size(name: str, value: Any) -> int:
    if count(name, value) > LARGEST_BATCH:
        raise InputError(
            f"{name} is limited to {LARGEST_BATCH:,}, not {value:,}. Set it to the number of "
            "runs that you can make at once."
        )
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, choices: Iterable[Any]) -> Any:
    allowed = list(choices)
    if not isinstance(value, str | int) or value not in allowed:
        raise unknown_name(name, value, map(str, allowed))
    return value


def masked_array(name: str, values: Any) -> np.ma.MaskedArray:
    """A copy of any numbers as floats, with the mask that they or their rows came with."""
    if isinstance(values, range) or (
        isinstance(values, Iterable) and not isinstance(values, Sized)
    ):
        values = list(itertools.islice(values, LONGEST_LAZY_LIST + 1))
        if len(values) > LONGEST_LAZY_LIST:
            raise InputError(f"{name} has more than {LONGEST_LAZY_LIST:,} entries, past any limit.")
    try:
        found = _with_masks(values)
        if found.dtype.kind not in "cmM":  # a cast would silently drop a part, or a unit of time
            floats = np.full(found.shape, np.nan)
            mask = np.ma.getmaskarray(found).copy()
            floats[~mask] = np.asarray(found.data)[~mask].astype(float)
            return np.ma.masked_array(floats, mask)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be a list of numbers, not {reprlib.repr(values)}.")


def _with_masks(values: Any) -> np.ma.MaskedArray:
    if not isinstance(values, list | tuple):
        return np.ma.asarray(values)
    if any(isinstance(item, list | tuple | np.ma.MaskedArray) for item in values):
        return np.ma.stack([_with_masks(item) for item in values])
    return np.ma.asarray(np.array(values))


def array(name: str, values: Any) -> Array:
    """Floats of any shape, where each entry has its place, so that none may be masked."""
    found = masked_array(name, values)
    if found.mask.any():
        place = ", ".join(str(k + 1) for k in np.argwhere(np.atleast_1d(found.mask))[0])
        raise InputError(f"Entry {place} of {name} is masked. Give it a value, or take it out.")
    return found.data


def vector(name: str, values: Any, skip_masked: bool = False) -> Array:
    """A non-empty 1-D array of finite numbers, from any sequence or a single number."""
    found = np.ma.atleast_1d(masked_array(name, values) if skip_masked else array(name, values))
    if found.ndim != 1 or not found.count():
        raise InputError(f"{name} must be a flat list of numbers, and not empty.")
    usable = np.isfinite(found.filled(0.0))
    if not usable.all():
        index = int(np.argmin(usable))
        raise InputError(f"{name} must be finite, but entry {index + 1} is {found[index]}.")
    return found.compressed()


# Annotate an option with one of these, a Literal or bool, and it is checked before the model runs.
Count = Annotated[int, count]
BatchSize = Annotated[int, batch_size]
Positive = Annotated[float, positive]
Fraction = Annotated[float, fraction]
Natural = Annotated[
    int, lambda name, value: 0 if is_number(value) and not value else count(name, value)
]
Finite = Annotated[float, finite]


def known_keywords(init: Constructor) -> Constructor:
    """Makes a constructor answer a misspelt keyword with the nearest right one."""
    known = [
        name
        for name, parameter in list(inspect.signature(init).parameters.items())[1:]
        if parameter.kind is not parameter.VAR_POSITIONAL
    ]

    @functools.wraps(init)
    def checked(self: object, *arguments: Any, **keywords: Any) -> None:
        for name in keywords:
            if name not in known:
                error = unknown_name(f"{type(self).__name__} argument", name, known)
                raise ArgumentError(*error.args)
        init(self, *arguments, **keywords)

    return typing.cast(Constructor, checked)


def options_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A plug-in's options: its keyword-only parameters, and any other that has a default."""
    return {
        name: parameter
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY or parameter.default is not parameter.empty
    }


def check_options(
    owner: str, function: Callable[..., Any], given: Mapping[str, Any], also: Iterable[str] = ()
) -> dict[str, Any]:
    """Check `given` against a plug-in's signature. `also` adds names to suggest for a typo."""
    declared = options_of(function)
    for name, parameter in declared.items():
        if parameter.default is parameter.empty and name not in given:
            raise InputError(f"{owner} needs the option {name!r}.")
    if not given:
        return {}
    parameters = inspect.signature(function).parameters.values()
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    for name in given:
        if name not in declared and not takes_any:
            raise unknown_name(f"{owner} option", name, [*declared, *also])
    hints = _type_hints(function)
    return {name: _check(name, value, hints.get(name)) for name, value in given.items()}


def _type_hints(function: Callable[..., Any]) -> dict[str, Any]:
    while isinstance(function, functools.partial):
        function = function.func
    try:
        return typing.get_type_hints(function, include_extras=True)
    except (NameError, TypeError):  # a plug-in whose annotations cannot be resolved goes unchecked
        return {}


def _check(name: str, value: Any, hint: Any) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        rest = [argument for argument in arguments if argument is not type(None)]
        if len(rest) > 1 or (value is None and len(rest) < len(arguments)):
            return value
        return _check(name, value, rest[0])
    if origin is Annotated and callable(arguments[1]):
        return arguments[1](name, value)
    if origin is Literal:
        return choice(name, value, arguments)
    return flag(name, value) if hint is bool else value
