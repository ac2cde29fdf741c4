"""One call of the problem's own gradient function."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import ModelError, ModelOutputError, unknown_name
from ...model.layout import element
from ...model.problem import Problem
from ...threads import USERS_THREADS
from ..calls import ModelCall


def read_gradient(problem: Problem, x: Array, responses: tuple[str, ...]) -> Array:
    """dg/dx at one point: a row for each response, and a column for each variable.

    A variable that is not random may be left out, and is then NaN.
    """
    assert problem.gradient is not None
    everything = dict(zip(problem.variables, x.tolist(), strict=True))
    point = {name: everything[name] for name in problem.gradient_arguments}
    call = ModelCall(problem.gradient_arguments, problem.vectorized, problem.layout)
    inputs = call.arguments_for(np.array([list(point.values())]))
    try:
        with USERS_THREADS:
            output = problem.gradient(**inputs)
    except Exception as error:
        shown = dict(list(point.items())[:20])
        raise ModelError(f"The gradient failed at {shown}: {error!r}", point) from error
    if not isinstance(output, Mapping):
        raise ModelOutputError(
            f"gradient must return a dict {{variable: derivative}}, not {output!r}."
        )
    if not all(isinstance(value, Mapping) for value in output.values()):
        output = {responses[0].partition("[")[0] if len(responses) > 1 else responses[0]: output}
    rows: dict[str, Array] = {}
    known = set(responses)
    for name, derivatives in output.items():
        names = [name] if name in known else _elements(name, known)
        rows.update(zip(names, _block(problem, derivatives, len(names)), strict=True))
    if set(rows) != known:
        raise _wrong_responses(known)
    return np.array([rows[name] for name in responses])


def _elements(name: str, responses: set[str]) -> list[str]:
    """The responses that make up an array."""
    names: list[str] = []
    while element(name, len(names)) in responses:
        names.append(element(name, len(names)))
    if not names:
        raise _wrong_responses(responses)
    return names


def _wrong_responses(responses: set[str]) -> ModelOutputError:
    return ModelOutputError(
        "gradient must return {variable: derivative}, or with several responses "
        f"{{response: {{variable: derivative}}}} for each of {sorted(responses)[:20]}."
    )


def _block(problem: Problem, derivatives: Mapping[str, Any], count: int) -> Array:
    """The rows of one output of the model, which holds `count` responses."""
    names = list(problem.variables)
    places = {name: i for i, name in enumerate(names)} | problem.layout.places(names)
    block = np.full((count, len(names)), np.nan)
    given = np.zeros(len(names), dtype=bool)
    for name, value in derivatives.items():
        if name not in places:
            raise unknown_name("variable in the gradient", name, problem.declared)
        block[:, places[name]] = _shaped(name, value, block[:, places[name]].shape)
        given[places[name]] = True
    taken = set(problem.arguments)
    for k in problem.transform.columns:
        if names[k] in taken and not given[k]:
            raise ModelOutputError(
                f"gradient gives no derivative for {names[k]!r}. If none, give 0."
            )
    block[:, [name not in taken for name in names]] = 0
    return block


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Derivatives with a row for each response and, for a list, a column for each element."""
    try:
        if np.iscomplexobj(value) or value is None:
            raise TypeError
        values: Array = np.ma.filled(np.ma.array(value, dtype=float), np.nan).squeeze()
    except (TypeError, ValueError):
        raise ModelOutputError(f"gradient must give real numbers for {name!r}.") from None
    wanted = tuple(length for length in shape if length > 1)
    if values.ndim and values.shape != wanted:
        raise ModelOutputError(
            f"gradient must give one real number for each variable and response: shape {wanted} "
            f"for {name!r}, with the responses first, not {values.shape}."
        )
    return values.reshape(shape) if values.ndim else values
