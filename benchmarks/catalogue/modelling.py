"""Problems that need more than independent continuous variables. Each pf is by quadrature."""

import itertools

import numpy as np
from scipy import stats

import relframe as rf

from .case import Case


def _copula(family):
    return [rf.Copula(family, ["a", "b"], tau=0.5, dof=4 if family == "student" else None)]


def two_strengths(family):
    strengths = {"a": rf.Lognormal(100, 20), "b": rf.Lognormal(100, 20)}
    return rf.Problem(strengths, lambda a, b: a + b - 115, vectorized=True, copulas=_copula(family))


def two_loads(family, capacity=330):
    loads = {"a": rf.Gumbel(100, 20), "b": rf.Gumbel(50, 15)}
    return rf.Problem(
        loads, lambda a, b: capacity - a - b, vectorized=True, copulas=_copula(family)
    )


def sea_state():
    """A resonant response to waves whose period depends on their height."""

    def period(Hs):
        return rf.Lognormal(
            log_mean=0.1 + 1.489 * Hs**0.1901, log_std=0.04 + 0.1748 * np.exp(-0.2243 * Hs)
        )

    def margin(Hs, Tp, capacity):
        ratio = 9 / Tp
        return capacity - Hs / np.hypot(1 - ratio**2, 0.4 * ratio)

    variables = {
        "Hs": stats.weibull_min(1.471, 0.8888, 2.776),
        "Tp": rf.Conditional(period),
        "capacity": rf.Lognormal(26, 2.6),
    }
    return rf.Problem(variables, margin, vectorized=True)


def bolted_joint():
    """Each of eight bolts may be missing."""
    variables = {
        "bolts": stats.binom(8, 0.97),
        "strength": rf.Lognormal(50, 5),
        "load": rf.Gumbel(180, 27),
    }
    return rf.Problem(
        variables, lambda bolts, strength, load: bolts * strength - load, vectorized=True
    )


def five_members(system):
    variables = {"R": [rf.Lognormal(100, 15)] * 5, "S": rf.Gumbel(50, 10)}
    return rf.Problem(
        variables,
        lambda R, S: dict(zip("abcde", R - S, strict=True)),
        vectorized=True,
        system=system,
    )


def average_of_field(points, length):
    field = rf.Field(rf.Normal(30, 6), points, length)
    return rf.Problem({"E": field}, lambda E: E.mean(axis=0) - 22, vectorized=True)


def characteristic_values():
    """A strength by its 5 % quantile, against the greatest of 50 yearly loads."""
    variables = {
        "R": rf.Lognormal(quantile=(0.05, 235), cov=0.08),
        "S": rf.maximum(rf.Gumbel(100, 15), 50),
    }
    return rf.Problem(variables, lambda R, S: R - S, vectorized=True)


_COPULA_PF = {
    "gaussian": (1.682e-3, 3.371e-4),
    "student": (2.323e-3, 5.213e-4),
    "clayton": (3.220e-3, 2.826e-5),
    "gumbel": (9.221e-4, 6.518e-4),
    "frank": (2.973e-4, 4.447e-5),
}
_PLATE = list(itertools.product(np.linspace(0, 20, 21), np.linspace(0, 5, 11)))

CASES = {
    **{f"strengths, {name}": Case(two_strengths(name), pf[0]) for name, pf in _COPULA_PF.items()},
    **{f"loads, {name}": Case(two_loads(name), pf[1]) for name, pf in _COPULA_PF.items()},
    "loads, far tail": Case(two_loads("gumbel", 900), 5.532e-13),
    "sea state": Case(sea_state(), 6.547e-4),
    "bolted joint": Case(bolted_joint(), 3.260e-4),
    "bridge network": Case(five_members([[*cut] for cut in ("ab", "de", "ace", "bcd")]), 1.918e-3),
    "three of five": Case(five_members(3), 1.645e-3),
    "field on a line": Case(average_of_field(np.linspace(0, 10, 101), 1), 8.024e-4),
    "field on a plate": Case(average_of_field(_PLATE, (10, 1)), 2.076e-3),
    "characteristic values": Case(characteristic_values(), 6.632e-5),
}
