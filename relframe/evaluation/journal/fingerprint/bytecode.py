"""Reading a function's bytecode: what it does, what it names, and what it alters in place."""

import dis
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType
from typing import Any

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
