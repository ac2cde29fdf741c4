"""Writing a number within a width, by each of the ways that Python has to write one."""

import math
import re
from collections.abc import Iterator, Mapping, MappingView
from typing import Any, Self

import numpy as np

from ...errors import InputError

LEAST_PRECISION = 0.01  # a field that would change a number by more is too narrow for it
_CONVERSION = re.compile(r"%(?:\((?P<key>[^)]*)\))?(?P<flags>[-#0 +]*)(?P<room>\d*)[*.\d]*[hlL]?.")
_ALIGNMENT = re.compile(r"(?P<align>.?[<>^])?[-+ z#=0]*(?P<room>\d*)(?P<rest>.*)")


def fit_number(value: float, width: int) -> str:
    """The most precise form that fits the width, with the decimal point that Fortran needs."""
    if not math.isfinite(value := float(value)):
        raise ValueError(f"{value} cannot be written to a deck.")
    text = repr(value)
    if len(text) <= width and "." in text:
        return text
    forms = [f"{value:#.{digits}f}" for digits in range(min(width, 20))]
    for digits in range(17):
        mantissa, exponent = f"{value:#.{digits}e}".split("e")
        forms.append(f"{mantissa}e{int(exponent)}")  # without its plus sign and leading zero
    return _nearest(value, forms, width)


def _nearest(value: float, forms: list[str], width: int) -> str:
    fitting = [form for form in forms if len(form) <= width]
    best = min(fitting, key=lambda form: (abs(float(form) - value), len(form)), default=None)
    if best is None or abs(float(best) - value) > LEAST_PRECISION * abs(value):
        raise InputError(f"{value!r} does not fit a field of {width} characters.")
    return best


class NarrowFloat(float):
    """A float whose text is never wider than `width`."""

    width: int

    def __new__(cls, value: float, width: int) -> Self:
        number = super().__new__(cls, value)
        number.width = width
        return number

    def __repr__(self) -> str:
        return fit_number(self, self.width)

    def __format__(self, spec: str) -> str:
        parts = _ALIGNMENT.fullmatch(spec)
        assert parts is not None
        text = format(float(self), spec)
        fill = (parts["align"] or "")[:-1] or " "
        # With no precision or type of its own, it is written as it would be with no spec at all
        if len(text.strip(fill + " ")) <= self.width and (parts["rest"] or "." in text):
            return text
        return format(repr(self), f"{parts['align'] or '>'}{parts['room']}")


def fitted(value: Any, width: int) -> Any:
    """The value, with each number in it, however deep, one that keeps to the width as text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) or (type(value) is int and len(str(value)) > width):
        return NarrowFloat(value, width)
    if isinstance(value, complex):  # Python's root of a negative number
        raise ValueError(f"{value} cannot be written to a deck.")
    if isinstance(value, Mapping):
        return {fitted(key, width): fitted(item, width) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(fitted(item, width) for item in value)
    if isinstance(value, list | MappingView | np.flatiter) or _is_plain_iterator(value):
        return [fitted(item, width) for item in value]  # type: ignore[union-attr]
    return value


def _is_plain_iterator(value: Any) -> bool:
    return isinstance(value, Iterator) and not type(value).__module__.startswith("jinja2")


def percent(text: str, values: Any) -> str:
    """`text % values`, for values that are `fitted`. Python's own takes no notice of a subclass."""
    text % values  # raises whatever is wrong with them
    waiting = list(values) if isinstance(values, tuple) else [values]

    def convert(conversion: re.Match[str]) -> str:
        spec, key = conversion[0], conversion["key"]
        if spec == "%%":
            return "%"
        taken = values if key else tuple(waiting.pop(0) for _ in range(1 + spec.count("*")))
        value, written = values[key] if key else taken[-1], spec % taken
        if not isinstance(value, NarrowFloat) or len(written.strip()) <= value.width:
            return written
        align = "<" if "-" in conversion["flags"] else ">"
        return format(repr(value), f"{align}{conversion['room']}")

    return _CONVERSION.sub(convert, text)


def rounded_for_json(value: Any) -> Any:
    """`fitted` values as plain floats whose own text fits, since JSON takes no other."""
    if isinstance(value, NarrowFloat):
        number = float(value)
        forms = [repr(float(f"{number:.{digits}e}")) for digits in range(17)]
        return float(_nearest(number, forms, value.width))
    if isinstance(value, dict):
        return {rounded_for_json(key): rounded_for_json(item) for key, item in value.items()}
    return list(map(rounded_for_json, value)) if isinstance(value, list | tuple) else value
