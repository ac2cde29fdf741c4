"""Results as strict JSON. Their dataclass annotations are the schema, so loading runs no code.

A number that JSON lacks is written as "NaN", "Infinity" or "-Infinity". Arrays stand once each in
the list "arrays", as a shape and flat values, and a field holds the position in that list.

Each format only adds to the one before, and every field that it adds has a default. A field with a
default may be absent from a file, which is all the migration that an older file needs.
"""

import contextlib
import dataclasses
import functools
import json
import math
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import FilePath, write_atomically
from ..version import __version__

FORMAT_VERSION = 3
NOT_SAVED = {"saved": False}  # metadata for a field that lives only in memory
_NON_FINITE = {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}


def write(record: Any, path: FilePath) -> None:
    write_atomically(path, as_json(record))


def as_json(record: Any) -> str:
    arrays: dict[int, tuple[int, np.ndarray]] = {}
    document = {
        "format": "relframe",
        "format_version": FORMAT_VERSION,
        "relframe_version": __version__,
        "type": type(record).__name__,
        **_encode(record, arrays),
        "arrays": [
            {"shape": list(array.shape), "values": [_float(v) for v in array.ravel().tolist()]}
            for _, array in arrays.values()
        ],
    }
    dump = functools.partial(json.dumps, allow_nan=False, ensure_ascii=False)
    lines = ",\n".join(f" {dump(key)}: {dump(value)}" for key, value in document.items())
    return f"{{\n{lines}\n}}\n"


def read(path: FilePath, kinds: Mapping[str, type]) -> Any:
    try:
        return from_json(Path(path).read_bytes(), kinds, path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def from_json(text: str | bytes, kinds: Mapping[str, type], path: FilePath) -> Any:
    """`path` is where it came from, for errors."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a saved result: its JSON is damaged ({error}).") from None
    if not isinstance(document, dict) or document.get("format") != "relframe":
        raise InputError(f"{path} is JSON, but not a result saved by relframe.")
    if document.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {document.get('format_version')!r}, but this relframe "
            f"reads versions up to {FORMAT_VERSION}. Upgrade relframe to open a newer file."
        )
    try:
        arrays = [
            np.array([_decode(v, float, [], "arrays") for v in a["values"]]).reshape(a["shape"])
            for a in document["arrays"]
        ]
        record = _decode(document, kinds[document["type"]], arrays, document["type"])
        str(record)  # fields that do not fit together fail here, not later in the user's hands
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is a damaged result: {cause}.") from None
    return record


def _float(value: float) -> float | str:
    return float(value) if math.isfinite(value) else json.dumps(float(value))


def _saved_fields(kind: Any) -> list[dataclasses.Field]:
    return [field for field in dataclasses.fields(kind) if field.metadata != NOT_SAVED]


def _is_required(field: dataclasses.Field) -> bool:
    return field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING


def _encode(value: Any, arrays: dict[int, tuple[int, np.ndarray]]) -> Any:
    if dataclasses.is_dataclass(value):
        return {f.name: _encode(getattr(value, f.name), arrays) for f in _saved_fields(value)}
    if isinstance(value, np.ndarray):
        return arrays.setdefault(id(value), (len(arrays), value))[0]
    if isinstance(value, Mapping):
        return {key: _encode(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return _float(value) if isinstance(value, float) else value


_hints = functools.cache(typing.get_type_hints)


def _decode(data: Any, hint: Any, arrays: list[np.ndarray], where: str) -> Any:
    if hint is float and type(data) in (int, float):
        return float(data)
    if hint is float and isinstance(data, str) and data in _NON_FINITE:
        return _NON_FINITE[data]
    if type(data) is hint:
        return data
    hint = getattr(typing.get_origin(hint), "__value__", hint)  # NDArray is an alias in NumPy 2.5
    origin, inner = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        for option in inner[1:]:
            with contextlib.suppress(ValueError):
                return _decode(data, option, arrays, where)
        return _decode(data, inner[0], arrays, where)
    if origin is np.ndarray and type(data) is int and 0 <= data < len(arrays):
        return arrays[data]
    if origin is dict and isinstance(data, dict):
        return {key: _decode(item, inner[1], arrays, where) for key, item in data.items()}
    if origin in (list, tuple) and isinstance(data, list):
        each = inner if origin is tuple and inner[-1] is not ... else inner[:1] * len(data)
        if len(each) == len(data):
            return origin(_decode(d, h, arrays, where) for d, h in zip(data, each, strict=True))
    if isinstance(hint, type) and dataclasses.is_dataclass(hint) and isinstance(data, dict):
        hints = _hints(hint)
        names = [f.name for f in _saved_fields(hint) if f.name in data or _is_required(f)]
        return hint(**{name: _decode(data[name], hints[name], arrays, name) for name in names})
    raise ValueError(f"{where} cannot be {str(data)[:40]!r}")
