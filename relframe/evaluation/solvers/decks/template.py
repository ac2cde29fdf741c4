"""A solver's input deck with placeholders, filled in without touching its other bytes."""

import codecs
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
from jinja2 import meta, nodes

from ....errors import InputError
from .jinja_environment import ALIAS, OWN_NAMES, DeckEnvironment, own_names_as_values

# One of these stands in for the carriage return, which Jinja2 would rewrite. Like it they are
# white space, so that `-%}` strips them.
_RARE_SPACES = "\x1f\u2000\u2001\u2004\u2005\u2006\u2008"


class Template:
    """A Jinja2 template. `{{ x }}` is at most `width` wide, and `{{ x | field(8) }}` exactly 8.

    It reads the templates that it includes at once, so that it can travel to another machine.

    Attributes
    ----------
    sources
        The bytes of each file, by its path from this template's folder.
    names
        The variables that it needs.
    optional_names
        Names that are variables if the problem has them, and else mean something to Jinja2.
    """

    def __init__(self, path: Path, width: int) -> None:
        self.path, self.width = path, width
        self.sources: dict[str, bytes] = {}
        self.names: set[str] = set()
        self.optional_names: set[str] = set()
        self._links: dict[tuple[str, str], str] = {}
        self._compiled: dict[frozenset[str], jinja2.Template] = {}
        self._read(path.name, frozenset())
        self.source = self.sources[path.name]
        everything = "".join(map(_decoded, self.sources.values()))
        self._return = next((space for space in _RARE_SPACES if space not in everything), "\ud800")
        environment = self._environment(frozenset())
        for name in self.sources:
            try:
                environment.get_template(name)
            except jinja2.TemplateSyntaxError as error:
                raise self._refusal(name, error) from None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": {}}

    def render(self, variables: Mapping[str, Any]) -> bytes:
        shadowed = frozenset(OWN_NAMES & self.optional_names & variables.keys())
        values = {ALIAS * (name in OWN_NAMES) + name: value for name, value in variables.items()}
        try:
            if shadowed not in self._compiled:
                self._compiled[shadowed] = self._environment(shadowed).get_template(self.path.name)
            text = self._compiled[shadowed].render(values)
        except jinja2.TemplateNotFound as error:
            raise InputError(
                f"The template {self.path} includes {error.name}, which is not found. A file's "
                "name must stand whole, in quotes, in the template that includes it."
            ) from None
        except jinja2.TemplateError as error:
            raise InputError(f"The template {self.path}: {error}") from None
        return text.replace(self._return, "\r").encode("utf-8", "surrogateescape")

    def _environment(self, shadowed: frozenset[str]) -> DeckEnvironment:
        texts = {n: _decoded(s).replace("\r", self._return) for n, s in self.sources.items()}
        return DeckEnvironment(texts, self._links, self.width, shadowed)

    def _read(self, name: str, set_outside: frozenset[str]) -> None:
        """Read a file and those that it includes, which see the names that it sets."""
        path = self.path.parent / name
        source = path.read_bytes()
        if b"\0" in source:
            raise InputError(f"The template {path} is binary or UTF-16. Save it as plain text.")
        # A byte order mark is the deck's own at its start, and a stray anywhere else
        self.sources[name] = source.removeprefix(codecs.BOM_UTF8) if self.sources else source
        environment, text = DeckEnvironment({}, {}, self.width), _decoded(source)
        try:
            tree = environment.parse(text)
            undeclared = meta.find_undeclared_variables(tree)
        except jinja2.TemplateSyntaxError as error:
            raise self._refusal(name, error) from None
        self.names |= undeclared - set_outside - OWN_NAMES
        self.optional_names |= (undeclared & set_outside) | own_names_as_values(environment, text)
        for other in self._included(name, tree):
            if other not in self.sources:
                self._read(other, set_outside | _names_set(tree))

    def _included(self, name: str, tree: nodes.Template) -> list[str]:
        wanted = list(meta.find_referenced_templates(tree))
        if None in wanted:  # a name that is worked out may be any text in the template
            wanted += [c.value for c in tree.find_all(nodes.Const) if isinstance(c.value, str)]
        for given in filter(None, wanted):
            beside = os.path.normpath(Path(name).parent / given)
            for candidate in (beside, os.path.normpath(given)):
                if os.path.isfile(self.path.parent / candidate):
                    self._links.setdefault((name, given), Path(candidate).as_posix())
        for tag in tree.find_all((nodes.Include, nodes.Import, nodes.FromImport, nodes.Extends)):
            file = getattr(tag.template, "value", None)  # type: ignore[attr-defined]
            is_needed = isinstance(file, str) and not getattr(tag, "ignore_missing", False)
            if is_needed and (name, file) not in self._links:
                raise InputError(
                    f"The template {self.path.parent / name}, line {tag.lineno}: {file} is not "
                    "found beside it."
                )
        return [other for (parent, _), other in self._links.items() if parent == name]

    def _refusal(self, name: str, error: jinja2.TemplateSyntaxError) -> InputError:
        path = self.path.parent / name
        return InputError(f"The template {path}, line {error.lineno}: {error.message}")


def _decoded(source: bytes) -> str:
    return source.decode("utf-8", "surrogateescape")


def _names_set(tree: nodes.Template) -> set[str]:
    names = {node.name for node in tree.find_all(nodes.Name) if node.ctx != "load"}
    names |= {node.name for node in tree.find_all(nodes.Macro)}
    names |= {node.target for node in tree.find_all(nodes.Import)}
    taken = [name for node in tree.find_all(nodes.FromImport) for name in node.names]
    return names | {name if isinstance(name, str) else name[1] for name in taken}
