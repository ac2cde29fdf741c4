"""The user's own modules that a function imports as it runs."""

import contextlib
import importlib.machinery
import importlib.util
import itertools
import sys
from dataclasses import dataclass
from typing import Any

from ...user_code import is_users_file
from .bytecode import Listing


@dataclass(frozen=True)
class Source:
    """A module that a function imports when it runs, which may not have been loaded yet."""

    file: str
    package: str


def imported(listing: Listing, package: str) -> list[Any]:
    """The user's modules that this code imports: their source, and their state if they are loaded.

    They are not imported here, since that would run them.
    """
    found: list[Any] = []
    for name, taken in listing.imports:
        with contextlib.suppress(ImportError, ValueError):
            base = importlib.util.resolve_name(name, package)
            parents = itertools.accumulate(base.split("."), "{}.{}".format)
            for module in [*parents, *(f"{base}.{part}" for part in taken)]:
                spec = _find_module(module)
                if spec and str(spec.origin).endswith(".py") and is_users_file(str(spec.origin)):
                    found += [Source(str(spec.origin), spec.parent or ""), sys.modules.get(module)]
                elif module == "__main__":
                    found.append(sys.modules[module])
    return found


def _find_module(name: str) -> importlib.machinery.ModuleSpec | None:
    parent = name.rpartition(".")[0]
    if name == "__main__":
        return None
    if not parent:
        return importlib.util.find_spec(name)
    folders = getattr(_find_module(parent), "submodule_search_locations", None)
    return importlib.machinery.PathFinder.find_spec(name, list(folders)) if folders else None
