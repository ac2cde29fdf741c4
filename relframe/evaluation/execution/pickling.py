"""Sending a driver's functions to other processes, lambdas and closures included."""

import pickle
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from ...errors import InputError


class PickledFunction:
    """A function that any executor can carry, whether or not it uses cloudpickle itself.

    It unpickles as the bare function, so a worker need not import relframe.

    Parameters
    ----------
    with_neighbours
        Also sends the code of the modules beside the driver, which another machine may lack.
    """

    def __init__(self, function: Callable[..., Any], with_neighbours: bool = False) -> None:
        self._function = function
        self._with_neighbours = with_neighbours
        self._payload: bytes | None = None

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        return self._function(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.pack(),)

    def pack(self) -> bytes:
        if self._payload is None:
            try:
                self._payload = _dumps(
                    self._function, _neighbours() if self._with_neighbours else []
                )
            except Exception as error:
                raise InputError(
                    f"The model cannot be sent to other processes ({error}). Open files and "
                    "connections inside it, or pass a ThreadPoolExecutor as executor."
                ) from error
        return self._payload


def _dumps(function: Callable[..., Any], by_value: list[ModuleType]) -> bytes:
    import cloudpickle

    added = [m for m in by_value if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    try:
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(function)
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _neighbours() -> list[ModuleType]:
    modules = [module for name, module in list(sys.modules.items()) if name != "__main__"]
    return [m for m in modules if is_users_own(m) and sys.modules.get(m.__name__) is m]


_INSTALLED = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
)


def is_users_own(module: object) -> bool:
    """Whether a module is Python source that is neither installed nor part of relframe."""
    file = getattr(module, "__dict__", {}).get("__file__")
    return isinstance(file, str) and is_users_file(file) and file.endswith(".py")


def is_users_file(file: str) -> bool:
    inside_package = Path(__file__).parents[1] in Path(file).parents
    return not (
        inside_package
        or file.startswith(_INSTALLED)
        or "-packages" in file
        or file.startswith("<frozen")
    )
