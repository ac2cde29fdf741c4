"""One call of the problem's own gradient function."""

from collections.abc import Mapping

import numpy as np

from ...arrays import Array
from ...errors import ModelError, ModelOutputError, unknown_name
from ...model.problem import Problem
from ...threads import USERS_THREADS


def read_gradient(problem: Problem, x: Array, responses: tuple[str, ...]) -> Array:
    """dg/dx at one point: a row for each response, and a column for each variable.

    A variable that is not random may be left out, and is then NaN.
    """
    assert problem.gradient is not None
    everything = dict(zip(problem.variables, x.tolist(), strict=True))
    point = {name: everything[name] for name in problem.gradient_arguments}
    inputs = {n: np.array([v]) for n, v in point.items()} if problem.vectorized else point
    try:
        with USERS_THREADS:
            output = problem.gradient(**inputs)
    except Exception as error:
        raise ModelError(f"The gradient failed at {point}: {error!r}", point) from error
    nested = isinstance(output, Mapping) and all(isinstance(v, Mapping) for v in output.values())
    by_response = output if nested else {responses[0]: output}
    if set(by_response) != set(responses):
        raise ModelOutputError(
            "gradient must return {variable: derivative}, or with several responses "
            f"{{response: {{variable: derivative}}}} for each of {list(responses)}."
        )
    return np.array([_row(problem, by_response[name]) for name in responses])


def _row(problem: Problem, derivatives: object) -> list[float]:
    if not isinstance(derivatives, Mapping):
        raise ModelOutputError(
            f"gradient must return a dict {{variable: derivative}}, not {derivatives!r}."
        )
    for name in derivatives:
        if name not in problem.variables:
            raise unknown_name("variable in the gradient", name, problem.variables)
    used = set(problem.arguments)
    for name in problem.random:
        if name in used and name not in derivatives:
            raise ModelOutputError(f"gradient gives no derivative for {name!r}. If none, give 0.")
    try:
        return [
            float(np.asarray(derivatives.get(name, np.nan)).item()) if name in used else 0.0
            for name in problem.variables
        ]
    except (TypeError, ValueError):
        raise ModelOutputError("gradient must give one real number for each variable.") from None
