"""The arguments that all entry points take."""

from collections.abc import Collection
from typing import Any

from ..errors import InputError
from ..evaluation.lifecycle import RUN_OPTIONS, RunOptions
from ..model.problem import Problem

_YIELDED = ("runs", "max_time")  # a plug-in that has an option of such a name keeps it


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"The first argument must be a relframe.Problem, not {problem!r}.")
    if not problem.random:
        raise InputError("The problem has no random variable: every variable is a constant.")


def take_run_options(options: dict[str, Any], own: Collection[str] = ()) -> RunOptions:
    """Remove the options of the run from `options`. `own` are those that the method declares."""
    names = [name for name in RUN_OPTIONS if name not in _YIELDED or name not in own]
    return RunOptions(**{name: options.pop(name) for name in names if name in options})
