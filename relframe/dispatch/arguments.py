"""The arguments that all entry points take."""

from typing import Any

from ..errors import InputError
from ..evaluation.lifecycle import RUN_OPTIONS, RunOptions
from ..model.problem import Problem


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"The first argument must be a relframe.Problem, not {problem!r}.")
    if not problem.random:
        raise InputError("The problem has no random variable: every variable is a constant.")


def take_run_options(options: dict[str, Any]) -> RunOptions:
    return RunOptions(**{name: options.pop(name) for name in RUN_OPTIONS if name in options})
