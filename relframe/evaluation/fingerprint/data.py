"""What a piece of data consists of, as far as that can decide a model's values."""

import array
import contextlib
import copyreg
import dataclasses
import functools
import gc
import inspect
import re
from abc import ABC
from collections import defaultdict, deque
from collections.abc import Iterator, MappingView
from types import MappingProxyType
from typing import Any, Generic

import numpy as np
from scipy import sparse

from ..user_code import is_users_class
from .bytecode import ANY_ITEM

PLAIN = frozenset({bool, int, float, complex, str, type(None)})
# Objects from these modules are machinery, whose state differs from run to run of the same model
_MACHINERY = re.compile(
    r"_?(thread|threading|queue|multiprocessing|concurrent|asyncio|loky|distributed|subprocess"
    r"|socket|io|tempfile|os|logging|weakref|weakrefset|unittest|pytest|random|numpy\.random"
    r"|matplotlib|tqdm|smt\.utils\.printer)\b"
)


def contents(value: Any, altered: list[Any]) -> list[Any]:
    """The parts of any object, without its `altered` attributes and items.

    A type that is not known here is taken apart as pickle would do it.
    """
    kind = type(value)
    if not is_users_class(kind) and (
        isinstance(value, Iterator) or _MACHINERY.match(kind.__module__)
    ):
        return []
    if isinstance(value, np.generic):
        return [repr(value.item())]
    if isinstance(value, np.ndarray | dict | MappingProxyType | list | tuple | deque):
        items = [] if ANY_ITEM in altered else _items(value, altered)
        return [*items, *attributes(value, altered)]
    if isinstance(value, bytearray | array.array | memoryview):
        return [] if altered else [bytes(value)]
    if isinstance(value, MappingView):
        return list(value)  # type: ignore[call-overload]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if all(is_users_class(base) or base in (object, ABC, Generic) for base in kind.__mro__):
        return attributes(value, altered)
    if not is_users_class(kind) and (essence := _essence(value)) is not None:
        return [] if altered and sparse.issparse(value) else essence
    return _as_pickled(value, altered)


def _essence(value: Any) -> list[Any] | None:
    """What defines one of the common library objects of which pickle gives too much or nothing."""
    kinds = {base.__name__ for base in type(value).__mro__}
    if isinstance(value, np.vectorize):
        return [value.pyfunc, value.otypes, value.signature, value.excluded]
    if isinstance(value, np.ufunc):  # the function behind numpy.frompyfunc has no attribute
        return [value.__name__, *filter(inspect.isfunction, gc.get_referents(value))]
    if sparse.issparse(value):  # it sorts itself when it is used
        entries = value.tocoo(copy=True)
        entries.sum_duplicates()
        return [entries.shape, entries.coords, entries.data]
    if "SuperLU" in kinds:
        return [value.L, value.U, value.perm_r, value.perm_c]
    if "UnivariateSpline" in kinds:  # the rest of it is scratch memory
        return [value.get_knots(), value.get_coeffs(), value.ext]
    if "BarycentricInterpolator" in kinds:  # its weights are summed in a random order
        return [value.xi, value.yi, (value.wi / value.wi[0]).astype(np.float32)]
    if "cKDTree" in kinds:  # its nodes hold addresses
        return [value.data, value.boxsize]
    if "Mesh" in kinds and type(value).__module__.startswith("skfem."):  # the rest is found on use
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if "__wrapped__" in getattr(value, "__dict__", ()):  # a cache, or a compiler
        return [value.__wrapped__]
    return None


def attributes(value: Any, altered: list[Any]) -> list[Any]:
    """The names and values of an object's own attributes."""
    found = dict(getattr(value, "__dict__", {}))
    for base in type(value).__mro__:
        for name, slot in vars(base).items() if "__slots__" in vars(base) else ():
            if inspect.ismemberdescriptor(slot):
                with contextlib.suppress(AttributeError):  # a slot that is empty
                    found[name] = slot.__get__(value)
    return _settings(value, found, altered)


def _settings(value: Any, state: dict[Any, Any], altered: list[Any]) -> list[Any]:
    def is_cached(name: Any) -> bool:
        return isinstance(getattr(type(value), str(name), None), functools.cached_property)

    kept = [
        (name, item) for name, item in state.items() if not (name in altered or is_cached(name))
    ]
    return [part for pair in kept for part in pair]


def _items(value: Any, altered: list[Any]) -> list[Any]:
    if isinstance(value, dict | MappingProxyType):
        kept = [part for pair in list(value.items()) if pair[0] not in altered for part in pair]
        return [*kept, value.default_factory] if isinstance(value, defaultdict) else kept
    if altered:
        try:
            value = value.copy()
            for key in altered:
                value[key] = 0
        except (LookupError, TypeError, ValueError, AttributeError):
            return []
    if not isinstance(value, np.ndarray):
        numbers_only = set(map(type, value)) <= {float, bool}  # quick for a million of them
        return [repr(list(value))] if numbers_only else list(value)
    data = np.asarray(value)
    if data.dtype.names:  # the gaps between its fields hold anything
        return [(name, data[name]) for name in data.dtype.names]
    return [str(data.dtype), data.shape, data.tolist() if data.dtype.hasobject else data.tobytes()]


def _as_pickled(value: Any, altered: list[Any]) -> list[Any]:
    kind = type(value)
    try:
        reducer = copyreg.dispatch_table.get(kind)
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:  # it holds a resource, or belongs to a compiled library
        return attributes(value, altered)
    if isinstance(recipe, str):  # it is known by name
        return [getattr(value, "__module__", None), recipe]
    _, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
    if is_users_class(kind):  # its own __getstate__ may leave settings out
        state = attributes(value, altered)
    elif ANY_ITEM in altered:
        return []
    elif isinstance(state, dict):
        state = _settings(value, state, altered)
    return [arguments, state, list(items or ()), list(pairs or ())]
