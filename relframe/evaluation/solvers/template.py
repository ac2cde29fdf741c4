"""A solver's input deck as a Jinja2 template, filled in without touching its other bytes."""

import codecs
import functools
import json
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jinja2
from jinja2 import meta, nodes
from jinja2.ext import Extension
from jinja2.lexer import Token, TokenStream
from jinja2.runtime import LoopContext, TemplateReference
from jinja2.visitor import NodeTransformer

from ...errors import InputError
from .number_widths import fit_number, fitted, percent, rounded_for_json

OWN_NAMES = frozenset(jinja2.defaults.DEFAULT_NAMESPACE) | frozenset(
    {"loop", "self", "super", "caller", "varargs", "kwargs", "true", "false", "none"}
)
ALIAS = "_variable_"  # goes before the name of a variable that has one of Jinja2's own
# These pass numbers on and write none, so arrays may stay arrays. Any other filter might write.
_NUMERIC_FILTERS = frozenset(
    {"abs", "round", "int", "float", "sum", "min", "max", "length", "count", "first", "last"}
    | {"default", "d", "attr", "map", "select", "reject", "selectattr", "rejectattr", "reverse"}
)
# One of these stands in for the carriage return, which Jinja2 would rewrite. Like it they are
# white space, so that `-%}` strips them.
_RARE_SPACES = "\x1f\u2000\u2001\u2004\u2005\u2006\u2008"


class DeckEnvironment(jinja2.Environment):
    """Holds a template and those that it includes.

    Parameters
    ----------
    texts
        Each template's text, by name.
    links
        For a template and a name in one of its `include` tags, the template that is meant.
    shadowed
        Those of Jinja2's own names that are variables, and are given under their `ALIAS`.
    """

    def __init__(
        self,
        texts: Mapping[str, str],
        links: Mapping[tuple[str, str], str],
        width: int,
        shadowed: frozenset[str] = frozenset(),
    ) -> None:
        super().__init__(
            loader=_Loader(texts),
            extensions=[_Shadowing],
            undefined=jinja2.StrictUndefined,
            keep_trailing_newline=True,
            comment_start_string="\0",  # a deck may well contain "{#"
            finalize=self._written,
        )
        self.width, self.shadowed, self._links = width, shadowed, links
        self.policies["json.dumps_function"] = _as_json
        self.filters["format"] = lambda text, *args, **named: percent(str(text), named or args)
        for name in self.filters.keys() - _NUMERIC_FILTERS:
            self.filters[name] = self._writing(self.filters[name])
        self.filters["field"] = lambda value, width: fit_number(value, width).rjust(width)
        self.filters["_written"] = self._written
        self.filters["_modulo"] = self._modulo
        self.filters["_method"] = self._method

    def join_path(self, template: str, parent: str) -> str:
        return self._links.get((parent, template), template)

    def _written(self, value: Any) -> Any:
        is_own = callable(value) or isinstance(value, TemplateReference)
        if is_own and not isinstance(value, jinja2.Undefined):  # which has its own error
            raise jinja2.TemplateRuntimeError(
                f"it writes {value!r}, which is no value. Is a variable missing?"
            )
        return fitted(value, self.width)

    def _writing(self, function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            return function(*fitted(arguments, self.width), **fitted(keywords, self.width))

        return call

    def _modulo(self, left: Any, right: Any) -> Any:
        return percent(left, fitted(right, self.width)) if isinstance(left, str) else left % right

    def _method(self, owner: Any, name: str) -> Any:
        found = self.getattr(owner, name)
        return self._writing(found) if isinstance(owner, str) else found


def _as_json(value: Any, **options: Any) -> str:
    return json.dumps(rounded_for_json(value), **options)


class _Loader(jinja2.DictLoader):
    def load(self, environment: jinja2.Environment, name: str, globals: Any = None) -> Any:
        tree = environment.parse(self.get_source(environment, name)[0], name)
        tree = _FitNumbers().visit(tree).set_environment(environment)
        code = environment.compile(tree, name)
        return environment.template_class.from_code(environment, code, globals or {})


class _FitNumbers(NodeTransformer):
    """Rewrites the operators and methods that make text of a number, which no filter sees."""

    def visit_Concat(self, node: nodes.Concat) -> nodes.Node:
        node.nodes = [_filtered(self.visit(part), "_written") for part in node.nodes]
        return node

    def visit_Mod(self, node: nodes.Mod) -> nodes.Node:
        return _filtered(self.visit(node.left), "_modulo", self.visit(node.right))

    def visit_Getattr(self, node: nodes.Getattr) -> nodes.Node:
        if node.attr in ("format", "format_map"):
            return _filtered(self.visit(node.node), "_method", nodes.Const(node.attr))
        return self.generic_visit(node)


def _filtered(node: nodes.Expr, name: str, *arguments: nodes.Expr) -> nodes.Filter:
    return nodes.Filter(node, name, list(arguments), [], None, None, lineno=node.lineno)


class _Shadowing(Extension):
    """Renames variables that have one of Jinja2's own names."""

    def filter_stream(self, stream: TokenStream) -> Iterator[Token]:
        tokens, shadowed = list(stream), self.environment.shadowed  # type: ignore[attr-defined]
        for i, token in enumerate(tokens):
            if token.type == "name" and token.value in shadowed and _is_value(tokens, i):
                token = Token(token.lineno, "name", ALIAS + token.value)
            yield token


def own_names_as_values(environment: jinja2.Environment, text: str) -> set[str]:
    """Those of Jinja2's own names that a template uses as it would use a variable."""
    tokens = list(environment.lexer.tokenize(text))
    own = [i for i, token in enumerate(tokens) if token.type == "name" and token.value in OWN_NAMES]
    return {tokens[i].value for i in own if _is_value(tokens, i)}


def _is_value(tokens: list[Token], i: int) -> bool:
    """False for a name that is called, or is an attribute, filter, test or keyword."""
    before, after = tokens[i - 1], tokens[i + 1]
    is_test = before.test("name:is") or (before.test("name:not") and tokens[i - 2].test("name:is"))
    is_keyword = after.type == "assign" and before.type in ("lparen", "comma")
    of_the_loop = after.type == "dot" and tokens[i].value == "loop"
    if of_the_loop and tokens[i + 2].value in {*dir(LoopContext), "index0", "depth0"}:
        return False
    return not (before.type in ("dot", "pipe") or after.type == "lparen" or is_test or is_keyword)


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
