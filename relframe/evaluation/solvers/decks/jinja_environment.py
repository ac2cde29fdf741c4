"""Jinja2, set up for input decks: numbers keep to a width, and variables may have any name."""

import functools
import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jinja2
from jinja2 import nodes
from jinja2.ext import Extension
from jinja2.lexer import Token, TokenStream
from jinja2.runtime import LoopContext, TemplateReference
from jinja2.visitor import NodeTransformer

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
