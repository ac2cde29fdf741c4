"""The methods, optimizers and options, as their own signatures and docstrings describe them."""

import inspect
import re
import textwrap
from collections.abc import Iterator

from ..checks import options_of
from ..design.task import DESIGN_METHODS
from ..evaluation.lifecycle import RUN_OPTIONS
from ..optimizers.search import OPTIMIZERS
from ..registry import Plugin
from ..reliability import METHODS

SECTIONS = {
    "Methods for analyze and sweep": METHODS,
    "Methods for optimize": DESIGN_METHODS,
    "Optimizers for design-point searches": OPTIMIZERS,
}


def summary(function: Plugin) -> str:
    return " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())


def described_options(function: Plugin) -> Iterator[tuple[str, str, str]]:
    """Each option's name, default and description."""
    section = (inspect.getdoc(function) or "").partition("Parameters\n----------\n")[2]
    entries = re.findall(r"^(\S.*)\n((?:    .*\n?)+)", section, re.MULTILINE)
    texts = {name: " ".join(text.split()) for names, text in entries for name in names.split(", ")}
    for name, parameter in options_of(function).items():
        yield name, repr(parameter.default).replace("'", '"'), texts.get(name, "")


def as_text() -> str:
    lines = []
    for title, registry in SECTIONS.items():
        lines += [title, "=" * len(title), ""]
        for name, function in registry.items():
            lines.append(textwrap.fill(f"{name}: {summary(function)}", 100, subsequent_indent="  "))
            for option, default, text in described_options(function):
                entry = f"{option}={default}".ljust(26) + f" {text.replace('`', '')}"
                lines.append(
                    textwrap.fill(entry, 100, initial_indent="    ", subsequent_indent=" " * 31)
                )
            lines.append("")
    shared = ", ".join(RUN_OPTIONS)
    return "\n".join([*lines, f"Every method also takes: {shared}."])
