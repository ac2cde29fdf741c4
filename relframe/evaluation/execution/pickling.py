"""Sending a driver's functions to other processes, lambdas and closures included."""

import functools
import io
import operator
import pickle
import sys
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any

from ...errors import InputError
from ..user_code import is_users_module
from . import worker

_REGISTRY_LOCK = threading.Lock()  # cloudpickle's list of modules to send by value is global


class Portable:
    """A function of the `worker` module, which unpickles bare where relframe is not loaded."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (_packed_worker_function(self._function),)


@functools.cache
def _packed_worker_function(function: Callable[..., Any]) -> bytes:
    return _dumps(function, [worker])


def pack_model(model: Callable[..., Any], with_neighbours: bool) -> bytes:
    """The model as bytes.

    Parameters
    ----------
    with_neighbours
        Also sends the code of the modules beside the driver, which another machine may lack.
    """
    try:
        return _dumps(model, _neighbours() if with_neighbours else [])
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to other processes ({error}). Open files and "
            "connections inside it, or pass a ThreadPoolExecutor as executor."
        ) from error


def _dumps(function: Callable[..., Any], by_value: list[ModuleType]) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            return _reduce_cache(value, by_value) or super().reducer_override(value)

    with _REGISTRY_LOCK, io.BytesIO() as file:
        registered = cloudpickle.list_registry_pickle_by_value()
        added = [module for module in by_value if module.__name__ not in registered]
        try:
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            Pickler(file).dump(function)
            return file.getvalue()
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


def _reduce_cache(value: Any, by_value: list[ModuleType]) -> tuple[Any, ...] | None:
    """functools' caches, made anew. They would go by name, which a worker cannot look up."""
    if type(value) is functools.cached_property:
        return functools.cached_property, (value.func,), {"attrname": value.attrname}
    if type(value) is not type(_packed_worker_function):
        return None
    home = sys.modules.get(value.__module__)
    has_name = getattr(home, value.__qualname__, None) is value and value.__module__ != "__main__"
    if has_name and home not in by_value:
        return None
    return operator.call, (functools.lru_cache(**value.cache_parameters()), value.__wrapped__)


def _neighbours() -> list[ModuleType]:
    modules = [module for name, module in list(sys.modules.items()) if name != "__main__"]
    own = [m for m in modules if is_users_module(m) and vars(m).get("__file__")]
    return [module for module in own if sys.modules.get(module.__name__) is module]
