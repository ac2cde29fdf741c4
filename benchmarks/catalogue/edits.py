"""Problems with a solver, and the edits that an engineer makes to their drivers."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

import relframe as rf

from . import structures
from .engineering import ENGINEERING, critical_head, hashin, perimeters, ply_stresses, punching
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


def _scaled(variable, mean=1.0, std=1.0):
    return type(variable)(mean * variable.mean, std * variable.std)


def _of_engineering_model(name, solver, used, load, other):
    """`used` gives the share of the capacity that is used, from the outputs and the variables."""
    variables = ENGINEERING[name].variables
    limit = float(variables[load].from_normal(-special.ndtri(ENGINEERING[name].pf)))
    return _usual_edits(
        Driver(variables, solver, lambda **given: 1 - used(**given)),
        {load: _scaled(variables[load], mean=1.04)},
        0.03,
        {other: _scaled(variables[other], std=1.2)},
        lambda bias, **given: bias - used(**given),
        lambda **given: {"g": 1 - used(**given), "load": limit - given[load]},
    )


def _capacities(fc, d, steel, fy):
    return {"capacities": np.array(perimeters(fc, d, steel, fy))}


def _used_of_slab(capacities, d, dead, live, eccentricity, m_concrete, m_links, m_crush, **_):
    demand = 435e3 * (dead + live) * (1 + 1.8 * np.abs(eccentricity) / (400 + 4 * d))
    return demand / np.min(capacities * np.array([m_links, m_concrete, m_crush]), axis=0)


@functools.wraps(punching)
def _whole_slab(**variables):
    return {"used": 1 - punching(**variables)}


def _seepage(aquifer, k, d70, path):
    return {"head": critical_head(aquifer, k, d70, path)}


def _used_of_dike(head, river, polder, cover, weight, damping, gradient, m_uplift, m_piping, **_):
    drop = river - polder
    uplift = damping * drop / (m_uplift * cover * (weight / 9.81 - 1))
    heave, erosion = damping * drop / cover / gradient, (drop - 0.3 * cover) / (m_piping * head)
    return np.min([uplift, heave, erosion], axis=0)


def _laminate(E1, E2, G, thickness, misalignment, loads):
    stresses = ply_stresses(E1, E2, G, thickness, misalignment, loads)
    return dict(zip(("s1", "s2", "shear"), stresses, strict=True))


def _used_of_plies(s1, s2, shear, Xt, Xc, Yt, Yc, S, **_):
    return 1 - hashin(s1, s2, shear, Xt, Xc, Yt, Yc, S)


def _spring_force(m_p, m_s, k_p, k_s, zeta_p, zeta_s, intensity):
    return {"force": -structures.two_masses(m_p, m_s, k_p, k_s, zeta_p, zeta_s, 0, intensity)}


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
    "punching": _of_engineering_model("punching", _capacities, _used_of_slab, "live", "fc"),
    "dike piping": _of_engineering_model("dike piping", _seepage, _used_of_dike, "river", "k"),
    "first ply": _of_engineering_model("first ply", _laminate, _used_of_plies, "E2", "Xc"),
    "two masses, stronger": _of_engineering_model(
        "two masses, stronger",
        _spring_force,
        lambda force, capacity, **_: force / capacity,
        "intensity",
        "zeta_s",
    ),
    "punching, all in the solver": _of_engineering_model(
        "punching", _whole_slab, lambda used, **_: used, "live", "fc"
    ),
}
