"""The public interface of whichever relframe is installed, as data.

`python tests/released.py > tests/data/released-interface.json` records it at a release.
"""

import inspect
import json

import relframe as rf
from relframe.design.task import DESIGN_METHODS
from relframe.estimate import METHODS
from relframe.optimizers.search import OPTIMIZERS


def arguments(function):
    """Positional arguments in order, then "*" and those that go by keyword. "=" marks a default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return ""
    positional, by_keyword = [], []
    for p in parameters:
        prefix = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        text = prefix + p.name + "=" * (p.default is not p.empty)
        (by_keyword if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) else positional).append(text)
    return " ".join([*positional, "*", *by_keyword])


def interface():
    exported = {name: getattr(rf, name) for name in rf.__all__}
    exported |= {f"plot.{name}": getattr(rf.plot, name) for name in rf.plot.__all__}
    for registry in (METHODS, OPTIMIZERS, DESIGN_METHODS):
        exported |= {f"{registry.kind} {name}": function for name, function in registry.items()}
    for name, kind in list(exported.items()):
        if inspect.isclass(kind) and not issubclass(kind, BaseException):
            members = inspect.getmembers(kind)
            exported |= {f"{name}.{key}": value for key, value in members if key[0] != "_"}
    return {name: arguments(value) if callable(value) else "" for name, value in exported.items()}


if __name__ == "__main__":
    print(json.dumps(interface(), indent=0))
