"""Partial factors from a design point, by the design value method of EN 1990, Annex C."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from .. import checks
from ..errors import InputError, unknown_name
from ..model.distributions.base import Distribution
from ..model.problem import Problem


def partial_factors(
    problem: Problem,
    design_values: Mapping[str, float],
    alpha: Mapping[str, float],
    fractiles: Mapping[str, float],
) -> dict[str, float]:
    """For each variable that has a distribution of its own, and that has an effect or is named."""
    if not isinstance(fractiles, Mapping):
        raise InputError('The fractiles must be a dict such as {"R": 0.05, "Q": 0.98}.')
    own = {
        name: variable
        for name, variable in problem.variables.items()
        if isinstance(variable, Distribution) and name in alpha and name not in problem.seeds
    }
    scores: dict[str, float] = {}
    for name, fractile in fractiles.items():
        if name not in problem.declared and name not in problem.variables:
            raise unknown_name("variable", name, own)
        if not set(columns := problem.layout.columns([name])) <= own.keys():
            raise InputError(f"{name} has no partial factor: it has no distribution of its own.")
        score = special.ndtri(checks.fraction(f"The fractile of {name}", fractile))
        scores |= dict.fromkeys(columns, score)
    factors = {}
    for name, variable in own.items():
        if alpha[name] or name in scores:
            value = (
                variable.from_normal(np.array(scores[name])) if name in scores else variable.mean
            )
            over, under = (value, design_values[name])[:: 1 if alpha[name] > 0 else -1]
            factors[name] = float(over / under) if under else np.nan
    return factors
