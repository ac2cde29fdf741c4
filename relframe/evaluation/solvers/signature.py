"""The variables that an external model takes: those of its templates, and of its `read`."""

import keyword
from collections.abc import Callable, Collection
from inspect import Parameter, Signature, signature
from typing import TYPE_CHECKING, Any

from ...errors import InputError

if TYPE_CHECKING:
    from .decks.template import Template


def model_signature(
    read: Callable[..., Any], templates: Collection["Template"]
) -> tuple[set[str] | None, Signature]:
    """The variables that `read` takes (None for all), and a signature naming all that are needed.

    With it, `Problem` refuses a misspelt name in a template before anything runs.
    """
    given = list(signature(read).parameters.values()) if callable(read) else []
    if not given or given[0].kind in (Parameter.KEYWORD_ONLY, Parameter.VAR_KEYWORD):
        raise InputError(
            "read must be a function that takes the run's folder, then variables by name."
        )
    named = {
        p.name: p.default for p in given[1:] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    }
    optional = {name: None for t in templates for name in sorted(t.optional_names)}
    required = {name: Parameter.empty for t in templates for name in sorted(t.names)}
    taken = optional | named | required
    parameters = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=default)
        for name, default in taken.items()
        if not keyword.iskeyword(name)
    ]
    takes_all = given[-1].kind is Parameter.VAR_KEYWORD
    if takes_all or len(parameters) < len(taken):
        parameters.append(Parameter("_others", Parameter.VAR_KEYWORD))
    return None if takes_all else set(named), Signature(parameters)
