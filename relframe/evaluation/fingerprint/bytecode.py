"""Reading a function's bytecode: what it does, what it names, and what it alters in place."""

import contextlib
import dis
import functools
import inspect
import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# The ends of a path that names no single item: `log[i] = x`, and `log.append(x)`
ANY_ITEM, MUTATING_CALL = object(), object()

_MUTATORS = frozenset(
    {"append", "appendleft", "add", "extend", "update", "setdefault", "insert", "pop"}
)
_PADDING = ("NOP", "EXTENDED_ARG", "NOT_TAKEN")  # these come and go with the layout
_STORES = ("STORE_ATTR", "STORE_SUBSCR")
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")
_CONSTANTS = ("LOAD_CONST", "LOAD_SMALL_INT")
_OUTER_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_JUMPS = frozenset(dis.hasjrel + dis.hasjabs)
_CONTAINERS = (list, dict, set, deque, bytearray)


@dataclass(frozen=True)
class Listing:
    """A function's code, with that of the functions, classes and comprehensions inside it.

    Attributes
    ----------
    program
        All that decides what the code computes, and nothing of its layout.
    names
        Its global variables and attributes.
    outer
        The global variables that it reads.
    rebound
        The global and enclosing variables that it assigns to.
    imports
        Each import statement's module, with leading dots, and the names taken from it.
    altered
        What it changes in place, as a variable and then attributes or constant keys.
    """

    program: tuple[Any, ...]
    names: frozenset[str]
    outer: tuple[str, ...]
    rebound: frozenset[str]
    imports: tuple[tuple[str, tuple[str, ...]], ...]
    altered: tuple[tuple[Any, ...], ...]


def read_code(code: CodeType) -> Listing:
    return _read_code(code, id(code))  # equal code objects may differ in their handlers


@functools.lru_cache(maxsize=1024)
def _read_code(code: CodeType, _: int) -> Listing:
    blocks = list(_blocks(code))
    steps = [step for block in blocks for step in _steps(block)]
    return Listing(
        program=tuple(itertools.chain.from_iterable(map(_program, blocks))),
        names=frozenset(name for block in blocks for name in block.co_names),
        outer=tuple(dict.fromkeys(s.argval for s in steps if s.opname in _OUTER_LOADS)),
        rebound=frozenset(
            step.argval
            for step in steps
            if step.opname == "STORE_GLOBAL"
            or (step.opname == "STORE_DEREF" and step.argval in code.co_freevars)
        ),
        imports=tuple(_imports(steps)),
        altered=tuple(path for block in blocks for path in _altered_paths(_steps(block))),
    )


def _blocks(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _blocks(constant)


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname not in _PADDING]


def _program(code: CodeType) -> Iterator[Any]:
    steps = _steps(code)

    def position(offset: int) -> int:
        return sum(step.offset < offset for step in steps)

    n_parameters = code.co_argcount + code.co_kwonlyargcount
    yield code.co_argcount, code.co_varnames[:n_parameters]
    for step, following in itertools.pairwise([*steps, steps[-1]]):
        # Python 3.11 gives no argval for the keywords of a call
        argument = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval
        if step.opcode in _JUMPS:
            argument = position(argument)
        elif isinstance(argument, CodeType) or following.argval == "__firstlineno__":
            argument = None
        yield from (step.opname, argument)
    for handler in dis.Bytecode(code).exception_entries:  # type: ignore[attr-defined]
        yield position(handler.start), position(handler.end), position(handler.target)


def _imports(steps: list[dis.Instruction]) -> Iterator[tuple[str, tuple[str, ...]]]:
    for level, taken, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            names = taken.argval if isinstance(taken.argval, tuple) else ()
            yield "." * level.argval + step.argval, names


def _altered_paths(steps: list[dis.Instruction]) -> Iterator[tuple[Any, ...]]:
    """In `a.b[k] += 1` or `a.b.append(x)`, `a.b` and the change begin at the same column."""
    steps = [step for step in steps if step.opname != "COPY"]
    changes = {_start(step) for step in steps if step.opname in _STORES}
    local = {_last_name(step) for step in steps if step.opname == "STORE_FAST"}
    for i, step in enumerate(steps):
        is_variable = "LOAD_FAST" in step.opname or step.opname in ("LOAD_GLOBAL", "LOAD_DEREF")
        if not is_variable or _last_name(step) in local:
            continue
        keys, last = _keys_after(steps, i)
        if keys[-1:] == [MUTATING_CALL] or last.opname in _STORES:
            yield _last_name(step), *keys
        elif _start(last) in changes:
            ends_here = any(s.opname in _STORES and s.positions == last.positions for s in steps)
            yield _last_name(step), *keys, *([] if ends_here else [ANY_ITEM])


def _keys_after(steps: list[dis.Instruction], i: int) -> tuple[list[Any], dis.Instruction]:
    """The attributes and constant keys that follow a variable, and the last step among them."""
    keys: list[Any] = []
    while steps[i].opname not in _STORES and i + 2 < len(steps):
        step, following = steps[i + 1], steps[i + 2]
        if step.opname in _ATTRIBUTES and step.argval in _MUTATORS:
            return [*keys, MUTATING_CALL], step
        if step.opname in (*_ATTRIBUTES, "STORE_ATTR"):
            i += 1
        elif step.opname in _CONSTANTS and _is_subscript(following):
            i += 2
        else:
            break
        keys.append(step.argval)
    return keys, steps[i]


def _is_subscript(step: dis.Instruction) -> bool:
    return step.opname.endswith("_SUBSCR") or (step.opname, step.argrepr) == ("BINARY_OP", "[]")


def _last_name(step: dis.Instruction) -> str:
    return step.argval[-1] if isinstance(step.argval, tuple) else step.argval  # 3.13 joins loads


def _start(step: dis.Instruction) -> Any:
    return step.positions and (step.positions.lineno, step.positions.col_offset)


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
