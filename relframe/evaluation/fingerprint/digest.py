"""A digest of what a model does, by which a journal notices that the model has changed.

It covers the bytecode of the function and of the user's code that it can reach, and all data that
this code reads and does not alter. Comments, layout and the names of files do not count.

Data that the model alters may hold settings too. So a second digest passes over none of it, and
where only that one differs, the journal repeats a run.
"""

import contextlib
import hashlib
import importlib.machinery
import importlib.util
import inspect
import itertools
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from ..user_code import is_users_class, is_users_file, is_users_module
from .bytecode import ANY_ITEM, Alterations, Listing, closure_of, read_code
from .data import PLAIN, attributes, contents

# A model may alter its data in ways that its bytecode does not show, as when a library fills a
# cache. For each state that a run has left a model in, this has the state that it began in.
_BEGAN_AS: dict[bytes, bytes] = {}
_BY_NAME = frozenset({"eval", "exec", "globals"})  # code with these can read any variable it names
_SET_UP = ("__init__", "__post_init__", "__new__", "__setstate__", "__setattr__", "__setitem__")
_LONGEST_FORMULA = 10_000  # longer text is data, and is not searched for names
_TOKENS_TO_SORT_BY = 200  # of each item in a set; items that agree this far are in any order


class Fingerprints(NamedTuple):
    """Digests of a model without the data that it alters, and with it. Often they are equal."""

    settings: str
    whole: str


@dataclass(frozen=True)
class FileContents:
    """Stands for what a file or folder holds, among the `fingerprint_parts()` of a model."""

    path: Path

    def digest(self) -> str:
        if self.path.is_dir():
            children = [child for child in self.path.iterdir() if child.name != "__pycache__"]
            return str([(child.name, FileContents(child).digest()) for child in sorted(children)])
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Source:
    """A module that a function imports when it runs, which may not have been loaded yet."""

    file: str
    package: str


def fingerprint(model: Any) -> str:
    return fingerprints(model).settings


def fingerprints(model: Any) -> Fingerprints:
    return _combined(*_survey(model))


@contextlib.contextmanager
def fingerprint_while_running(model: Any) -> Iterator[Fingerprints]:
    """The model's fingerprints, which whatever it does to itself in this block will not change."""
    states, files = _survey(model)
    try:
        yield _combined(states, files)
    finally:
        with contextlib.suppress(RuntimeError):  # an interrupted thread is still altering it
            for before, after in zip(states, _survey(model)[0], strict=True):
                _BEGAN_AS.setdefault(after, _BEGAN_AS[before])


def _combined(states: list[bytes], files: list[FileContents]) -> Fingerprints:
    digests = "".join(file.digest() for file in files).encode()
    began = [_BEGAN_AS.setdefault(state, state) for state in states]
    return Fingerprints(*(hashlib.sha256(state + digests).hexdigest() for state in began))


def _survey(model: Any) -> tuple[list[bytes], list[FileContents]]:
    """For each fingerprint a digest of what the model has in memory; and the model's files."""
    alterations = Alterations()
    Traversal(alterations, running=True).digest(model)
    traversals = [Traversal(left_out, running=False) for left_out in (alterations, Alterations())]
    return [traversal.digest(model) for traversal in traversals], traversals[0].files


class Traversal:
    """Visits everything that a model can reach.

    With `running`, it follows only the methods that the model can call, and notes what they alter.
    A method that only the driver calls, such as a setter, must not hide a setting.
    """

    def __init__(self, alterations: Alterations, running: bool) -> None:
        self.files: list[FileContents] = []
        self._alterations, self._running = alterations, running
        self._words: set[str] = set()  # in the code and the text so far: each may name a member
        self._unused: set[str] = set()  # members that were passed over for want of their name
        self._home: Path | None = None

    def digest(self, model: Any) -> bytes:
        while True:
            self.files, self._unused, digest = [], set(), hashlib.sha256()
            for token in self._tokens(model):
                if not self._running:
                    digest.update(len(token).to_bytes(8))
                    digest.update(token)
            if self._unused.isdisjoint(self._words):
                return digest.digest()

    def _tokens(self, root: Any, in_full: bool = True) -> Iterator[bytes]:
        # A loop, since a mesh of linked objects is deeper than Python may recurse
        waiting, visited = [root], dict[Any, tuple[int, Any]]()
        while waiting:
            value = waiting.pop()
            identity = value if type(value) is Source else id(value)
            if type(value) is bytes:
                yield b"b" + value
            elif type(value) in PLAIN:
                yield self._plain(value)
            elif not in_full and isinstance(value, type):  # its code would tell no two items apart
                yield value.__name__.encode()
            elif identity in visited:
                yield b"@%d" % visited[identity][0]
            else:
                if not isinstance(value, tuple | frozenset | slice):  # Python shares these at will
                    visited[identity] = len(visited), value  # kept, so that no id is used again
                is_set = isinstance(value, set | frozenset)
                parts = self._sorted(value, in_full) if is_set else self._parts(value)
                yield b"(%d" % len(parts)
                waiting += reversed(parts)

    def _plain(self, value: Any) -> bytes:
        if type(value) is str and len(value) < _LONGEST_FORMULA:
            self._words.update(re.findall(r"\w+", value))
        return (hex(value) if type(value) is int else ascii(value)).encode()

    def _sorted(self, items: Any, in_full: bool) -> list[Any]:
        """A set's items, in an order that is the same in every process."""

        def beginning(item: Any) -> list[bytes]:
            return list(itertools.islice(self._tokens(item, in_full=False), _TOKENS_TO_SORT_BY))

        if ANY_ITEM in self._alterations.keys_of(items):
            return [set]
        if self._running or (in_full and len(items) < 2):
            return [set, *items]
        if not in_full and not set(map(type, items)) <= PLAIN:
            return [set, len(items)]
        return [set, *sorted(items, key=beginning)]

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind is FunctionType:
            return self._function(value)
        if kind is MethodType:
            self._note(value.__func__, value.__self__)
            return [value.__func__, value.__self__]
        if kind is FileContents:
            self.files.append(value)
            return []
        if kind is Source:
            return self._source(value)
        if issubclass(kind, type):
            return self._class(value)
        if issubclass(kind, ModuleType):
            return self._module(value)
        if issubclass(kind, PurePath):  # a project may move with its files
            inside = self._home is not None and value.is_relative_to(self._home)
            return [PurePath, inside, (value.relative_to(self._home) if inside else value).parts]
        if hasattr(kind, "fingerprint_parts"):
            return [kind, *value.fingerprint_parts()]
        if self._running and is_users_class(kind):
            for base in filter(is_users_class, kind.__mro__):
                for member in self._class_members(base).values():
                    self._note(getattr(member, "fget", member), value)
        return [kind, *contents(value, self._alterations.keys_of(value))]

    def _note(self, function: Any, instance: Any = None) -> None:
        while self._running and type(function) is FunctionType:
            if is_users_file(function.__code__.co_filename):
                self._alterations.note(function, instance)
            function = vars(function).get("__wrapped__")

    def _function(self, function: FunctionType) -> list[Any]:
        self._note(function)
        altered = self._alterations.keys_of
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        enclosed = [v for name, v in closure_of(function).items() if not altered(cells[name])]
        if not is_users_file(function.__code__.co_filename):
            return [_public_name(function), enclosed, vars(function).get("__wrapped__")]
        listing, scope = read_code(function.__code__), function.__globals__
        if self._home is None and isinstance(scope.get("__file__"), str):
            self._home = Path(scope["__file__"]).resolve().parent
        self._words |= listing.names
        outer = {name: scope[name] for name in listing.outer if name in scope}
        if not _BY_NAME.isdisjoint(listing.outer):
            outer |= self._named(scope)
        return [
            listing.program,
            [(name, v) for name, v in outer.items() if name not in altered(scope) + ["__file__"]],
            enclosed,
            function.__defaults__,
            function.__kwdefaults__,
            attributes(function, altered(function)),
            imported(listing, scope.get("__package__") or ""),
        ]

    def _class(self, kind: type) -> list[Any]:
        if not is_users_class(kind):
            return [_public_name(kind)]
        members = self._class_members(kind)
        for member in members.values():
            if isinstance(member, classmethod):
                self._note(member.__func__, kind)
        return [kind.__bases__, *members.items()]

    def _class_members(self, kind: type) -> dict[str, Any]:
        altered = self._alterations.keys_of(kind)
        members = {n: v for n, v in vars(kind).items() if not n.startswith(("__", "_abc_"))}
        special = {n: v for n, v in vars(kind).items() if _is_special_method(n, v)}
        if self._running:
            special = {name: method for name, method in special.items() if name not in _SET_UP}
            members = self._named(members)
        return {name: v for name, v in (members | special).items() if name not in altered}

    def _module(self, module: ModuleType) -> list[Any]:
        members = vars(module)
        if "__spec__" in members and members["__spec__"] and not is_users_module(module):
            return [module.__name__]
        altered = self._alterations.keys_of(module)
        return [pair for pair in self._named(members).items() if pair[0] not in altered]

    def _named(self, members: dict[str, Any]) -> dict[str, Any]:
        """Those members of a module or class that the model has a name for."""
        names = sorted(name for name in members if not name.startswith("__"))
        self._unused.update(name for name in names if name not in self._words)
        return {name: members[name] for name in names if name in self._words}

    def _source(self, source: Source) -> list[Any]:
        text = Path(source.file).read_bytes()
        try:
            listing = read_code(compile(text, source.file, "exec", dont_inherit=True))
        except SyntaxError:  # it is for another Python, such as a solver's own
            return [text]
        return [listing.program, imported(listing, source.package)]


def _public_name(thing: Any) -> str:
    module = str(thing.__module__)
    return f"{'relframe' if module.startswith('relframe.') else module} {thing.__qualname__}"


def _is_special_method(name: str, member: Any) -> bool:
    is_code = inspect.isfunction(member) or isinstance(member, staticmethod | classmethod)
    return is_code and name.startswith("__") and not name.startswith("__annotate")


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
