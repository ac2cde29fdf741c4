"""A table of plug-in functions by name."""

from collections.abc import Callable
from typing import Any, TypeVar

from .errors import InputError, unknown_name

Plugin = Callable[..., Any]
F = TypeVar("F", bound=Plugin)

# Drivers were free to take these names before there were built-in methods of them
_STILL_FREE = ("auto", "line_sampling")


class Registry(dict[str, Plugin]):
    """The functions of one kind, such as methods or optimizers."""

    def __init__(self, kind: str) -> None:
        super().__init__()
        self.kind = kind.replace("_", " ")
        self._decorator = f"register_{kind}"

    def register(self, name: str) -> Callable[[F], F]:
        """A decorator that makes a function available under `name`.

        A driver may register its own name again, as happens when a notebook cell is rerun, but it
        may not replace a built-in function, other than "auto" and "line_sampling".
        """
        if not isinstance(name, str) or not name:
            raise InputError(f'Give the {self.kind} a name: @{self._decorator}("name").')
        if name in self and _is_built_in(self[name]) and name not in _STILL_FREE:
            raise InputError(f"{name!r} is a built-in {self.kind}. Choose another name.")

        def add(function: F) -> F:
            self[name] = function
            return function

        return add

    def resolve(self, choice: str | Plugin) -> tuple[str, Plugin]:
        """The name and the function, given either."""
        if callable(choice):
            names = (name for name, function in self.items() if function is choice)
            return next(names, getattr(choice, "__name__", type(choice).__name__)), choice
        if not isinstance(choice, str) or choice.lower() not in map(str.lower, self):
            raise unknown_name(self.kind, choice, sorted(self))
        name = choice if choice in self else next(n for n in self if n.lower() == choice.lower())
        return name, self[name]


def _is_built_in(function: Plugin) -> bool:
    return getattr(function, "__module__", "").partition(".")[0] == __package__
