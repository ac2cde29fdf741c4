"""Problems with a solver, and the edits that an engineer makes to their drivers."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

import relframe as rf

from . import structures
from .engineering import ENGINEERING
from .structures import STRUCTURES


@dataclass(frozen=True)
class Driver:
    """A problem in a form that is easily edited. Its functions take one run, or many."""

    variables: dict
    solver: Callable
    limit_state: Callable
    options: tuple = ()

    def problem(self, vectorized=False):
        return rf.Problem(
            self.variables,
            self.limit_state,
            solver=self.solver,
            system="series",
            vectorized=vectorized,
        )

    def edited(self, variables=None, limit_state=None, **options):
        variables, limit_state = self.variables | (variables or {}), limit_state or self.limit_state
        return Driver(variables, self.solver, limit_state, tuple(options.items()))


def _usual_edits(first, moved, level, constant, with_factor, with_second):
    """Each is an edit of the first driver, and is run on that driver's journal."""
    return {
        "none": first,
        "a mean": first.edited(moved),
        "the level": first.edited(level=level),
        "a smaller error": first.edited(target_error=0.03),
        "another scatter": first.edited(constant),
        "a model factor": first.edited({"bias": rf.Lognormal(1, 0.05)}, with_factor),
        "a second margin": first.edited(limit_state=with_second),
    }


def _column(P, M, Y, b, h):
    return {"bending": 4 * M / (b * h**2 * Y), "axial": P / (b * h * Y)}


def _deflection(E_chord, E_web, A_chord, A_web, P):
    return {"sag": 0.12 - structures.truss_deflection(E_chord, E_web, A_chord, A_web, P)}


def _stresses(P):
    return {"stress": structures.BAR_FORCES / structures._AREAS[:, None] @ P}


def _demand(name, capacity):
    """An engineering model as a solver, whose output is the share of a capacity that is used."""
    model = ENGINEERING[name]

    @functools.wraps(model.margins)
    def solver(**variables):
        return {"used": 1 - model.margins(**variables) / capacity}

    return model.variables, solver


def _scaled(variable, mean=1.0, std=1.0):
    return type(variable)(mean * variable.mean, std * variable.std)


def _of_engineering_model(name, capacity, load, other):
    variables, solver = _demand(name, capacity)
    limit = float(variables[load].from_normal(-special.ndtri(ENGINEERING[name].pf)))
    return _usual_edits(
        Driver(variables, solver, lambda used: 1 - used),
        {load: _scaled(variables[load], mean=1.04)},
        0.03,
        {other: _scaled(variables[other], std=1.2)},
        lambda used, bias: bias - used,
        lambda used, **x: {"g": 1 - used, "load": limit - x[load]},
    )


_COLUMN = {"P": rf.Normal(500, 100), "M": rf.Normal(2000, 400), "Y": rf.Lognormal(5, 0.5)}
_TRUSS, _MEMBERS = STRUCTURES["truss deflection"].variables, STRUCTURES["truss members"].variables
_HEAVIER = {"P": [rf.Gumbel(5.2e4, 7500)] * 6}

EDITS = {
    "short column": _usual_edits(
        Driver(_COLUMN | {"b": 9, "h": 25}, _column, lambda bending, axial: 1 - bending - axial**2),
        {"P": rf.Normal(520, 100)},
        0.05,
        {"h": rf.Normal(25, 0.5)},
        lambda bending, axial, bias: bias - bending - axial**2,
        lambda bending, axial: {"section": 1 - bending - axial**2, "buckling": 0.85 - axial},
    ),
    "truss deflection": _usual_edits(
        Driver(_TRUSS, _deflection, lambda sag: 0.12 - sag),
        _HEAVIER,
        0.003,
        {"E_web": _scaled(_TRUSS["E_web"], std=1.2)},
        lambda sag, bias: 0.12 - bias * sag,
        lambda sag, P: {"sag": 0.12 - sag, "bearing": 3.7e5 - np.sum(P, axis=0)},
    ),
    "truss members": _usual_edits(
        Driver(_MEMBERS, _stresses, lambda stress, strength: 1 - np.abs(stress) / strength),
        _HEAVIER,
        0.03,
        {"strength": [_scaled(each, std=1.2) for each in _MEMBERS["strength"]]},
        lambda stress, strength, bias: bias - np.abs(stress) / strength,
        lambda stress, strength: {
            "yield": 1 - np.abs(stress) / strength,
            "tie": 2.45e8 - np.abs(stress[5]),
        },
    ),
    "punching": _of_engineering_model("punching", 1, "live", "fc"),
    "dike piping": _of_engineering_model("dike piping", 3, "river", "k"),
}
