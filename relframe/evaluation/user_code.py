"""Telling the user's own code from libraries, by where packages are installed."""

import functools
import os
import site
import sys
import sysconfig
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
_PACKAGE_FOLDERS = ("site-packages", "dist-packages")
_DEFINED_IN_PYTHON = 1 << 9  # Py_TPFLAGS_HEAPTYPE


def is_users_file(file: str) -> bool:
    """Whether code with this file name is neither installed nor part of relframe."""
    if file.startswith("<"):  # typed at a prompt, or made by exec
        return not file.startswith("<frozen")
    return not _is_installed(file, tuple(sys.path))


def is_users_module(module: object) -> bool:
    """Whether a module is the user's Python source, or a folder of it."""
    members = getattr(module, "__dict__", {})
    if isinstance(file := members.get("__file__"), str):
        return file.endswith(".py") and is_users_file(file)
    return any(map(is_users_file, members.get("__path__", ())))


def is_users_class(kind: type) -> bool:
    if not kind.__flags__ & _DEFINED_IN_PYTHON:
        return False
    home = getattr(kind, "__module__", "__main__")
    if home == "__main__" or home not in sys.modules or is_users_module(sys.modules[home]):
        return True
    # Where a class made by exec or by a factory claims to come from
    return home in ("builtins", "abc", "types") and not hasattr(sys.modules[home], kind.__name__)


@functools.lru_cache(maxsize=4096)
def _is_installed(file: str, search_path: tuple[str, ...]) -> bool:
    folders = _install_folders(search_path)
    forms = (os.path.abspath(file), os.path.realpath(file))  # some installers link each file
    return any(not folders.isdisjoint(Path(form).parents) for form in forms)


@functools.lru_cache(maxsize=8)
def _install_folders(search_path: tuple[str, ...]) -> set[Path]:
    folders = [Path(sysconfig.get_path(n)) for n in ("stdlib", "platstdlib", "purelib", "platlib")]
    # On Windows these include the environment's root, which may be the user's project
    sites = map(Path, [*site.getsitepackages(), site.getusersitepackages()])
    folders += [folder for folder in sites if folder.name in _PACKAGE_FOLDERS]
    # A cluster's environment modules add theirs to the search path
    added = [Path(entry) for entry in search_path if Path(entry).name in _PACKAGE_FOLDERS]
    folders += [folder for folder in added if any(folder.glob("*-info"))]
    return {form for folder in [*folders, PACKAGE] for form in (folder, folder.resolve())}
