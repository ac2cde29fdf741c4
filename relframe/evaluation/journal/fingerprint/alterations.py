"""The data that a model itself alters, such as a counter or a cache, which are not its settings."""

import contextlib
import inspect
from collections import deque
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from .bytecode import ANY_ITEM, MUTATING_CALL, read_code

_CONTAINERS = (list, dict, set, deque, bytearray)


class Alterations:
    """Places that code writes to: each an object, with one of its attributes or keys."""

    def __init__(self) -> None:
        self._keys: dict[int, list[Any]] = {}
        self._owners: list[Any] = []  # kept, so that no id is used again

    def keys_of(self, owner: Any) -> list[Any]:
        """Its altered attributes and items. ANY_ITEM among them stands for all its items."""
        return self._keys.get(id(vars(owner) if isinstance(owner, ModuleType) else owner), [])

    def note(self, function: FunctionType, instance: Any = None) -> None:
        """Add what a function alters, when it runs as a method of `instance` if that is given."""
        code = function.__code__
        listing = read_code(code)
        if not (listing.altered or listing.rebound):
            return
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        for name in listing.rebound:
            self._add(cells.get(name, function.__globals__), name)
        variables = {name: function.__globals__.get(name) for name in listing.outer}
        variables |= closure_of(function) | _defaults_of(function)
        if instance is not None and code.co_argcount:
            variables[code.co_varnames[0]] = instance
        for name, *keys, last in listing.altered:
            owner = variables.get(name)
            for key in keys:
                owner = _member(owner, key)
            if last is MUTATING_CALL and isinstance(owner, _CONTAINERS):
                self._add(owner, ANY_ITEM)
            elif last is not MUTATING_CALL and owner is not None:
                self._add(owner, last)

    def _add(self, owner: Any, key: Any) -> None:
        owner = vars(owner) if isinstance(owner, ModuleType) else owner
        self._keys.setdefault(id(owner), []).append(key)
        self._owners.append(owner)


def closure_of(function: FunctionType) -> dict[str, Any]:
    """The enclosing variables that a function reads, of those that have a value yet."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):
            values[name] = cell.cell_contents
    return values


def _defaults_of(function: FunctionType) -> dict[str, Any]:
    positional = function.__code__.co_varnames[: function.__code__.co_argcount]
    defaults = zip(reversed(positional), reversed(function.__defaults__ or ()), strict=False)
    return dict(defaults) | (function.__kwdefaults__ or {})


def _member(owner: Any, key: Any) -> Any:
    """An item or attribute, found without running any of the user's code. None if there is none."""
    with contextlib.suppress(LookupError, TypeError, AttributeError):
        if isinstance(owner, dict):
            return dict.get(owner, key)
        if isinstance(owner, list | tuple | np.ndarray) and not isinstance(key, str):
            return owner[key]
        found = inspect.getattr_static(owner, key)
        return getattr(owner, key) if inspect.ismemberdescriptor(found) else found
    return None
