"""A solver's input deck with placeholders, filled in without touching its other bytes."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError

_TAG = re.compile(r"(\{\{.*?\}\}|\{%.*?%\})", re.DOTALL)
# Stands in for a carriage return, which Jinja2 would rewrite. No file decodes to it.
_RETURN = "\ud800"


def fit_number(value: float, width: int) -> str:
    """The most precise form that fits the width, with the decimal point that Fortran needs."""
    if not math.isfinite(value):
        raise ValueError(f"{value} cannot be written to a deck.")
    text = repr(float(value))
    if len(text) <= width and "." in text:
        return text
    forms = [f"{value:#.{digits}f}" for digits in range(min(width, 20))]
    forms += [re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", f"{value:#.{digits}e}") for digits in range(17)]
    fitting = [form for form in forms if len(form) <= width]
    best = min(fitting, key=lambda form: (abs(float(form) - value), len(form)), default=None)
    if best is None or abs(float(best) - value) > 0.01 * abs(value):
        raise InputError(f"{value!r} does not fit a field of {width} characters.")
    return best


class Template:
    """A Jinja2 template. `{{ x }}` is at most `width` wide, and `{{ x | field(8) }}` exactly 8."""

    def __init__(self, path: Path, width: int) -> None:
        import jinja2
        from jinja2 import meta

        self.path, self.width, self.source = path, width, path.read_bytes()
        if b"\0" in self.source:
            raise InputError(f"The template {path} is binary or UTF-16. Save it as plain text.")
        try:
            environment = self._environment()
            self.names = meta.find_undeclared_variables(environment.parse(self._text()))
            environment.from_string(self._text())
        except jinja2.TemplateSyntaxError as error:
            raise InputError(f"The template {path}, line {error.lineno}: {error.message}") from None

    def render(self, variables: Mapping[str, float]) -> bytes:
        import jinja2

        try:
            text = self._environment().from_string(self._text()).render(variables)
        except jinja2.TemplateError as error:
            raise InputError(f"The template {self.path}: {error}") from None
        return text.replace(_RETURN, "\r").encode("utf-8", "surrogateescape")

    def _text(self) -> str:
        parts = _TAG.split(self.source.decode("utf-8", "surrogateescape"))
        parts[::2] = [part.replace("\r", _RETURN) for part in parts[::2]]
        return "".join(parts)

    def _environment(self) -> Any:
        import jinja2

        environment = jinja2.Environment(
            undefined=jinja2.StrictUndefined,
            keep_trailing_newline=True,
            comment_start_string="\0",  # a deck may well contain "{#"
            finalize=lambda v: fit_number(v, self.width) if isinstance(v, float) else v,
        )
        environment.filters["field"] = lambda v, width: fit_number(float(v), width).rjust(width)
        return environment
